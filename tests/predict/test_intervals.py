"""Intervals: closed forms, Aalen's variance, and the delta method against the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curelib
from curelib.predict import predict
from tests import cohorts
from tests.predict.documents import exponential, stored, table

RATE = {"A->B": exponential(0.5, x=0.3)}  # the coefficient of x comes before the log rate
COVARIANCE = np.array([[0.04, -0.01], [-0.01, 0.09]])
INFORMATION = {"method": "information", "covariance": COVARIANCE.tolist()}


def survival_slope(x, time):
    cumulative = 0.5 * np.exp(0.3 * x) * time
    return -np.exp(-cumulative) * cumulative * np.array([x, 1.0])


def se_of(slope):
    return np.sqrt(slope @ COVARIANCE @ slope)


def test_the_delta_method_gives_the_textbook_interval_for_a_constant_rate():
    answer = predict(
        stored(RATE, uncertainty=INFORMATION), {"covariates": {"x": 0}, "times": [0, 2]}
    )
    intervals, factor = answer.intervals, np.exp(1.959964 * 0.3)
    assert_allclose(intervals.se.survival, [0, se_of(survival_slope(0, 2))], rtol=1e-4)
    assert_allclose(intervals.lower.survival, [1, np.exp(-factor)], rtol=1e-4)
    assert_allclose(intervals.upper.survival, [1, np.exp(-1 / factor)], rtol=1e-4)


def test_a_contrast_and_a_cohort_allow_for_the_shared_parameters():
    document = stored(RATE, uncertainty=INFORMATION)
    answer = predict(document, {"cohort": [{"x": 0}, {"x": 2}], "contrast": {"x": 1}, "times": [2]})
    mean = (survival_slope(0, 2) + survival_slope(2, 2)) / 2
    assert answer.intervals.se.survival == pytest.approx([se_of(mean)], rel=1e-3)
    difference = answer.contrast.difference.intervals
    assert difference.se.survival == pytest.approx([se_of(survival_slope(1, 2) - mean)], rel=1e-3)
    assert difference.lower.survival[0] < 0 < difference.upper.survival[0]


def test_bootstrap_intervals_are_percentiles_of_the_replicates_predictions():
    draws = np.random.default_rng(1).normal([0.3, np.log(0.5)], 0.4, (300, 2))
    document = stored(RATE, uncertainty={"method": "bootstrap", "draws": draws.tolist()})
    intervals = predict(document, {"covariates": {"x": 1}, "times": [2]}).intervals
    ends = np.quantile(np.exp(-2 * np.exp(draws.sum(axis=1))), [0.025, 0.975])
    assert_allclose([*intervals.lower.survival, *intervals.upper.survival], ends)
    assert intervals.method == "bootstrap"


def test_early_in_a_bin_the_error_is_that_of_the_few_events_so_far():
    frame, model = cohorts.competing_risks(400, formula=None)
    events = np.sort(frame.time[frame.cause > 0])[:3]
    answer = predict(curelib.fit(frame, model).document, {"times": [events[-1]]})
    at_risk = np.array([np.sum(frame.time >= time) for time in events])
    expected = answer.survival[0] * np.sqrt(np.sum(1 / (at_risk - 1) ** 2))
    assert answer.intervals.se.survival == pytest.approx([expected], rel=0.01)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_the_delta_method_and_the_bootstrap_agree_for_a_cure_fit(baseline):
    result = curelib.fit(*cohorts.illness_death(500, baseline=baseline), starts=1)
    query = {"covariates": {"x1": 0.5, "x2": 0}, "landmark": 3, "times": [5, 12, 25]}
    delta = predict(result.document, query)
    resampled = predict(result.bootstrap(150).document, query).intervals
    assert_allclose(table(delta.intervals.se.occupancy), table(resampled.se.occupancy), rtol=0.25)
    assert delta.intervals.se.cure_probability == pytest.approx(
        resampled.se.cure_probability, rel=0.25
    )
    lower, upper = table(delta.intervals.lower.occupancy), table(delta.intervals.upper.occupancy)
    assert (
        np.diff([0 * lower, lower, table(delta.occupancy), upper, 1 + 0 * upper], axis=0) > 0
    ).all()


@pytest.mark.parametrize("baseline", ["exponential", "weibull", "cox"])
def test_a_reference_level_without_events_leaves_the_others_their_intervals(baseline):
    """The rate and the effects of levels b and c are then infinite, but their sums are not."""
    rng = np.random.default_rng(4)
    frame = pd.DataFrame({"age": rng.normal(60, 10, 90), "level": list("abc") * 30})
    frame = frame.assign(time=rng.exponential(5, 90), died=1 * (frame["level"] != "a"))
    model = {
        "states": ["Alive", "Dead"],
        "transitions": [{"from": "Alive", "to": "Dead"}],
        "data": {"format": "wide", "events": {"Dead": {"time": "time", "status": "died"}}},
        "formula": "age + level",
        "baseline": baseline,
    }
    whole, rest = (curelib.fit(rows, model) for rows in (frame, frame.query("level != 'a'")))
    assert whole.coefficients["flag"].eq("infinite").sum() >= 2
    for level in "bc":
        query = {"covariates": {"age": 65, "level": level}, "times": [2, 6]}
        found, expected = (each.predict(query).intervals.se.survival for each in (whole, rest))
        assert found == pytest.approx(expected, rel=1e-3)
