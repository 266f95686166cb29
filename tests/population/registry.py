"""An invented life table, cohorts that die by it, and slow, direct versions of the formulas."""

import numpy as np
import pandas as pd

import curelib
from tests.cohorts import transitions

POPULATION = {"age": "age", "year": "year", "by": ["sex"]}
TWO_STATES = {
    "states": ["Alive", "Dead"],
    "transitions": transitions("Alive->Dead"),
    "data": {"format": "stays", "unit": "years"},
    "population": POPULATION | {"transitions": ["Alive->Dead"]},
}
MIXTURE = TWO_STATES | {
    "baseline": "weibull",
    "formula": "x",
    "cure": {"non_cure_states": ["Dead"], "formula": "x"},
}
MIXTURE_TRUTH = {
    "cure": {"Intercept": -0.2, "x": -0.6},
    "Alive->Dead": {"log_rate": -0.4, "log_shape": 0.1, "x": 0.3},
}
ILLNESS_DEATH = {
    "states": ["Well", "Ill", "Dead"],
    "transitions": transitions("Well->Ill", "Well->Dead", "Ill->Dead"),
    "data": {"format": "stays", "unit": "years"},
    "population": POPULATION | {"transitions": ["Well->Dead", "Ill->Dead"]},
    "baseline": "weibull",
    "formula": "x",
    "cure": {"non_cure_states": ["Ill"], "formula": "x", "effect": "population"},
}
ILLNESS_DEATH_TRUTH = {
    "cure": {"Intercept": -0.1, "x": -0.6},
    "Well->Ill": {"log_rate": -0.9, "log_shape": 0.2, "x": 0.3},
    "Well->Dead": {"log_rate": -1.8, "log_shape": -0.1, "x": 0.2},
    "Ill->Dead": {"log_rate": -0.9, "log_shape": 0.0, "x": 0.2},
}


def true_hazard(sex, age, year):
    """The table's hazard in a whole age and year. It runs to age 99, and from 1990 to 2015."""
    age, year = np.minimum(np.floor(age), 99), np.clip(np.floor(year), 1990, 2015)
    return np.exp(-10.3 + 0.095 * age + 0.4 * (sex == "male") - 0.02 * (year - 2000))


def life_table(factor=1.0):
    cells = [["female", "male"], range(1990, 2016), range(100)]
    frame = pd.MultiIndex.from_product(cells, names=["sex", "year", "age"]).to_frame(index=False)
    return frame.assign(hazard=factor * true_hazard(frame["sex"], frame["age"], frame["year"]))


def hmd_file(sex, title="Life tables (period 1x1)"):
    """The table as the Human Mortality Database would publish it."""
    lines = [f"Nowhere, {title}, {sex.title()}s\tLast modified: 1 Jan 2020", ""]
    lines.append("  Year          Age         mx       qx    ax      lx      dx      Lx   Tx   ex")
    for row in life_table().query(f"sex == {sex!r}").itertuples():
        age, rate = ("99+" if row.age == 99 else row.age), row.hazard
        lines.append(f"  {row.year} {age:>12} {rate!r:>24}  0.5  0.50  100000  1  1  1  70.00")
    return "\r\n".join(lines).encode()


def patients(count, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "age": rng.uniform(40, 84, count),
            "year": rng.uniform(1992, 2002, count),
            "sex": rng.choice(["female", "male"], count),
            "x": rng.integers(0, 2, count),
        }
    )


def cohort(model=MIXTURE, truth=MIXTURE_TRUTH, count=600, seed=0, **settings):
    settings = {"censoring": (8.0, 14.0), "life_table": life_table()} | settings
    return curelib.simulate(model, truth, patients(count, seed), seed=seed, **settings)


def fit(data, model, **options):
    return curelib.fit(data, model, life_table=life_table(), **options)


def with_data(model, **settings):
    return model | {"data": model["data"] | settings}


def expected_hazard(sex, age, year, end):
    """The cumulative hazard from time 0, added up between birthdays and new years."""
    turns = np.concatenate([-age % 1 + np.arange(end + 1), -year % 1 + np.arange(end + 1)])
    edges = np.unique(np.clip([0.0, *turns, end], 0.0, end))
    middles = (edges[1:] + edges[:-1]) / 2
    return float(true_hazard(sex, age + middles, year + middles) @ np.diff(edges))


def expected_of(rows, times):
    each = zip(
        rows["sex"], rows["age"], rows["year"], np.broadcast_to(times, len(rows)), strict=True
    )
    return np.array([expected_hazard(*row) for row in each])
