"""The random pieces of the E-step, against what they must leave unchanged."""

import numpy as np
import pytest
from scipy.signal import lfilter

from curelib.estimators.monte_carlo import sampling
from curelib.estimators.monte_carlo.iteration import mean_error
from curelib.estimators.monte_carlo.smoothed_baseline import SmoothedBaseline


def test_resampling_from_three_candidates_reaches_the_target():
    """The target is Beta(4, 1) in each dimension. One round of weighting falls far short."""
    rng, subjects, kept, means = np.random.default_rng(1), np.arange(2000), None, []
    for _ in range(150):
        points = sampling.hypercube(rng, subjects % 2, 3, 2, kept)
        assert np.diff(np.sort(points, axis=1), axis=1).max() < 2 / 3
        kept = points[subjects, sampling.choose(rng, points.prod(axis=2) ** 3)]
        means.append(kept.mean())
    assert means[0] < 0.75
    assert np.mean(means[-50:]) == pytest.approx(4 / 5, abs=0.003)


def test_thinning_keeps_sums_and_expectations():
    row = np.array([0.0, 0.01, 0.1, 0.3, 0.0, 0.25, 0.04, 0.1])
    weights = np.tile(row, (20_000, 1))
    thinned = sampling.thin(np.random.default_rng(1), weights, np.full(len(weights), 3.0))
    assert np.count_nonzero(thinned, axis=1).max() == 3
    assert thinned.sum(axis=1) == pytest.approx(np.full(len(weights), 0.8))
    assert thinned.mean(axis=0) == pytest.approx(row, abs=0.003)
    assert (sampling.thin(np.random.default_rng(1), row[None], np.array([6.0])) == row).all()


def test_a_smoothed_baseline_is_events_over_time_at_risk():
    """Five subjects: events at 1, 2, 4 and 7, and one censored at 9."""
    times, at_risk = np.array([1.0, 2, 4, 7]), np.array([5.0, 4, 3, 2])
    baseline = SmoothedBaseline(times, 1 / at_risk, np.ones(4), last_seen=9.0)
    assert np.exp(baseline.log_hazard(np.array([0.5, 2, 7, 10]), 0.0)) == pytest.approx(
        [2 / 9, 2 / 9, 2 / 12, 2 / 12]
    )
    assert baseline.cumulative(np.array([1.0, 7, 9, 12]), 0.0) == pytest.approx(
        [2 / 9, 4 / 9 + 5 / 6, 4 / 9 + 5 / 6, 4 / 9 + 8 / 6]
    )


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_the_error_of_a_mean_allows_for_correlation(correlation):
    noise = np.random.default_rng(1).standard_normal((100, 2000))
    series = lfilter([1], [1, -correlation], noise, axis=0)[-50:]
    assert mean_error(series).mean() == pytest.approx(series.mean(axis=0).std(), rel=0.15)
