from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curelib.hazards import parametric
from curelib.hazards.block import Rows
from curelib.hazards.families import choose_knots, family
from curelib.hazards.newton import BOUND
from curelib.hazards.parametric import ParametricBlock
from tests.hazards.examples import EXAMPLES

CENTRE, SCALE, NO_RIDGE = np.array([50.0, 0.0]), np.array([10.0, 1.0]), np.zeros(2)
NONE = np.zeros(0)


def sample(n=300, seed=0):
    """Log-logistic times with delayed entry, shared covariate patterns and uneven weights."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([rng.standard_normal(20), np.arange(20) % 2])
    pattern = rng.integers(20, size=n)
    time = np.exp(0.8 + 0.5 * rng.logistic(size=n) + design[pattern] @ [0.3, -0.4])
    entry = rng.exponential(0.7, n) * (rng.random(n) < 0.5)
    end, seen = entry + rng.uniform(1, 10, n), time > entry
    rows = Rows(
        entry[seen], np.minimum(time, end)[seen], (time <= end)[seen], pattern[seen], design
    )
    return rows, rng.choice([0.0, 1e-12, 0.4, 1.0, 2.0], len(rows))


def plain_rows(exit, event, entry=None):
    entry = np.zeros(len(exit)) if entry is None else np.array(entry, float)
    pattern = np.zeros(len(exit), int)
    return Rows(entry, np.array(exit, float), np.array(event, bool), pattern, np.zeros((1, 0)))


def block_of(name, rows, ridge=NO_RIDGE):
    knots = choose_knots(name, rows.exit[rows.event], EXAMPLES["piecewise"][0])
    return ParametricBlock(family(name, knots), rows, CENTRE, SCALE, ridge)


def example(name, rows):
    knots, parameters = EXAMPLES[name]
    block = ParametricBlock(family(name, knots), rows, CENTRE, SCALE, NO_RIDGE)
    return block, np.array([*parameters, 0.004, -0.3])


def jacobian(function, point, step=1e-4):
    moves = np.eye(len(point)) * step
    return np.array([function(point + move) - function(point - move) for move in moves]).T / (
        2 * step
    )


@pytest.mark.parametrize("name", EXAMPLES)
def test_likelihood_is_that_of_the_reported_parameters(name):
    rows, _ = sample()
    block, values = example(name, rows)
    baseline, parameters = family(name, EXAMPLES[name][0]), values[:-2]
    lp = ((rows.design * SCALE + CENTRE) @ values[-2:])[rows.pattern]
    expected = (
        rows.event * baseline.log_hazard(parameters, rows.exit, lp)
        - baseline.cumulative_hazard(parameters, rows.exit, lp)
        + baseline.cumulative_hazard(parameters, rows.entry, lp)
    )
    theta = block.from_reported(values)
    assert_allclose(block.evaluate(theta).log_likelihood, expected, atol=1e-11)
    assert_allclose(block.to_reported(theta)[0], values, atol=1e-12)


def check_derivatives(block, theta, weights):
    by_row = jacobian(lambda at: block.evaluate(at).log_likelihood, theta)
    assert_allclose(block.evaluate(theta).score(weights), weights @ by_row, 1e-6, 1e-4)
    assert_allclose(block.row_scores(theta, np.array([7, 2, 9])), by_row[[7, 2, 9]], 1e-6, 1e-6)
    hessian = jacobian(lambda at: block.evaluate(at).score(weights), theta)
    assert_allclose(block.information(theta, weights).coefficients, -hessian, 1e-5, 1e-4)
    numeric = jacobian(lambda at: block.to_reported(at)[0], theta)
    assert_allclose(block.to_reported(theta)[1], numeric, atol=1e-7)


@pytest.mark.parametrize("name", EXAMPLES)
def test_derivatives_agree_with_differences(name):
    rows, weights = sample()
    block, values = example(name, rows)
    check_derivatives(block, block.from_reported(values), weights)


@pytest.mark.parametrize(
    ("name", "shape"),
    [("gompertz", 0.0), ("gompertz", -0.8), *(("gengamma", q) for q in (0.0, 1e-7, -0.01, -1.5))],
)
def test_derivatives_hold_around_a_shape_of_zero(name, shape):
    rows, weights = sample()
    block, values = example(name, rows)
    values[-3] = shape
    check_derivatives(block, block.from_reported(values), weights)


def test_exponential_by_hand():
    # Weighted events 1 + 0.5 over weighted exposure 2 + 0.5 x 3 + 2 x 2.
    rows, weights = plain_rows([2, 4, 5], [1, 1, 0], entry=[0, 1, 3]), np.array([1, 0.5, 2])
    block = ParametricBlock(family("exponential"), rows, NONE, NONE, NONE)
    theta = block.fit(weights)
    assert_allclose(block.to_reported(theta)[0], [np.log(0.2)])
    assert_allclose(block.information(theta, weights).coefficients, [[1.5]])


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_time_unit_changes_nothing(name):
    rows, _ = sample()
    weights, unit = np.ones(len(rows)), 3e7
    block = block_of(name, rows)
    long = replace(rows, entry=rows.entry * unit, exit=rows.exit * unit)
    knots = choose_knots(name, long.exit[long.event], np.multiply(block.family.knots, unit))
    other = ParametricBlock(family(name, knots), long, CENTRE * 1e6, SCALE * 1e6, NO_RIDGE)
    theta = block.fit(weights)
    assert np.abs(block.evaluate(theta).score(weights)).max() < 1e-5
    assert_allclose(other.fit(weights), theta, atol=1e-6)
    shift = rows.event.sum() * np.log(unit)
    assert other.log_likelihood(theta, weights) + shift == pytest.approx(
        block.log_likelihood(theta, weights)
    )


def test_a_weight_counts_as_copies_of_the_row():
    rows, _ = sample()
    counts = np.arange(len(rows)) % 3
    copy = np.repeat(np.arange(len(rows)), counts)
    copies = Rows(
        rows.entry[copy], rows.exit[copy], rows.event[copy], rows.pattern[copy], rows.design
    )
    weighted, copied = block_of("gengamma", rows), block_of("gengamma", copies)
    assert_allclose(
        weighted.to_reported(weighted.fit(counts * 1.0))[0],
        copied.to_reported(copied.fit(np.ones(len(copy))))[0],
        atol=1e-6,
    )


def test_ridge_shrinks_only_the_coefficients():
    rows, _ = sample()
    weights = np.ones(len(rows))
    theta = block_of("exponential", rows, ridge=np.full(2, 1e9)).fit(weights)
    assert_allclose(theta[1:], 0, atol=1e-6)
    rate = np.exp(block_of("exponential", rows).to_reported(theta)[0][0])
    assert rate == pytest.approx(rows.event.sum() / (rows.exit - rows.entry).sum(), 1e-5)


def test_an_interval_without_events_is_held_at_the_wall():
    rows = plain_rows([0.5, 0.8, 2.0, 3.5, 6.0], [1, 1, 0, 1, 0])
    block = ParametricBlock(family("piecewise", [1, 3]), rows, NONE, NONE, NONE)
    log_rate, empty, last = block.to_reported(block.fit(np.ones(5)))[0]
    assert -BOUND - 1 < empty < -BOUND
    assert_allclose(np.exp([log_rate, log_rate + last]), [2 / 4.3, 1 / 3.5], 1e-5)


def test_steep_hazards_of_old_age_stay_inside_the_wall():
    ages = 85 + 4 * np.log(np.random.default_rng(1).exponential(size=2000))
    rows = plain_rows(ages, np.ones(2000))
    for name in ("gompertz", "weibull", "lognormal", "rp2"):
        block = ParametricBlock(family(name, choose_knots(name, ages)), rows, NONE, NONE, NONE)
        theta = block.fit(np.ones(2000))
        assert (np.abs(theta) < block.penalty.bound).all()
        assert np.abs(block.evaluate(theta).score(np.ones(2000))).max() < 1e-4


@pytest.mark.parametrize("name", ["weibull", "gompertz", "lognormal", "gengamma", "rp3"])
@pytest.mark.parametrize("value", [-900.0, 900.0, np.nan])
def test_a_wild_theta_is_impossible_without_a_warning(name, value):
    rows, weights = sample()
    block = block_of(name, rows)
    assert not block.log_likelihood(np.full(block.coefficient_count, value), weights) > -1e3


def test_starts_compared_on_a_sample_lead_to_the_same_maximum(monkeypatch):
    rows, _ = sample(1500)
    weights = np.ones(len(rows))
    expected = {name: block_of(name, rows).fit(weights) for name in ("gengamma", "rp4")}
    monkeypatch.setattr(parametric, "SEARCH_ROWS", 200)
    for name, theta in expected.items():
        assert_allclose(block_of(name, rows).fit(weights), theta, atol=1e-5)


def test_a_spline_whose_best_curve_is_infinitely_high_and_flat_reaches_the_wall():
    # A hazard of 3 / t^2 after late entry falls faster than any straight log H0 allows.
    rng = np.random.default_rng(0)
    entry = rng.uniform(1, 3, 400)
    time = 1 / np.maximum(1 / entry - rng.exponential(size=400) / 3, 1e-9)
    rows, weights = plain_rows(np.minimum(time, 50), time < 50, entry), np.ones(400)
    knots = choose_knots("rp1", time[time < 50])
    block = ParametricBlock(family("rp1", knots), rows, NONE, NONE, NONE)
    theta = block.fit(weights)
    assert theta[1] < -BOUND
    assert np.abs(block.evaluate(theta).score(weights)).max() < 1e-3
