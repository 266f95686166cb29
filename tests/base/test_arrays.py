import numpy as np
import pytest

from curelib.base.arrays import is_every_position, order_by, total_before


@pytest.mark.parametrize(
    "levels",
    [(3, 2, 4), (5, 10**9, 2), (150,) * 12],
    ids=["ties remain", "one key settles all", "codes would overflow"],
)
def test_order_by_is_the_stable_lexicographic_order(levels):
    rng = np.random.default_rng(1)
    keys = [rng.integers(count, size=400) / 7 for count in levels]
    keys[0][::9] = np.nan
    assert np.array_equal(order_by(keys, 400), np.lexsort(keys[::-1]))


@pytest.mark.parametrize("few_times", [0, 3])
def test_total_before_leaves_out_a_moment_at_the_time_itself(monkeypatch, few_times):
    monkeypatch.setattr("curelib.base.arrays.FEW_TIMES", few_times)
    times, moments = np.array([0.0, 2.0, 9.0]), np.array([3.0, 1.0, 2.0])
    assert total_before(times, moments).tolist() == [0, 1, 3]
    assert total_before(times, moments, np.array([1.0, 0.5, 2.0])).tolist() == [0, 0.5, 3.5]


@pytest.mark.parametrize(
    ("index", "expected"),
    [([0, 1, 2], True), ([0, 2, 1], False), ([0, 0, 2], False), ([0, 1], False)],
)
def test_is_every_position(index, expected):
    assert is_every_position(np.array(index), 3) is expected


def test_order_by_takes_no_rows():
    assert order_by([np.empty(0), np.empty(0)], 0).size == 0
