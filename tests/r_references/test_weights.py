"""Case weights and clusters, against coxph, survreg and survfit."""

import pytest

import curelib
from tests.r_references.files import answer, assert_coefficients, cohort, transition
from tests.results import by_name, close, pick

DESIGNS = {
    "weights": {"weights": "weight"},
    "cluster": {"cluster": "centre"},
    "both": {"weights": "weight", "cluster": "centre"},
}
pytestmark = pytest.mark.parametrize("design", DESIGNS)
TOLERANCE = 1e-7
FORMULA = "age + stage + treated"


def fit(name, design, options=None, **changes):
    frame, model = cohort(name, **changes)
    frame = frame.assign(weight=0.3 + frame["id"] % 7 / 3, centre=frame["id"] % 37)
    return curelib.fit(frame, model | {"data": model["data"] | DESIGNS[design]}, **options or {})


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_models(design, ties):
    result = fit("illness_death", design, formula=FORMULA, ties=ties)
    for name, expected in answer("weights")[design][ties]["forward"].items():
        assert_coefficients(result, [name], expected, TOLERANCE)
        close(transition(result, name).log_likelihood, expected["log_likelihood"], TOLERANCE)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_shared_coefficients(design, ties):
    shared = [{"transitions": ["Well->Dead", "Ill->Dead"]}]
    result = fit("illness_death", design, formula=FORMULA, ties=ties, shared_coefficients=shared)
    expected = answer("weights")[design][ties]["shared"]
    assert_coefficients(result, ["Well->Dead & Ill->Dead"], expected, TOLERANCE)


def test_a_parametric_model(design):
    result = fit("competing", design, formula="age + stage", baseline="lognormal")
    expected = answer("weights")[design]["lognormal"]
    terms = ["mu", "age", "stage[II]", "stage[III]", "log_sigma"]
    for field in ("estimate", "se"):
        found = [by_name(result, field)["Well->Relapse", term] for term in terms]
        close(found, expected[field], TOLERANCE)
    close(transition(result, "Well->Relapse").log_likelihood, expected["log_likelihood"], TOLERANCE)


def test_occupancy(design):
    times, expected = answer("weights")["times"], answer("weights")[design]["occupancy"]
    result = fit("illness_death", design, {"method": "aalen_johansen", "times": times})
    for field in ("estimate", "se"):
        close(pick(result, "occupancy", field), expected[field], TOLERANCE)


def test_a_cumulative_hazard(design):
    expected = answer("weights")[design]["hazard"]
    result = fit("competing", design, {"method": "aalen_johansen", "times": expected["times"]})
    for field in ("estimate", "se"):
        close(pick(result, "cumulative_hazard", field, to="Relapse"), expected[field], TOLERANCE)
