import numpy as np
import pytest

from curelib.base.arrays import order_by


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


def test_order_by_takes_no_rows():
    assert order_by([np.empty(0), np.empty(0)], 0).size == 0
