"""A fit that should not be trusted says so."""

import json

import numpy as np
import pytest

import curelib
from tests import cohorts
from tests.cohorts import two_states
from tests.results import by_name, codes, column, message


@pytest.fixture
def cohort():
    return cohorts.illness_death(n=400, baseline="cox")


def coefficient(result, part, term):
    return next(c for c in result.document.coefficients if (c.part, c.term) == (part, term))


def test_a_sound_fit_has_no_warnings():
    result = curelib.fit(*cohorts.illness_death(n=1000, baseline="cox"))
    assert result.document.converged
    assert codes(result) == set()


def test_running_out_of_iterations(cohort):
    result = curelib.fit(*cohort, max_iterations=2, starts=1)
    assert not result.document.converged
    assert "max_iterations" in message(result, "not_converged")


def test_a_small_rise_is_not_convergence():
    frame, model = cohorts.illness_death(n=400, effect="proportional", baseline="cox")
    result = curelib.fit(frame, model, accelerate=False, starts=1, tolerance=0.5)
    assert not result.document.converged
    assert codes(result) >= {"not_a_maximum"}
    assert "not_converged" not in codes(result)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_level_without_events_is_infinite_and_leaves_the_rest_alone(baseline):
    frame, model = cohorts.illness_death(n=400, baseline=baseline)
    spared = (frame["rec"] == 0) & (frame["death"] == 0) & (frame.index % 4 == 0)
    frame["site"] = np.where(spared, "b", "a")
    model["transitions"][1]["formula"] = "x1 + site"
    result = curelib.fit(frame, model)
    infinite = coefficient(result, "Remission->Death", "site[b]")
    assert infinite.flag == "infinite"
    assert infinite.estimate < -10
    assert (infinite.se, infinite.lower, infinite.upper, infinite.p) == (None,) * 4
    assert "site[b] (Remission->Death)" in message(result, "infinite_coefficient")
    assert result.document.converged
    assert all(each.se < 1 for each in result.document.coefficients if not each.flag)


def test_a_reference_level_without_events_sends_the_other_levels_to_infinity(cohort):
    frame, model = cohort
    never = (frame["rec"] == 0) & (frame.index % 5 == 0)
    frame["site"] = np.where(never, "a", np.where(frame.index % 2 == 0, "b", "c"))
    model["transitions"][0]["formula"] = "x1 + site"
    result = curelib.fit(frame, model)
    flags = {key: flag for key, flag in by_name(result, "flag").items() if flag}
    assert flags == {("Remission->Recurrence", f"site[{level}]"): "infinite" for level in "bc"}
    assert 0.02 < coefficient(result, "Remission->Recurrence", "x1").se < 0.2


def test_a_ridge_keeps_such_a_coefficient_finite(cohort):
    frame, model = cohort
    frame["spared"] = ((frame["rec"] == 0) & (frame.index % 5 == 0)).astype(int)
    model["transitions"][0] |= {"formula": "spared", "ridge": 1.0}
    result = curelib.fit(frame, model)
    shrunk = coefficient(result, "Remission->Recurrence", "spared")
    assert shrunk.flag is None
    assert -4 < shrunk.estimate < 0
    assert shrunk.se < 1  # the penalty alone gives an information of 1
    assert "penalised" in codes(result)


def test_a_term_that_is_constant_in_one_state_is_left_out_there(cohort):
    frame, model = cohort
    frame["z"] = np.where(frame["rec"] == 1, 0.3, np.random.default_rng(0).normal(size=len(frame)))
    plain = curelib.fit(frame, model)
    model["transitions"][2]["formula"] = "x1 + z + x2"
    result = curelib.fit(frame, model)
    left_out = coefficient(result, "Recurrence->Death", "z")
    assert (left_out.flag, left_out.estimate) == ("not_estimable", None)
    assert "z (Recurrence->Death)" in message(result, "not_estimable")
    assert column(result)[~np.isnan(column(result))] == pytest.approx(column(plain))


@pytest.mark.parametrize("baseline", ["cox", "weibull", "aic"])
def test_a_transition_without_events_is_kept_and_reported(baseline):
    frame, model = cohorts.illness_death(n=200)
    model["transitions"][1]["baseline"] = baseline
    result = curelib.fit(frame.assign(death=frame["death"] * frame["rec"]), model)
    assert "Remission->Death" in message(result, "no_events")
    assert coefficient(result, "Remission->Death", "x1").flag == "no_events"
    assert result.document.transitions[1].events == 0
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_file_without_any_event_gives_a_result_that_says_so():
    result = curelib.fit(b"time,status\n1,0\n2,0\n", two_states())
    assert codes(result) == {"no_events"}
    assert result.document.log_likelihood == 0
    assert "Well" in result.summary()


def test_a_cure_model_needs_someone_who_is_not_cured(cohort):
    frame, model = cohort
    with pytest.raises(curelib.InputError, match="Remission->Recurrence has no events"):
        curelib.fit(frame[frame["rec"] == 0], model)


def test_when_no_one_can_be_cured_the_intercept_is_infinite(cohort):
    frame, model = cohort
    model["cure"].pop("formula")
    result = curelib.fit(frame[frame["rec"] == 1], model)
    assert coefficient(result, "cure", "Intercept").flag == "infinite"
    assert result.document.cure.fraction.estimate < 1e-5


@pytest.mark.parametrize(
    ("setting", "advice"),
    [({"zero_tail": False}, "zero_tail"), ({"effect": "separate"}, "Separate")],
)
def test_cox_models_that_cannot_separate_the_cured(cohort, setting, advice):
    frame, model = cohort
    model["cure"] |= setting
    result = curelib.fit(frame, model, starts=1, max_iterations=100)
    assert advice in message(result, "weakly_identified")


def test_a_column_cannot_take_the_name_of_a_parameter():
    frame, model = cohorts.illness_death(n=100, effect="proportional", formula="cured")
    with pytest.raises(curelib.InputError, match=r"'cured' has the name.*rename"):
        curelib.fit(frame.assign(cured=frame["x1"]), model)
