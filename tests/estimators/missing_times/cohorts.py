"""Seeded competing risks in which some events have lost their time."""

import numpy as np
import pandas as pd

from curelib.simulation import simulate
from tests.cohorts import changed, transitions, weibull

CAUSES = ("Relapse", "Death", "Graft", "Infection", "Other")
TRUTH = {
    "Well->Relapse": weibull(0.10, 1.3, x=0.5, z=0.3, **{"arm[treated]": -0.7}),
    "Well->Death": weibull(0.08, 0.9, x=-0.3, z=0.4, **{"arm[treated]": 0.2}),
    "Well->Graft": weibull(0.05, 0.6, x=0.2, z=-0.4, **{"arm[treated]": 0.4}),
    "Well->Infection": weibull(0.02, 1.5, x=0.0, z=0.2, **{"arm[treated]": 0.0}),
    "Well->Other": weibull(0.03, 1.0, x=-0.4, z=0.0, **{"arm[treated]": -0.3}),
}


def competing_model(causes=2, **changes):
    model = {
        "states": ["Well", *CAUSES[:causes]],
        "transitions": transitions(*list(TRUTH)[:causes]),
        "data": {
            "format": "competing",
            "id": "id",
            "causes": {name: code for code, name in enumerate(CAUSES[:causes], start=1)},
            "missing_time_before": "before",
            "missing_time_after": "after",
        },
    }
    return changed(model, changes)


def untimed_cohort(
    n=300, seed=1, *, causes=2, missing=(0.4, 0.3), per_year=None, lower=0.0, **changes
):
    """(frame, model). Columns id, time, cause, after, before, true_time, x, z, arm.

    `missing` is the chance that an event of each cause loses its time. The upper bound is the
    planned end of follow-up. A share `lower` were also examined half way, which halves the window.
    Time is in years, or rounded up to `per_year` units a year.
    """
    rng = np.random.default_rng([seed, 6])
    covariates = pd.DataFrame(
        {
            "x": rng.standard_normal(n),
            "z": rng.standard_normal(n),
            "arm": rng.choice(["control", "treated"], n),
        }
    )
    end = rng.uniform(2, 10, n)
    model = competing_model(causes, formula="x + z + arm")
    layout = {key: model["data"][key] for key in ("format", "id", "causes")}
    drawn = model | {"baseline": "weibull", "data": layout}
    frame = simulate(
        drawn, dict(list(TRUTH.items())[:causes]), covariates, censoring=end, seed=seed
    )
    time, visit = frame["time"].to_numpy(), np.where(rng.random(n) < lower, end / 2, 0.0)
    if per_year:
        time, end, visit = (np.ceil(each * per_year) for each in (time, end, visit))
    margin = 0.5 if per_year else 0.0  # bounds are strict
    chance = np.pad(missing, (1, causes))[frame["cause"].to_numpy(int)]
    frame = frame.assign(
        true_time=time,
        time=np.where(rng.random(n) < chance, np.nan, time),
        after=np.where(time > visit, visit, 0.0),
        before=np.where(time > visit, end, visit) + margin,
    )
    return frame, changed(model, changes)
