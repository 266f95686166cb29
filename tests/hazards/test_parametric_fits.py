"""Every family through the whole engine, and the small cases that break parametric fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curelib
from curelib.hazards.families import FAMILIES
from tests.cohorts import (
    assert_recovers,
    illness_death,
    illness_death_model,
    normal_covariates,
    two_states,
)
from tests.hazards.examples import EXAMPLES, example_terms
from tests.results import by_name, codes, column, message

RECURRENCE, DEATH, LATER_DEATH = "Remission->Recurrence", "Remission->Death", "Recurrence->Death"


def cohort_of(name, n, clock="forward"):
    """Recurrence, and death after it, follow the family; death before it is exponential."""
    model = illness_death_model("proportional") | {"baseline": name}
    model["transitions"][1]["baseline"] = "exponential"
    model["transitions"][2]["clock"] = clock
    knots = EXAMPLES[name][0]
    if name == "piecewise":
        model["cuts"] = knots
    effects = {
        "cure": {"Intercept": -0.5, "x1": 0.5, "x2": 0.0},
        RECURRENCE: {"x1": 0.3, "x2": -0.2},
        DEATH: {"log_rate": -3.0, "x1": 0.0, "x2": 0.4, "cured": -0.5},
        LATER_DEATH: {"x1": -0.3, "x2": 0.0},
    }
    truth = effects | {
        move: effects[move] | example_terms(name) for move in (RECURRENCE, LATER_DEATH)
    }
    knots = dict.fromkeys(truth, knots)
    frame = curelib.simulate(model, truth, normal_covariates(n), censoring=(10, 40), knots=knots)
    # A fitted spline has its own knots, and so its own gammas.
    return frame, model, effects if name.startswith("rp") else truth


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("name", EXAMPLES)
def test_each_family_recovers_the_truth_with_cure(name, clock):
    frame, model, truth = cohort_of(name, 1500, clock)
    result = curelib.fit(frame, model, starts=2)
    assert_recovers(result, truth)
    kinds = by_name(result, "kind")
    expected = "log_hazard_ratio" if FAMILIES[name].proportional else "log_time_ratio"
    assert kinds[RECURRENCE, "x1"] == expected


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_family_mixes_with_cox_and_a_ridge_and_bootstraps(name):
    frame, model, _ = cohort_of(name, 400)
    model["transitions"][1] |= {"baseline": "cox", "ridge": 2.0}
    result = curelib.fit(frame, model, starts=1)
    resampled = result.bootstrap(12)
    assert result.document.converged
    assert resampled.document.bootstrap.failed == 0
    ratio = by_name(resampled, "se")[RECURRENCE, "x1"] / by_name(result, "se")[RECURRENCE, "x1"]
    assert 0.4 < ratio < 2.5


@pytest.mark.parametrize("name", ["weibull", "gompertz", "gengamma", "rp3"])
def test_units_change_no_cure_fit(name):
    frame, model, _ = cohort_of(name, 400)
    other = frame.assign(x1=frame["x1"] * 1e6 + 5e7)
    other[["rec_time", "death_time"]] *= 86_400
    one, two = (curelib.fit(each, model, starts=1) for each in (frame, other))
    slopes = one.coefficients["term"].isin(["x1", "x2", "cured"])
    assert_allclose(column(two, "p")[slopes], column(one, "p")[slopes], atol=1e-4)
    assert two.document.cure.fraction.estimate == pytest.approx(
        one.document.cure.fraction.estimate, abs=1e-5
    )


def test_rp1_is_the_weibull():
    frame, model = illness_death(300)
    weibull, spline = (curelib.fit(frame, model | {"baseline": b}) for b in ("weibull", "rp1"))
    assert spline.document.log_likelihood == pytest.approx(
        weibull.document.log_likelihood, abs=1e-6
    )
    shape = np.exp(by_name(weibull)[RECURRENCE, "log_shape"])
    assert by_name(spline)[RECURRENCE, "gamma1"] == pytest.approx(shape, abs=1e-4)


def fit_times(time, status, **settings):
    return curelib.fit(pd.DataFrame({"time": time, "status": status}), two_states(**settings))


@pytest.mark.parametrize("name", ["weibull", "gompertz", "loglogistic", "lognormal", "gengamma"])
def test_one_event_at_the_last_time_has_no_finite_shape(name):
    result = fit_times([1, 2, 3, 4], [0, 0, 0, 1], baseline=name)
    assert codes(result) & {"infinite_coefficient", "not_converged", "not_a_maximum"}


def test_too_few_times_for_the_knots():
    with pytest.raises(curelib.InputError, match=r"Well->Ill.*4 or more different times"):
        fit_times([1, 2, 3, 4], [1, 1, 0, 1], baseline="rp3")


def test_an_interval_without_events_is_flagged_and_the_others_are_estimated():
    result = fit_times([0.5, 0.8, 2, 3.5, 6], [1, 1, 0, 1, 0], baseline="piecewise", cuts=[1, 3])
    assert list(by_name(result, "flag").values()) == [None, "infinite", None]
    assert "after_1" in message(result, "infinite_coefficient")
    assert by_name(result, "se")["Well->Ill", "after_3"] == pytest.approx(np.sqrt(1.5), 1e-4)


def test_a_cut_after_follow_up_is_left_out_with_a_warning():
    result = fit_times([0.5, 0.8, 2, 3.5], [1, 1, 0, 1], baseline="piecewise", cuts=[1, 30])
    assert [term for _, term in by_name(result)] == ["log_rate", "after_1"]
    assert "Well->Ill" in message(result, "unused_cuts")


def test_a_spline_that_dips_between_events_warns():
    times = np.concatenate([np.linspace(1, 1.2, 30), np.linspace(100, 120, 30)])
    assert "negative_hazard" in codes(fit_times(times, 1, baseline="rp3"))


@pytest.mark.parametrize("name", ["loglogistic", "lognormal", "gengamma"])
def test_a_level_without_events_has_an_infinite_time_ratio(name):
    times = np.random.default_rng(0).weibull(1.5, 200)
    frame = pd.DataFrame(
        {"time": times, "status": np.arange(200) >= 20, "safe": np.arange(200) < 20}
    )
    result = curelib.fit(frame, two_states(baseline=name, formula="safe"))
    flags = by_name(result, "flag")
    assert flags.pop(("Well->Ill", "safe")) == "infinite"
    assert not any(flags.values())
    assert by_name(result)["Well->Ill", "safe"] > 0
