"""Seeded cohorts with a known truth, for tests and benchmarks. Each returns (frame, model).

The model is a fresh dict that fits the frame as it stands. Keyword arguments replace its top-level
keys after the data are drawn: `illness_death(baseline="cox", cure=None)` is the same data with
another model. Every frame with cure has the column `true_cured`.
"""

import numpy as np
import pandas as pd

from curelib.simulation import simulate


def weibull(rate, shape, **effects):
    return {"log_rate": float(np.log(rate)), "log_shape": float(np.log(shape)), **effects}


def transitions(*names):
    return [dict(zip(("from", "to"), name.split("->"), strict=True)) for name in names]


def wide_columns(**stems):
    return {state: {"time": f"{stem}_time", "status": stem} for state, stem in stems.items()}


def changed(model, changes):
    return {key: value for key, value in (model | changes).items() if value is not None}


# The first simulation of Beesley and Taylor (2019), Biostatistics 20, 416-432.
ILLNESS_DEATH_TRUTH = {
    "cure": {"Intercept": -0.5, "x1": -0.5, "x2": -0.5},
    "Remission->Recurrence": weibull(0.005, 2.0, x1=0.5, x2=0.5),
    "Remission->Death": weibull(0.002, 1.4, x1=0.5, x2=0.5),
    "Recurrence->Death": weibull(0.08, 1.9, x1=0.5, x2=0.5),
}


def illness_death_model(effect="none"):
    return {
        "states": ["Remission", "Recurrence", "Death"],
        "transitions": [
            *transitions("Remission->Recurrence", "Remission->Death"),
            {"from": "Recurrence", "to": "Death", "clock": "reset"},
        ],
        "data": {
            "format": "wide",
            "id": "id",
            "events": wide_columns(Recurrence="rec", Death="death"),
        },
        "formula": "x1 + x2",
        "baseline": "weibull",
        "cure": {"non_cure_states": ["Recurrence"], "formula": "x1 + x2", "effect": effect},
    }


def normal_covariates(n, seed=1):
    """x1 and x2: standard normal, with correlation 0.5."""
    first, second = np.random.default_rng([seed, 1]).standard_normal((2, n))
    return pd.DataFrame({"x1": first, "x2": 0.5 * first + np.sqrt(0.75) * second})


def illness_death(n=500, seed=1, *, effect="none", censoring=(10, 80), **changes):
    """Columns id, rec_time, rec, death_time, death, x1, x2. `effect` is only the fitted one."""
    frame = simulate(
        illness_death_model(),
        ILLNESS_DEATH_TRUTH,
        normal_covariates(n, seed),
        censoring=censoring,
        cure_status=True,
        seed=seed,
    )
    return frame, changed(illness_death_model(effect), changes)


TRANSPLANT_FACTORS = {
    "period": {"early": 0.3, "late": 0.35, "middle": 0.35},
    "age": {"adult": 0.5, "child": 0.25, "older": 0.25},
    "prophylaxis": {"no": 0.7, "yes": 0.3},
    "donor": {"matched": 0.7, "mismatched": 0.3},
}


def _transplant_truth():
    # Time is in days. For each transition: the time by which H0 reaches 1, and the Weibull shape.
    scales = {
        "Tx->Rec": (70, 1.1),
        "Tx->AE": (60, 1.0),
        "Tx->Rel": (300, 1.2),
        "Tx->Death": (600, 0.8),
        "Rec->RecAE": (1500, 0.4),
        "Rec->Rel": (450, 1.2),
        "Rec->Death": (20_000, 0.6),
        "AE->RecAE": (300, 0.5),
        "AE->Rel": (450, 1.2),
        "AE->Death": (2500, 0.5),
        "RecAE->Rel": (450, 1.2),
        "RecAE->Death": (8000, 0.5),
        "Rel->Death": (250, 0.9),
    }
    terms = [f"{name}[{level}]" for name, by in TRANSPLANT_FACTORS.items() for level in [*by][1:]]
    effects = [0.3, -0.2, 0.0, 0.2, -0.3, 0.1, -0.1]
    truth = {"cure": {"Intercept": 0.5, **dict(zip(terms, effects, strict=False))}}
    for number, (name, (scale, shape)) in enumerate(scales.items(), start=1):
        own = dict(zip(terms, np.roll(effects, number).tolist(), strict=False))
        truth[name] = weibull(scale**-shape, shape, **own)
        if "Rel" not in name:
            truth[name]["cured"] = -0.3 if name.endswith("Death") else 0.2
    return truth


