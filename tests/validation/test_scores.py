"""The scores by hand, and their errors against a numerical jackknife."""

from dataclasses import replace

import numpy as np
import pytest

from curelib.validation.score_tables import ScoredHorizon
from curelib.validation.scores import HorizonScorer, Outcomes, risk_groups


def outcomes_of(time, cause, weights=None):
    cause = np.array(cause)
    weights = np.ones(len(cause)) if weights is None else weights
    return Outcomes(np.array(time, dtype=float), cause > 0, cause == 1, weights)


def test_six_subjects_by_hand():
    # At time 2 the event leaves first, so one of four is censored: later weights are 4/3.
    scorer = HorizonScorer(outcomes_of([1, 2, 2, 3, 5, 6], [1, 2, 0, 1, 1, 0]), 4.0)
    risks = np.array([0.8, 0.4, 0.9, 0.4, 0.5, 0.1])
    assert scorer.observed().value == pytest.approx(7 / 18)
    assert scorer.null_brier().value == pytest.approx(7 / 18 * 11 / 18)
    squares = 0.2**2 + 0.4**2 + 4 / 3 * (0.6**2 + 0.5**2 + 0.1**2)
    assert scorer.brier(risks).value == pytest.approx(squares / 6)
    concordant = 11 / 3 + 4 / 3 * (1 / 2 + 4 / 3)
    assert scorer.auc(risks).value == pytest.approx(concordant / (7 / 3 * 11 / 3))


def test_follow_up_that_stops_at_the_horizon_reaches_it():
    outcomes = outcomes_of([1, 5, 5, 5], [1, 1, 0, 0])
    scorer = HorizonScorer(outcomes, 5.0)
    assert scorer.is_followed
    assert scorer.brier(np.array([1, 1, 0.5, 0.5])).value == pytest.approx(0.125)
    assert not HorizonScorer(outcomes, 5.1).is_followed


@pytest.mark.parametrize("name", ["observed", "null_brier", "brier", "auc"])
def test_influences_are_the_derivatives_in_the_log_weights(name):
    rng = np.random.default_rng(1)
    outcomes = outcomes_of(rng.integers(1, 9, 40), rng.integers(0, 3, 40), rng.uniform(0.2, 3, 40))
    arguments = [rng.random(40).round(1)] if name in ("brier", "auc") else []

    def statistic(change):
        changed = replace(outcomes, weights=outcomes.weights * np.exp(change))
        return getattr(HorizonScorer(changed, 6.0), name)(*arguments)

    slopes = [(statistic(step).value - statistic(-step).value) / 2e-5 for step in 1e-5 * np.eye(40)]
    assert statistic(0.0).influence == pytest.approx(slopes, abs=1e-9)


def test_equal_risks_share_a_group():
    risks = np.array([0.1, 0.2, 0.2, 0.2, 0.3, 0.4])
    assert [one.tolist() for one in risk_groups(risks, np.ones(6), 3)] == [[0, 1, 2, 3], [4, 5]]


def test_a_group_without_events_has_the_exact_binomial_limit():
    horizon = ScoredHorizon("Ill", 1.0, outcomes_of([2] * 10, [0] * 10), None)
    (group,) = horizon.calibration(np.full(10, 0.1), 5)
    assert (group.observed, group.lower) == (0, 0)
    assert group.upper == pytest.approx(1 - 0.025**0.1)
    assert horizon.scores(np.full(10, 0.1)).auc is None
