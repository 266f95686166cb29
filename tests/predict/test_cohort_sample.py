"""A sampled average is as near to the exact one as it says."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.predict import cost, predict
from tests import cohorts
from tests.predict.documents import table

QUERY = {"times": [1, 5], "contrast": {"arm": "treated"}}


@pytest.fixture(scope="module")
def document():
    frame, model = cohorts.competing_risks(150, formula="x + z + arm")
    return curelib.fit(frame.assign(z=np.sin(np.arange(150.0))), model).document


def skewed_cohort(size):
    rng = np.random.default_rng(4)
    arm = rng.choice(["control", "treated"], size)
    return pd.DataFrame(
        {"x": rng.lognormal(size=size) - 2, "z": rng.normal(0, 3, size), "arm": arm}
    )


def probabilities(answer):
    outcomes = (answer, answer.contrast.alternative, answer.contrast.difference)
    curves = [each for one in outcomes for each in (one, one.intervals.lower, one.intervals.upper)]
    return np.array([table(one.occupancy) for one in curves])


def test_the_stated_error_bounds_estimates_and_limits(document, monkeypatch):
    cohort = skewed_cohort(2500)
    monkeypatch.setattr(cost, "FIRST_SECONDS", 100.0)
    exact = predict(document, QUERY, cohort)
    assert exact.approximation is None
    monkeypatch.setattr(cost, "FIRST_SECONDS", 0.0)
    monkeypatch.setattr(cost, "FEWEST_ROWS", 512)
    sampled = predict(document, QUERY, cohort)
    error = np.abs(probabilities(sampled) - probabilities(exact)).max()
    assert 0 < error < sampled.approximation.error < 0.001
    assert sampled.approximation.interval_rows < len(cohort)
    assert predict(document, QUERY, cohort[::-1]) == sampled


def test_an_error_that_the_time_limit_leaves_too_large_is_a_warning(document, monkeypatch):
    monkeypatch.setattr(cost, "FEWEST_ROWS", 64)
    monkeypatch.setattr(cost, "SAMPLE_SHARE", 0.0)
    answer = predict(document, QUERY | {"intervals": False}, skewed_cohort(5000))
    assert answer.approximation.error > 0.001
    assert "cohort_sampled" in [one.code for one in answer.warnings]
