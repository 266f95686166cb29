import numpy as np
import pytest
from scipy.special import logsumexp

import curelib
from curelib.estimators.missing_times import posterior
from curelib.estimators.missing_times.candidates import CandidateTimes
from curelib.estimators.missing_times.survival_matrix import SurvivalMatrix
from tests.estimators.missing_times.cohorts import untimed_cohort
from tests.results import column

SUBJECTS, TIMES = 1500, 20 * posterior.BLOCK


def problem(causes, spread, total_hazard):
    rng = np.random.default_rng(causes)
    jumps = rng.exponential(total_hazard / TIMES, (TIMES, causes))
    risks = np.exp(spread * rng.standard_normal((SUBJECTS, causes)))
    last = rng.integers(1, TIMES + 1, SUBJECTS)
    last[:2] = 1, TIMES
    first = rng.integers(0, last) * (rng.random(SUBJECTS) < 0.5)
    windows = CandidateTimes(1, np.arange(SUBJECTS), np.arange(TIMES, dtype=float), first, last)
    return SurvivalMatrix(risks, jumps.cumsum(axis=0)), np.log(jumps[:, 0]), windows


@pytest.mark.parametrize(
    ("causes", "spread", "total_hazard"),
    [(2, 0.0, 1), (2, 0.7, 1), (1, 4.0, 5), (3, 2.0, 20), (12, 2.0, 1)],
    ids=["no covariates", "usual", "survival underflows", "extreme", "high rank"],
)
def test_the_operator_is_the_matrix_of_weights(causes, spread, total_hazard):
    survival, log_jumps, windows = problem(causes, spread, total_hazard)
    inside = (windows.first[:, None] <= windows.times) & (windows.times < windows.last[:, None])
    logs = np.where(inside, log_jumps - survival.risks @ survival.cumulative.T, -np.inf)
    log_sums = logsumexp(logs, axis=1)
    weights = np.exp(logs - log_sums[:, None])

    assert SUBJECTS * TIMES > posterior.DIRECT_CELLS
    found = posterior.CandidateWeights(survival, log_jumps, windows, lambda: None)
    rng = np.random.default_rng(0)
    by_time, by_subject = rng.random((TIMES, 3)), rng.random((SUBJECTS, 3))
    assert found.log_sums == pytest.approx(log_sums, abs=posterior.ACCURACY)
    assert found.mean(by_time) == pytest.approx(weights @ by_time, abs=posterior.ACCURACY)
    assert found.total(by_subject) == pytest.approx(weights.T @ by_subject, abs=posterior.ACCURACY)


def test_usual_survival_has_thin_and_accurate_factors():
    survival = problem(2, 0.7, 1)[0]
    factors = survival.factorise()
    assert factors.by_time.shape[1] < TIMES / 10
    error = factors.by_subject @ factors.by_time.T - np.exp(-survival.risks @ survival.cumulative.T)
    assert np.abs(error).max() < 1e-9


def test_a_fit_by_factors_is_the_fit_by_formula(monkeypatch):
    frame, model = untimed_cohort(1500, lower=0.3)
    direct = curelib.fit(frame, model)
    monkeypatch.setattr(posterior, "DIRECT_CELLS", 0)
    factored = curelib.fit(frame, model)
    assert factored.document.log_likelihood == pytest.approx(
        direct.document.log_likelihood, abs=1e-7
    )
    for field in ("estimate", "se"):
        assert column(factored, field) == pytest.approx(column(direct, field), abs=1e-6)
