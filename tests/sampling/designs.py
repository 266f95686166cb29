"""Cohorts with the columns `weight` and `centre`, for each kind of fit that honours them."""

import numpy as np
import pandas as pd

from curelib.analysis.analysis import Analysis
from curelib.base.progress import ignore_progress
from curelib.estimators.choice import choose_estimator
from curelib.simulation import simulate
from tests import cohorts

CENTRES = 8
TIMES = [3.0, 9.0, 20.0]
EXACTLY = {"tolerance": 1e-13, "starts": 1}


def _in_whole_units(data):
    frame, model = data
    return frame.assign(time=np.ceil(frame["time"])), model


def _late_entry(baseline):
    model = cohorts.illness_death_model("proportional") | {"data": {"format": "stays", "id": "id"}}
    truth = cohorts.ILLNESS_DEATH_TRUTH
    truth = truth | {"Remission->Death": truth["Remission->Death"] | {"cured": 0.0}}
    entry = np.tile([0.0, 2.0, 7.0, 11.0], 110)
    covariates = cohorts.normal_covariates(len(entry))
    frame = simulate(model, truth, covariates, censoring=(20, 80), entry=entry, seed=3)
    return frame, model | {"baseline": baseline}


def _cure(**changes):
    return cohorts.illness_death(350, **changes)


def _risks(**changes):
    return cohorts.competing_risks(200, **changes)


def _stratified(data):
    frame, model = data
    first, *others = model["transitions"]
    settings = {"strata": "site", "transitions": [first | {"time_varying": {"x1": [12]}}, *others]}
    return frame.assign(site=frame["id"] % 3 == 0), model | settings


def _risks_with_a_fixed_median():
    """Fine-Gray's curves are for a patient with the median, which repeating rows must not move."""
    frame, model = _risks()
    return frame.assign(x=frame["x"].round()), model


# A name -> a function that gives the data and the model, and the options.
FITS = {
    "cox": (lambda: _in_whole_units(_risks()), {}),
    "efron": (lambda: _in_whole_units(_risks(ties="efron")), {}),
    "ridge": (lambda: _risks(ridge=20.0), {}),
    "weibull": (lambda: _risks(baseline="weibull"), {}),
    "cure": (lambda: _cure(effect="proportional"), {}),
    "cox_cure": (lambda: _cure(effect="proportional", baseline="cox"), {}),
    "ridge_cure": (lambda: _cure(baseline="cox", ridge=10.0), {}),
    "late_cure": (lambda: _late_entry("weibull"), {}),
    "late_cox_cure": (lambda: _late_entry("cox"), {}),
    "stratified_cure": (lambda: _stratified(_cure()), {}),
    "stratified_cox_cure": (lambda: _stratified(_cure(baseline="cox")), {}),
    "fine_gray": (_risks_with_a_fixed_median, {"method": "fine_gray", "times": TIMES[:2]}),
    "aalen_johansen": (_cure, {"method": "aalen_johansen", "times": TIMES}),
    "late_aalen_johansen": (
        lambda: _late_entry("cox"),
        {"method": "aalen_johansen", "times": TIMES[1:], "landmark": 8},
    ),
    "landmark": (_cure, {"method": "landmark_aalen_johansen", "times": TIMES[1:], "landmark": 8}),
    "km_weighted": (_cure, {"method": "km_weighted", "times": TIMES[1:], "landmark": 8}),
}


def design(name, **keys):
    """The frame, the model with `keys` added to its `data`, and the options."""
    make, options = FITS[name]
    frame, model = make()
    frame = frame.assign(weight=0.4 + frame["id"] % 5 * 0.7, centre=frame["id"] % CENTRES)
    return frame, with_keys(model, **keys), EXACTLY | options


def with_keys(model, **keys):
    return model | {"data": model["data"] | keys}


def repeated(frame, times):
    """Each subject `times` over, with new ids. `original` is the old id."""
    copies = [
        frame[times > number].assign(original=frame["id"], id=frame["id"] * 10 + number)
        for number in range(times.max())
    ]
    return pd.concat(copies, ignore_index=True)


def estimates(frame, model, options):
    """What the estimator finds, without the assessment of cure that follows in a full fit."""
    analysis = Analysis(frame, model, options)
    estimator = choose_estimator(analysis.cohort, analysis.model, analysis.options)
    return estimator.estimate(ignore_progress)


def numbers(fit, field="estimate"):
    """One field of the coefficients, the cure fraction and the tables of curves, end to end."""
    values = [getattr(each, field) for each in fit.coefficients]
    values += [getattr(fit.cure.fraction, field)] if fit.cure else []
    for table in fit.tables:
        if table.resampled:
            values += [row[table.columns.index(field)] for row in table.rows]
    return np.array(values, float)
