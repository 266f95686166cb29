"""Guarded Newton steps, and the penalty that keeps coefficients finite."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curelib.arrays import Floats

# A coefficient on its way to infinity is held near this bound, where all but about exp(-15) of the
# likelihood it could gain has been gained. The wall is smooth (a fourth power), so it needs no
# active set, and it is exactly zero inside, so it leaves finite estimates alone.
BOUND = 15.0
WALL_STIFFNESS = 1e-5
MAX_STEP = 3.0
MAX_HALVINGS = 30
DAMPING = 1e-10


@dataclass(frozen=True)
class Penalty:
    """Half of `ridge` x coefficient^2, plus the soft wall beyond each `bound`."""

    ridge: Floats
    bound: Floats | float = BOUND

    def _excess(self, coefficients: Floats) -> Floats:
        return np.copysign(np.maximum(np.abs(coefficients) - self.bound, 0.0), coefficients)

    def value(self, coefficients: Floats) -> float:
        squares = self._excess(coefficients) ** 2
        return float(self.ridge @ coefficients**2 / 2 + WALL_STIFFNESS * (squares @ squares) / 4)

    def gradient(self, coefficients: Floats) -> Floats:
        return self.ridge * coefficients + WALL_STIFFNESS * self._excess(coefficients) ** 3

    def curvature(self, coefficients: Floats) -> Floats:
        """The Hessian, as a matrix."""
        return np.diag(self.ridge + 3 * WALL_STIFFNESS * self._excess(coefficients) ** 2)


def damped_inverse(matrix: Floats) -> Floats:
    """The inverse of a symmetric matrix after its eigenvalues are made safely positive."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.abs(values)
    floor = max(DAMPING, 1e-15 * values.max(initial=0.0))
    inverse: Floats = (vectors / np.maximum(values, floor)) @ vectors.T
    return inverse


def ascend(
    objective: Callable[[Floats], float],
    point: Floats,
    value: float,
    gradient: Floats,
    curvature: Floats,
    penalty: Penalty,
) -> tuple[Floats, float]:
    """Take a Newton step on objective - penalty, halved until it rises; return it and the rise.

    `value`, `gradient` and `curvature` (minus the Hessian) are the objective's at `point`.
    """
    gradient = gradient - penalty.gradient(point)
    step = damped_inverse(curvature + penalty.curvature(point)) @ gradient
    step /= max(1.0, np.abs(step).max(initial=0.0) / MAX_STEP)
    value -= penalty.value(point)
    # A rise below the rounding error of the objective cannot be seen, so the last step is trusted.
    noise = 1e-14 * abs(value)
    for _ in range(MAX_HALVINGS):
        trial = point + step
        rise = objective(trial) - penalty.value(trial) - value
        if rise >= -noise:
            return trial, min(rise, float(gradient @ step))
        step /= 2
    return point, 0.0
