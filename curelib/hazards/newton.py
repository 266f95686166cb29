"""Guarded Newton steps, and the penalty that keeps coefficients finite."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats

# A coefficient on its way to infinity is held near this bound, where all but about exp(-15) of the
# likelihood it could gain has been gained. The wall is smooth (a fourth power), so it needs no
# active set, and it is exactly zero inside, so it leaves finite estimates alone.
BOUND = 15.0
WALL_STIFFNESS = 1e-5
MAX_STEP = 3.0
MAX_HALVINGS = 30
NEAR = 0.1
DAMPING = 1e-10


@dataclass(frozen=True)
class Penalty:
    """Half of `ridge` x coefficient^2, plus the wall beyond each `bound`."""

    ridge: Floats
    bound: Floats | float = BOUND

    @cached_property
    def _has_ridge(self) -> bool:
        return bool(self.ridge.any())

    def _is_zero(self, coefficients: Floats) -> bool:
        """The usual case, and worth a short cut in the EM's inner loop."""
        return not (self._has_ridge or np.count_nonzero(np.abs(coefficients) > self.bound))

    def _excess(self, coefficients: Floats) -> Floats:
        return np.copysign(np.maximum(np.abs(coefficients) - self.bound, 0.0), coefficients)

    def value(self, coefficients: Floats) -> float:
        if self._is_zero(coefficients):
            return 0.0
        squares = self._excess(coefficients) ** 2
        return float(self.ridge @ coefficients**2 / 2 + WALL_STIFFNESS * (squares @ squares) / 4)

    def gradient(self, coefficients: Floats) -> Floats:
        if self._is_zero(coefficients):
            return np.zeros(len(coefficients))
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


class NewtonStepper:
    """Newton steps on an objective minus a penalty, each halved until it rises.

    The curvature, which costs most, serves for up to `reuse` steps while the point stays near.
    """

    def __init__(self, penalty: Penalty, reuse: int = 1) -> None:
        self._penalty = penalty
        self._reuse = reuse
        self._uses_left = 0
        self._anchor = self._inverse = np.empty(0)

    def step(
        self,
        objective: Callable[[Floats], float],
        point: Floats,
        value: float,
        gradient: Floats,
        curvature: Callable[[], Floats],
    ) -> tuple[Floats, float]:
        """The new point, and the rise. The last three are the objective's at `point`."""
        penalty = self._penalty
        if not math.isfinite(gradient.sum()):  # a degenerate fit has overflowed
            return point, 0.0
        if not self._uses_left or np.count_nonzero(np.abs(point - self._anchor) > NEAR):
            self._inverse = damped_inverse(curvature() + penalty.curvature(point))
            self._anchor, self._uses_left = point, self._reuse
        self._uses_left -= 1
        gradient = gradient - penalty.gradient(point)
        step = self._inverse @ gradient
        if step @ step > MAX_STEP**2:
            step /= max(1.0, np.abs(step).max() / MAX_STEP)
        value -= penalty.value(point)
        # A rise below the objective's rounding error cannot be seen, so the last step is trusted.
        noise = 1e-14 * abs(value)
        for _ in range(MAX_HALVINGS):
            trial = point + step
            rise = objective(trial) - penalty.value(trial) - value
            if rise >= -noise:
                return trial, min(rise, float(gradient @ step))
            step /= 2
        return point, 0.0
