"""Simulated cohorts with gaps, for tests and benchmarks."""

import numpy as np

from tests.cohorts import illness_death


def imputing(model, **settings):
    impute = {"missing_covariates": "impute", "unequal_follow_up": "impute"}
    return model | {"data": model["data"] | impute | settings}


def without_some(frame, name, chance, seed=1):
    """Each subject loses the value with their `chance`."""
    lost = np.random.default_rng([seed, 4, *name.encode()]).random(len(frame)) < chance
    return frame.assign(**{name: frame[name].mask(lost)})


def cut_short(frame, seed=1, *, spared=0.375, last_visit=(10, 40), stem="rec"):
    """All but the first share of subjects are followed for recurrence only until a last visit."""
    visit = np.random.default_rng([seed, 5, *stem.encode()]).uniform(*last_visit, len(frame))
    visit[: int(spared * len(frame))] = np.inf
    time = frame[f"{stem}_time"]
    cut = {f"{stem}_time": np.minimum(time, visit), stem: frame[stem].where(time <= visit, 0)}
    return frame.assign(**cut)


def illness_death_with_gaps(n=500, seed=1, *, missing=0.3, unequal=True, **changes):
    """The scenarios of Beesley and Taylor's first simulation, and both of their gaps at once."""
    frame, model = illness_death(n, seed, **changes)
    frame = without_some(frame, "x2", missing, seed)
    if "cure" in model:
        model["cure"] = {"zero_tail": 50} | model["cure"]
    return cut_short(frame, seed) if unequal else frame, imputing(model)
