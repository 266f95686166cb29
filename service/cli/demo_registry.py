"""The demo's registry: simulated patients in remission, some of them cured. Time is in years."""

import math
from typing import Any

import numpy as np
import pandas as pd

from curelib.simulation import simulate

PATIENTS = 2000
MODEL: dict[str, Any] = {
    "states": ["Remission", "Recurrence", "Death"],
    "transitions": [
        {"from": "Remission", "to": "Recurrence"},
        {"from": "Remission", "to": "Death", "formula": "age"},
        {"from": "Recurrence", "to": "Death", "formula": "age + stage", "clock": "reset"},
    ],
    "data": {
        "format": "wide",
        "id": "patient",
        "unit": "years",
        "events": {
            "Recurrence": {"time": "recurrence_years", "status": "recurrence"},
            "Death": {"time": "death_years", "status": "death"},
        },
    },
    "formula": "stage + chemotherapy",
    "baseline": "cox",
    "cure": {
        "non_cure_states": ["Recurrence"],
        "formula": "stage + chemotherapy",
        "effect": "none",
    },
}
TRUTH = {
    "cure": {"Intercept": 0.6, "stage[III]": -1.1, "chemotherapy[yes]": 0.6},
    "Remission->Recurrence": {
        "log_rate": -1.3,
        "log_shape": math.log(1.5),
        "stage[III]": 0.4,
        "chemotherapy[yes]": -0.3,
    },
    "Remission->Death": {"log_rate": -9.0, "log_shape": math.log(1.2), "age": 0.07},
    "Recurrence->Death": {"log_rate": -2.2, "log_shape": 0.1, "age": 0.02, "stage[III]": 0.3},
}
QUERY: dict[str, Any] = {
    "covariates": {"age": 60, "stage": "III", "chemotherapy": "yes"},
    "landmark": 3,
    "times": [5, 10],
}


def registry_csv() -> bytes:
    rng = np.random.default_rng(1)
    covariates = pd.DataFrame(
        {
            "age": rng.normal(64, 10, PATIENTS).clip(25, 92).round(),
            "stage": rng.choice(["II", "III"], PATIENTS),
            "chemotherapy": rng.choice(["no", "yes"], PATIENTS),
        }
    )
    model = {**MODEL, "baseline": "weibull"}
    frame = simulate(model, TRUTH, covariates, censoring=(6, 15), seed=1)
    return frame.to_csv(index=False, float_format="%.6g").encode()
