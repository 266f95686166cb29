"""Every block's derivatives against finite differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from curelib.hazards.block import Rows
from curelib.hazards.cox import CoxBlock
from curelib.hazards.efron import EfronBlock
from curelib.hazards.logistic import LogisticBlock
from curelib.hazards.newton import BOUND, Penalty
from curelib.hazards.patterns import CovariatePatterns

SIZE = 40


def tied_rows(rng):
    entry = rng.integers(0, 3, SIZE).astype(float)
    exit = entry + rng.integers(1, 5, SIZE)
    design = rng.normal(size=(7, 2))
    return Rows(entry, exit, rng.random(SIZE) < 0.6, rng.integers(0, 7, SIZE), design)


def make_block(kind, rng):
    rows, scale = tied_rows(rng), np.array([2.0, 0.5])
    if kind == "logistic":
        design = CovariatePatterns(rows.design, rows.pattern)
        return LogisticBlock(design, rows.event, np.array([3.0, -1]), scale, Penalty(np.zeros(3)))
    stratum = rng.integers(0, 2, SIZE) if kind == "stratified" else None
    return CoxBlock(rows, scale, Penalty(np.zeros(2)), stratum)


@pytest.fixture(params=["cox", "stratified", "logistic"])
def case(request):
    rng = np.random.default_rng(1)
    block, weights = make_block(request.param, rng), rng.uniform(0.1, 2, SIZE)
    start = block.start(weights)
    return block, start + rng.normal(0, 0.3, len(start)), weights


def test_score_is_the_gradient(case):
    block, theta, weights = case
    numeric = approx_fprime(theta, lambda at: weights @ block.evaluate(at).log_likelihood, 1e-7)
    score = block.evaluate(theta).score(weights)
    assert score == pytest.approx(numeric, abs=1e-4)
    by_row = block.row_scores(theta, np.arange(SIZE))
    assert weights @ by_row == pytest.approx(score[: block.coefficient_count])


def test_information_solves_with_minus_the_hessian(case):
    block, theta, weights = case
    hessian = approx_fprime(theta, lambda at: block.evaluate(at).score(weights), 1e-7)
    gradient = np.cos(np.arange(len(theta)))
    step = block.information(theta, weights).solve(gradient)
    assert -hessian @ step == pytest.approx(gradient, abs=1e-4)


def test_fit_ends_where_the_score_is_zero(case):
    block, theta, weights = case
    assert block.evaluate(block.fit(weights, theta)).score(weights) == pytest.approx(0, abs=1e-7)


def test_reported_values_map_back(case):
    block, theta, _ = case
    coefficients = theta[: block.coefficient_count]
    values, jacobian = block.to_reported(coefficients)
    assert block.from_reported(values) == pytest.approx(coefficients)
    assert jacobian @ coefficients == pytest.approx(values)


def test_efron_information_is_the_curvature_of_its_partial_likelihood():
    rng = np.random.default_rng(2)
    block = EfronBlock(tied_rows(rng), np.ones(2), Penalty(np.zeros(2)))
    weights = rng.integers(1, 4, SIZE).astype(float)
    theta = block.fit(weights)

    def gradient(at):
        return approx_fprime(at, lambda b: block.profile(b, weights).value, 1e-5)

    assert gradient(theta[:2]) == pytest.approx(0, abs=1e-3)
    curvature = -approx_fprime(theta[:2], gradient, 1e-4)
    assert block.information(theta, weights).coefficients == pytest.approx(curvature, rel=1e-3)


def test_a_group_without_events_is_held_near_the_bound():
    x = np.array([0.0, 0, 0, 1, 1])
    rows = Rows(np.zeros(5), np.array([1.0, 2, 3, 4, 4]), x == 0, np.arange(5), x[:, None])
    theta = CoxBlock(rows, np.ones(1), Penalty(np.zeros(1))).fit(np.ones(5))
    assert -BOUND - 1 < theta[0] < -BOUND
