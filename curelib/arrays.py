"""The array types used throughout the engine."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """Entry k is the sum of the values whose index is k."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)
