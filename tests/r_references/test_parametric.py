"""Parametric baselines, against survreg."""

import numpy as np
import pytest

import curelib
from tests.cohorts import transitions
from tests.r_references.files import answer, cohort
from tests.results import by_name, close

TOLERANCE = 1e-7
COVARIATES = ["age", "stage[II]", "stage[III]"]
BASELINE_TERMS = {
    "exponential": ["log_rate"],
    "weibull": ["log_rate", "log_shape"],
    "lognormal": ["mu", "log_sigma"],
    "loglogistic": ["log_scale", "log_shape"],
}


def converted(family, expected):
    """survreg's (location, log scale) as Curelib's parameters, with errors by the delta method."""
    location, log_scale = np.array(expected["location"]), expected["log_scale"]
    estimate, jacobian = np.append(location, log_scale), np.eye(len(location) + 1)
    if family != "lognormal":  # the shape is 1 / scale
        estimate[-1], jacobian[-1, -1] = -log_scale, -1
    if family in ("exponential", "weibull"):  # a log hazard ratio is -coefficient / scale
        estimate[:-1] = -location / np.exp(log_scale)
        jacobian[:-1, :-1] /= -np.exp(log_scale)
        jacobian[:-1, -1] = -estimate[:-1]
    size = len(expected["covariance"])  # the exponential has no free scale
    jacobian = jacobian[:size, :size]
    return estimate[:size], np.sqrt(np.diag(jacobian @ expected["covariance"] @ jacobian.T))


@pytest.mark.parametrize("family", BASELINE_TERMS)
def test_a_family(family):
    frame, model = cohort(
        "competing",
        states=["Well", "Relapse"],
        transitions=transitions("Well->Relapse"),
        data={"format": "competing", "causes": {"Relapse": 1}},
        formula="age + stage",
        baseline=family,
    )
    result = curelib.fit(frame.replace({"cause": {2: 0}}), model)
    expected = answer("survreg")[family]
    intercept, *shape = BASELINE_TERMS[family]
    names = [("Well->Relapse", term) for term in (intercept, *COVARIATES, *shape)]
    for field, values in zip(("estimate", "se"), converted(family, expected), strict=True):
        close([by_name(result, field)[name] for name in names], values, TOLERANCE)
    close(result.document.log_likelihood, expected["log_likelihood"], TOLERANCE)
    prediction = result.predict(covariates={"age": 65, "stage": "II"}, times=[3, 12, 30])
    close(prediction.survival, expected["survival"], TOLERANCE)
