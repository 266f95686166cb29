"""Aalen-Johansen and its landmark form against etm, and competing risks against cmprsk."""

import pytest

import curelib
from tests.r_references.files import answer, assert_coefficients, cohort, transition
from tests.results import close, pick

EXACT = 1e-10
OPTIMISED = 1e-7
CAUSES = ["Relapse", "Death"]


@pytest.mark.parametrize(
    ("case", "method", "landmark"),
    [
        ("from_0", "aalen_johansen", 0),
        ("from_9", "aalen_johansen", 9),
        ("landmark_9", "landmark_aalen_johansen", 9),
    ],
)
def test_transition_probabilities_and_their_errors(case, method, landmark):
    expected = answer("aalen_johansen")
    options = {"method": method, "landmark": landmark, "times": expected["times"]}
    result = curelib.fit(*cohort("illness_death"), **options)
    for source, targets in expected[case].items():
        for target, curve in targets.items():
            for heading in ("estimate", "se"):
                found = pick(result, "transition_probabilities", heading, source=source, to=target)
                close(found, curve[heading], EXACT)


@pytest.mark.parametrize("cause", CAUSES)
def test_cumulative_incidence_and_grays_test(cause):
    expected = answer("competing_risks")
    options = {"method": "aalen_johansen", "group": "stage", "times": expected["times"]}
    result = curelib.fit(*cohort("competing"), **options)
    for stage, curve in expected[cause]["incidence"].items():
        close(pick(result, "cumulative_incidence", to=cause, group=stage), curve, EXACT)
    for heading, key in {"statistic": "stat", "df": "df", "p": "pv"}.items():
        close(pick(result, "gray_test", heading, to=cause), [expected[cause]["gray"][key]], EXACT)


@pytest.mark.parametrize("cause", CAUSES)
def test_fine_gray_regression(cause):
    recorded = answer("competing_risks")
    expected, name = recorded[cause]["fine_gray"], f"Well->{cause}"
    result = curelib.fit(*cohort("competing", formula="age + stage"), method="fine_gray")
    assert_coefficients(result, [name], expected, OPTIMISED)
    close(transition(result, name).log_likelihood, expected["log_likelihood"], OPTIMISED)
    prediction = result.predict(covariates={"age": 65, "stage": "II"}, times=recorded["times"])
    close(prediction.cumulative_incidence[cause], expected["incidence"], OPTIMISED)
