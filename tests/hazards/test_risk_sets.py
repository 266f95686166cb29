import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from curelib.hazards.patterns import CovariatePatterns
from curelib.hazards.risk_sets import DENSE_CELLS, RiskSets


def random_sets(rng, rows, size, delayed):
    last = rng.integers(0, size + 1, rows)
    first = rng.integers(0, last + 1) if delayed else np.zeros_like(last)
    k = np.arange(size)
    return RiskSets(first, last, size), ((first[:, None] <= k) & (k < last[:, None])).astype(float)


def test_a_spell_is_at_risk_at_its_exit_but_not_at_its_entry():
    sets = RiskSets.at(np.array([1.0, 2.0, 3.0]), np.array([0.0, 1.0, 2.5]), np.array([2, 3, 2.8]))
    assert sets.sums(np.array([1.0, 10.0, 100.0])).tolist() == [1, 11, 10]
    assert sets.accumulate(np.array([1.0, 10.0, 100.0])).tolist() == [11, 110, 0]


@given(st.integers(0, 10_000), st.integers(1, 40), st.booleans(), st.sampled_from([0.1, 5, 30]))
def test_products_keep_their_digits_however_unequal_the_values(seed, size, delayed, spread):
    rng = np.random.default_rng(seed)
    sets, at_risk = random_sets(rng, 60, size, delayed)
    values, jumps = np.exp(rng.normal(0, spread, 60)), np.exp(rng.normal(0, spread, size))
    pattern, design = rng.integers(0, 4, 60), rng.uniform(1, 2, (4, 3))

    assert sets.sums(values) == pytest.approx(values @ at_risk, rel=1e-6, abs=0)
    assert sets.accumulate(jumps) == pytest.approx(at_risk @ jumps, rel=1e-6, abs=0)
    moments = sets.moments(values, CovariatePatterns(design, pattern))[1]
    assert moments == pytest.approx(at_risk.T @ (values[:, None] * design[pattern]), rel=1e-6)
    factors = sets.factors(values, jumps)
    assert factors.cover @ factors.to_nodes(jumps) == pytest.approx(at_risk @ jumps, rel=1e-6)


@pytest.mark.parametrize("delayed", [False, True])
def test_moments_with_too_many_patterns_for_a_dense_table(delayed):
    rng = np.random.default_rng(1)
    sets, at_risk = random_sets(rng, 500, 100, delayed)
    values, design = rng.uniform(1, 2, 500), rng.normal(size=(500, 3))
    assert sets.size * len(design) > DENSE_CELLS
    moments = sets.moments(values, CovariatePatterns(design))[1]
    assert moments == pytest.approx(at_risk.T @ (values[:, None] * design))


def test_a_light_early_risk_set_survives_a_heavy_late_entrant():
    sets = RiskSets(np.array([0, 1]), np.array([1, 2]), 2)
    assert sets.sums(np.array([1e-20, 1.0])).tolist() == [1e-20, 1.0]
