"""The Markov model for panel data, against msm."""

import pytest

import curelib
from tests.r_references.files import answer, cohort
from tests.results import close, pick

TOLERANCE = 1e-5  # msm finds its maximum by BFGS, and its information by finite differences


@pytest.mark.parametrize(("case", "exact"), [("exact_death", ["Dead"]), ("death_at_visit", [])])
def test_a_reversible_model_with_a_covariate(case, exact):
    expected = answer("panel")[case]
    data = {"format": "panel", "exact_states": exact}
    result = curelib.fit(*cohort("panel", formula="treated", data=data), group="treated")
    close(result.document.log_likelihood, expected["log_likelihood"], 1e-10)
    for term in ("log_rate", "treated"):
        own = [each for each in result.document.coefficients if each.term == term]
        for field in ("estimate", "se"):
            close([getattr(each, field) for each in own], expected[term][field], TOLERANCE)
    for heading, key in {"estimate": "estimates", "se": "SE"}.items():
        found = pick(result, "sojourn_times", heading, group="1")
        close(found, expected["sojourn"][key], TOLERANCE)
    occupancy = result.predict(covariates={"treated": 1}, times=[3]).occupancy
    close([curve[0] for curve in occupancy.values()], expected["occupancy"], TOLERANCE)
