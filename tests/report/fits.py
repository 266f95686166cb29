"""One small fit of each kind, made once for all the tests that read results."""

import json
from functools import cache

import numpy as np

import curelib
from tests import cohorts

MARKUP_STATE = "<b>Ill</b> $1 $2"
UNDERSCORED_STATE = "_Dead & [red]"
MARKUP_LEVEL = "<script>$x^$\x1b[2J"
FORMULA_LEVEL = "=1+1"


def _cure():
    return curelib.fit(*cohorts.illness_death(300), starts=2, checks=["prevalence"])


def _transplant():
    frame, model = cohorts.transplant(600, formula="donor")
    model["data"]["unit"] = "days"
    return curelib.fit(frame, model, starts=1, tolerance=1e-3)


def _no_cure():
    frame, model = cohorts.illness_death(300, cure=None, baseline="cox", ties="efron")
    model["transitions"][1] |= {"baseline": "lognormal", "formula": "x1"}
    frame.loc[:6, "x2"] = np.nan
    return curelib.fit(frame, model, checks=["proportional_hazards"])


def _monte_carlo():
    frame, model = cohorts.illness_death(200)
    frame.loc[:19, "x2"] = np.nan
    model["data"]["missing_covariates"] = "impute"
    return curelib.fit(frame, model, starts=1, imputations=3)


def _missing_times(**options):
    frame, model = cohorts.competing_risks(200)
    frame["last_seen"] = frame["time"] + 3
    frame.loc[frame.index[frame["cause"] == 1][:15], "time"] = np.nan
    model["data"]["missing_time_before"] = "last_seen"
    return curelib.fit(frame, model, **options)


def _panel():
    model = {
        "states": ["Well", "Ill", "Dead"],
        "transitions": cohorts.transitions("Well->Ill", "Ill->Well", "Ill->Dead"),
        "data": {"format": "panel", "id": "id"},
        "baseline": "exponential",
    }
    rates = {name: {"log_rate": -1.5} for name in ("Well->Ill", "Ill->Well", "Ill->Dead")}
    frame = curelib.simulate(model, rates, 150, visits=[1, 2, 3, 4, 5], censoring=5)
    return curelib.fit(frame, model)


def _flagged():
    """No one with `x1` dies in remission, and nobody enters the state Lost."""
    frame, model = cohorts.illness_death(200, cure=None, baseline="cox", formula="x1")
    died_first = (frame["death"] == 1) & (frame["rec"] == 0)
    frame["x1"] = ((frame["x1"] > 0) & ~died_first).astype(int)
    frame["lost"], frame["lost_time"] = 0, frame["death_time"]
    model["states"].append("Lost")
    model["transitions"] += cohorts.transitions("Remission->Lost")
    model["data"]["events"] |= cohorts.wide_columns(Lost="lost")
    return curelib.fit(frame, model)


def oddly_named():
    """(frame, model), with names that HTML, matplotlib, Rich and spreadsheets would act on."""
    frame, model = cohorts.illness_death(200, formula="`=arm`")
    frame["=arm"] = np.resize([FORMULA_LEVEL, MARKUP_LEVEL, "_low"], len(frame))
    frame["id"] = "=" + frame["id"].astype(str)
    model["cure"]["formula"] = "`=arm`"
    model["data"]["reference"] = {"=arm": "_low"}
    text = json.dumps(model).replace("Recurrence", MARKUP_STATE)
    return frame, json.loads(text.replace("Death", UNDERSCORED_STATE))


def _curves(method, **options):
    return curelib.fit(*cohorts.illness_death(200, cure=None), method=method, **options)


FITS = {
    "cure": _cure,
    "bootstrap": lambda: result("cure").bootstrap(8),
    "transplant": _transplant,
    "no_cure": _no_cure,
    "flagged": _flagged,
    "no_errors": lambda: curelib.fit(*cohorts.competing_risks(100, formula=None), variance="none"),
    "monte_carlo": _monte_carlo,
    "missing_times": _missing_times,
    "missing_times_incidence": lambda: _missing_times(method="aalen_johansen"),
    "panel": _panel,
    "fine_gray": lambda: curelib.fit(*cohorts.competing_risks(200), method="fine_gray"),
    "aalen_johansen": lambda: curelib.fit(
        *cohorts.competing_risks(200), method="aalen_johansen", group="arm"
    ),
    "landmark": lambda: _curves("landmark_aalen_johansen", landmark=8, times=[10, 20]),
    "km_weighted": lambda: _curves("km_weighted"),
    "odd_names": lambda: curelib.fit(*oddly_named(), starts=1, checks=["prevalence"]),
    "odd_groups": lambda: curelib.fit(*oddly_named(), method="aalen_johansen", group="=arm"),
}


@cache
def result(name):
    return FITS[name]()


def document(name):
    return result(name).document