TRANSPLANT_TRUTH = _transplant_truth()


def transplant(n=2000, seed=1, *, whole_days=True, **changes):
    """Six states, 13 transitions and four factors, like a marrow transplant registry.

    The truth is Weibull, and the returned model Cox. Whole days bring ties, as in real files.
    """
    rng = np.random.default_rng([seed, 2])
    covariates = pd.DataFrame(
        {
            name: pd.Categorical.from_codes(rng.choice(len(by), n, p=[*by.values()]), [*by])
            for name, by in TRANSPLANT_FACTORS.items()
        }
    )
    formula = " + ".join(TRANSPLANT_FACTORS)
    events = wide_columns(Rec="rec", AE="ae", RecAE="recae", Rel="rel", Death="death")
    model = {
        "states": ["Tx", *events],
        "transitions": transitions(*list(TRANSPLANT_TRUTH)[1:]),
        "data": {"format": "wide", "id": "id", "events": events},
        "formula": formula,
        "baseline": "weibull",
        "cure": {"non_cure_states": ["Rel"], "formula": formula, "effect": "proportional"},
    }
    frame = simulate(
        model, TRANSPLANT_TRUTH, covariates, censoring=(1000, 6000), cure_status=True, seed=seed
    )
    if whole_days:
        _round_to_days(frame, [columns["time"] for columns in events.values()])
    return frame, changed(model, {"baseline": "cox"} | changes)


def _round_to_days(frame, columns):
    """Round each stay up to whole days, so that no two events of a subject fall on one day."""
    times = frame[columns].to_numpy()
    order = np.argsort(times, axis=1)
    stays = np.diff(np.take_along_axis(times, order, axis=1), prepend=0.0)
    days = np.empty_like(times)
    np.put_along_axis(days, order, np.ceil(stays).cumsum(axis=1), axis=1)
    frame[columns] = days


COMPETING_TRUTH = {
    "Well->Relapse": weibull(0.10, 1.3, x=0.5, **{"arm[treated]": -0.5}),
    "Well->Death": weibull(0.08, 0.9, x=-0.3, **{"arm[treated]": 0.2}),
}


def competing_risks(n=500, seed=1, **changes):
    """Columns id, time, cause (0 censored, 1 relapse, 2 death), x, arm.

    The truth is Weibull, and the returned model Cox.
    """
    rng = np.random.default_rng([seed, 3])
    covariates = pd.DataFrame(
        {"x": rng.standard_normal(n), "arm": rng.choice(["control", "treated"], n)}
    )
    model = {
        "states": ["Well", "Relapse", "Death"],
        "transitions": transitions(*COMPETING_TRUTH),
        "data": {
            "format": "competing",
            "id": "id",
            "time": "time",
            "cause": "cause",
            "causes": {"Relapse": 1, "Death": 2},
        },
        "formula": "x + arm",
        "baseline": "weibull",
    }
    frame = simulate(model, COMPETING_TRUTH, covariates, censoring=(2, 12), seed=seed)
    return frame, changed(model, {"baseline": "cox"} | changes)


def assert_recovers(result, truth):
    """Every true value lies within four standard errors of its estimate."""
    fitted = {(each.part, each.term): each for each in result.document.coefficients}
    errors = {
        (part, term): (fitted[part, term].estimate - value) / fitted[part, term].se
        for part, terms in truth.items()
        for term, value in terms.items()
    }
    assert result.document.converged
    assert not {key: error for key, error in errors.items() if abs(error) > 4}


def two_states(**settings):
    """Well -> Ill, from columns `time` and `status`."""
    return {
        "states": ["Well", "Ill"],
        "transitions": [{"from": "Well", "to": "Ill"}],
        "data": {"format": "wide", "events": {"Ill": {"time": "time", "status": "status"}}},
        **settings,
    }
