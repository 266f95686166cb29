"""Kaplan-Meier curves that were worked by hand."""

import numpy as np
from numpy.testing import assert_allclose

from curelib.hazards.product_limit import KaplanMeier, discrete_hazard, product_limit

# Two events and a censoring are tied at time 2. The spells are out of order.
EXIT = np.array([2.0, 5.0, 1.0, 2.0, 4.0, 2.0])
EVENT = np.array([True, False, True, False, True, True])


def test_a_subject_censored_at_a_tie_is_still_at_risk():
    curve = KaplanMeier.of(EXIT, EVENT)
    assert curve.times.tolist() == [1, 2, 4, 5]
    assert curve.at_risk.tolist() == [6, 5, 2, 1]
    assert_allclose(curve.survival, [1, 5 / 6, 1 / 2, 1 / 4, 1 / 4])


def test_the_curve_is_right_continuous():
    curve, times = KaplanMeier.of(EXIT, EVENT), np.array([4.0, 0.5, 2.0, 2.0, 9.0])
    assert_allclose(curve.at(times), [1 / 4, 1, 1 / 2, 1 / 2, 1 / 4])
    assert_allclose(curve.just_before(times), [1 / 2, 1, 5 / 6, 5 / 6, 1 / 4])


def test_weights_count_in_events_and_in_risk_sets():
    curve = KaplanMeier.of(EXIT, EVENT, np.array([0.5, 3.0, 2.0, 2.0, 1.0, 1.5]))
    assert_allclose(curve.at_risk, [10, 8, 4, 3])
    assert_allclose(curve.survival, [1, 0.8, 0.6, 0.45, 0.45])


def test_the_curve_stays_level_where_only_zero_weights_remain():
    curve = KaplanMeier.of(EXIT, EVENT, np.array([1.0, 0.0, 1.0, 1.0, 0.0, 1.0]))
    assert_allclose(curve.survival, [1, 3 / 4, 1 / 4, 1 / 4, 1 / 4])


def test_a_subject_who_enters_at_an_event_time_is_not_yet_at_risk():
    curve = KaplanMeier.of(EXIT, EVENT, entry=np.array([0.0, 2.0, 0.0, 0.5, 1.5, 1.0]))
    assert curve.at_risk.tolist() == [3, 4, 2, 1]
    assert_allclose(curve.survival, [1, 2 / 3, 1 / 3, 1 / 6, 1 / 6])


def test_in_the_reverse_curve_events_leave_before_tied_censorings():
    curve = KaplanMeier.of(EXIT, EVENT)
    reverse = curve.of_censoring()
    assert_allclose(reverse.survival, [1, 1, 2 / 3, 2 / 3, 0])
    # The two curves multiply to the share of subjects who are still followed.
    assert_allclose(curve.survival * reverse.survival, np.array([6, 5, 2, 1, 0]) / 6)


def test_product_limits_run_along_either_axis():
    hazard = discrete_hazard(np.array([[1.0, 1.0], [1.0, 0.0]]), np.array([[4.0, 2.0], [1.0, 0.0]]))
    assert_allclose(product_limit(hazard), [[1, 1], [3 / 4, 1 / 2], [0, 1 / 2]])
    assert_allclose(product_limit(hazard, axis=1), [[1, 3 / 4, 3 / 8], [1, 0, 0]])
