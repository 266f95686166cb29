"""Robust variances are those of a numerical jackknife, which refits with one centre reweighted."""

import numpy as np
import pytest

from curelib.hazards import cluster_scores, jackknife, product_integral
from curelib.result.parts import all_bin_multipliers
from tests.results import close
from tests.sampling.designs import CENTRES, FITS, design, estimates, numbers

STEP = 1e-3


def vector(refit, fit):
    """The vector that `fit.uncertainty` describes."""
    jumps = {
        each.name: (np.array(each.steps.times), np.diff(each.steps.cumulative_hazard, prepend=0))
        for each in refit.baselines
        if each.steps
    }
    values = [each.estimate for each in refit.coefficients]
    return np.concatenate([values, *all_bin_multipliers(fit, jumps)])


def influences(frame, model, options, fit):
    """For each centre, the derivatives of `numbers` and of `vector` in the log of its weights."""
    of_numbers, of_vector = [], []
    for centre in range(CENTRES):
        up, down = (
            estimates(
                frame.assign(weight=frame["weight"] * (1 + step * (frame["centre"] == centre))),
                model,
                options | {"variance": "none"},
            )
            for step in (STEP, -STEP)
        )
        of_numbers.append(numbers(up) - numbers(down))
        of_vector.append(vector(up, fit) - vector(down, fit))
    return np.array(of_numbers) / (2 * STEP), np.array(of_vector) / (2 * STEP)


@pytest.mark.parametrize("name", [name for name in FITS if name != "km_weighted"])
def test_errors_and_the_whole_covariance(name):
    data = design(name, weights="weight", cluster="centre")
    fit = estimates(*data)
    of_numbers, of_vector = influences(*data, fit)
    # Fine and Gray's formula is the derivative only as the censoring times grow dense.
    tolerance = 1e-2 if name == "fine_gray" else 1e-3
    expected = np.linalg.norm(of_numbers, axis=0)
    np.testing.assert_allclose(numbers(fit, "se"), expected, rtol=tolerance, atol=1e-8)
    if fit.hazards:
        assert fit.uncertainty.method == "sandwich"
        covariance = of_vector.T @ of_vector
        scale = np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        assert np.abs((fit.uncertainty.covariance - covariance) / scale).max() < 3 * tolerance


@pytest.mark.parametrize("name", ["cox_cure", "late_aalen_johansen"])
def test_the_batches_of_a_large_cohort_change_nothing(name, monkeypatch):
    data = design(name, weights="weight")
    whole = estimates(*data)
    monkeypatch.setattr(cluster_scores, "BATCH_CELLS", 2000)
    monkeypatch.setattr(product_integral, "BATCH_CELLS", 300)
    monkeypatch.setattr(jackknife, "CLUSTERS_PER_DELAY", 50)
    monkeypatch.setattr(jackknife, "HELD_CELLS", 7000)
    batched = estimates(*data)
    close(numbers(batched, "se"), numbers(whole, "se"), 1e-10)
    close(batched.uncertainty.covariance, whole.uncertainty.covariance, 1e-10)
