"""Finds coefficients that run to infinity, and inverts the information with them held fixed."""

import numpy as np

from curelib.base.arrays import Bools, Floats
from curelib.hazards.block import Block
from curelib.hazards.newton import damped_inverse

# A coefficient is unbounded when even complete data would leave it this variance, on the scale on
# which 1 is a sizeable effect. Finite estimates stay far below; infinite ones reach about 1e5.
UNBOUNDED_VARIANCE = 1e3
FLAT = 1e-2  # the likelihood is flat where an eigenvalue of the information is below this


def is_unbounded(inverse: Floats, inflation: Floats) -> Bools:
    """Which coefficients run to infinity, judged by the inverse information.

    Variances are divided by their `inflation` factors, so that collinearity is not mistaken for it.
    """
    return np.diag(inverse) / inflation > UNBOUNDED_VARIANCE


def unbounded_coefficients(
    block: Block, theta: Floats, weights: Floats, inverse: Floats, inflation: Floats
) -> Bools:
    """Which of a block's coefficients run to infinity, given its inverse penalised information.

    Subjects with small case weights carry little information, yet their coefficient may be finite.
    It counts as unbounded only if the likelihood is flat without the case weights too.
    """
    flat = is_unbounded(inverse, inflation)
    if block.case_weights is None or not flat.any():
        return flat
    information = block.information(theta, block.frequencies(weights)).coefficients
    curvature = block.penalty.curvature(theta[: block.coefficient_count])
    return flat & is_unbounded(damped_inverse(information + curvature), inflation)


def free_basis(information: Floats, unbounded: Bools) -> tuple[Floats, bool]:
    """A matrix B such that B B' is the inverse information, and whether the fit is concave.

    A direction that runs to infinity is held fixed, but finite contrasts within it stay free.
    """
    values, vectors = np.linalg.eigh(information)
    held = (values < FLAT) & ((vectors[unbounded] ** 2).sum(axis=0) > 0.5)
    free = ~held & (values > 0)
    return vectors[:, free] / np.sqrt(values[free]), bool((held | free).all())


def held_inverse(information: Floats, unbounded: Bools) -> Floats:
    """The inverse information, with the directions that run to infinity held fixed."""
    basis = free_basis(information, unbounded)[0]
    return basis @ basis.T
