"""Conjugate gradients for many right-hand sides, which SciPy's solver takes only one at a time."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.blas import dgemm

from curelib.base.arrays import Floats

MAX_ITERATIONS = 500


class NotPositiveDefiniteError(ArithmeticError):
    """The matrix has a direction of negative or vanishing curvature."""


def solve(
    times: Callable[[Floats], Floats], right: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """X, and the residual `right` - A X with every column shorter than `tolerance`.

    The columns share one search space (block conjugate gradients), so directions that slow them
    all down are found once. `times` multiplies by A.
    """
    solution, residual = np.zeros(right.shape, order="F"), right.copy(order="F")
    directions = residual
    for _ in range(MAX_ITERATIONS):
        if np.einsum("ij,ij->j", residual, residual).max(initial=0.0) < tolerance**2:
            return solution, residual
        directions = _orthonormal(directions, tolerance / 10)
        images = times(directions)
        values, vectors = np.linalg.eigh(directions.T @ images)
        if values[0] <= 0:
            raise NotPositiveDefiniteError
        inverse = (vectors / values) @ vectors.T
        lengths = inverse @ (directions.T @ residual)
        solution = _add_product(solution, directions, lengths)
        residual = _add_product(residual, images, -lengths)
        overlap = inverse @ (images.T @ residual)
        del images  # it has a row for every jump
        directions = _add_product(residual.copy(order="F"), directions, -overlap)
    raise NotPositiveDefiniteError


def _orthonormal(vectors: Floats, negligible: float) -> Floats:
    """A basis of the columns, less the combinations that are already short enough."""
    squares, combinations = np.linalg.eigh(vectors.T @ vectors)
    kept = squares > max(negligible**2, 1e-13 * squares[-1])
    return dgemm(1.0, vectors, combinations[:, kept] / np.sqrt(squares[kept]))


def _add_product(total: Floats, vectors: Floats, combinations: Floats) -> Floats:
    """`total` + `vectors` @ `combinations`, in place if `total` is stored by column."""
    return dgemm(1.0, vectors, combinations, 1.0, total, overwrite_c=True)
