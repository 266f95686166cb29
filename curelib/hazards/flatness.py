"""Coefficients that the likelihood does not pin down, and the information without them."""

import numpy as np

from curelib.base.arrays import Bools, Floats

# A coefficient is unbounded when even complete data would leave it this variance, on the scale on
# which 1 is a sizeable effect. Finite estimates stay far below; infinite ones reach about 1e5.
UNBOUNDED_VARIANCE = 1e3
FLAT = 1e-2  # an eigenvalue of the information


def is_unbounded(inverse: Floats, inflation: Floats) -> Bools:
    """By coefficient, from the inverse information and the variance inflation factors."""
    return np.diag(inverse) / inflation > UNBOUNDED_VARIANCE


def free_basis(information: Floats, unbounded: Bools) -> tuple[Floats, bool]:
    """B such that B B' is the inverse information, and whether the likelihood is concave.

    A direction that runs to infinity is held fixed; finite contrasts within it stay free.
    """
    values, vectors = np.linalg.eigh(information)
    held = (values < FLAT) & ((vectors[unbounded] ** 2).sum(axis=0) > 0.5)
    free = ~held & (values > 0)
    return vectors[:, free] / np.sqrt(values[free]), bool((held | free).all())


def held_inverse(information: Floats, unbounded: Bools) -> Floats:
    basis = free_basis(information, unbounded)[0]
    return basis @ basis.T
