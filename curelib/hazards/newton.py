"""Guarded Newton steps, and the penalty that keeps coefficients finite."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats

# A coefficient on its way to infinity is held near this bound, where all but about exp(-15) of the
# likelihood it could gain has been gained. The barrier that holds it is smooth (a fourth power),
# so it needs no active set. It is exactly zero inside the bound, so finite estimates are unchanged.
BOUND = 15.0
WALL_STIFFNESS = 1e-5
MAX_STEP = 3.0
MAX_HALVINGS = 30
REUSE_DISTANCE = 0.1  # a Hessian is computed afresh once a parameter has moved this far
DAMPING = 1e-10


@dataclass(frozen=True)
class Penalty:
    """The sum of `ridge` x coefficient^2 / 2, plus a quartic barrier beyond each `bound`."""

    ridge: Floats
    bound: Floats | float = BOUND

    @cached_property
    def _has_ridge(self) -> bool:
        return bool(self.ridge.any())

    def _is_zero(self, coefficients: Floats) -> bool:
        """Whether no penalty applies. That is usual, so the EM's inner loop checks it first."""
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


def joint_penalty(penalties: Sequence[Penalty]) -> Penalty:
    """The penalty on the coefficients of several blocks, placed end to end."""
    bounds = (np.full(len(each.ridge), each.bound) for each in penalties)
    return Penalty(
        np.concatenate([np.empty(0), *(each.ridge for each in penalties)]),
        np.concatenate([np.empty(0), *bounds]),
    )


def damped_inverse(matrix: Floats) -> Floats:
    """The inverse of a symmetric matrix, or of each in a stack, with eigenvalues made positive."""
    values, vectors = np.linalg.eigh(matrix)
    values = np.abs(values)
    floor = np.maximum(DAMPING, 1e-15 * values.max(axis=-1, initial=0.0, keepdims=True))
    inverse: Floats = (vectors / np.maximum(values, floor)[..., None, :]) @ vectors.mT
    return inverse


class NewtonStepper:
    """Maximises objective(point) - penalty(point), by Newton steps with step halving.

    The Hessian is the costliest part, so it is reused for up to `reuse` steps while the point moves
    little. `invert` can take advantage of its structure.
    """

    def __init__(
        self,
        penalty: Penalty,
        reuse: int = 1,
        invert: Callable[[Floats], Floats] = damped_inverse,
    ) -> None:
        self.penalty = penalty
        self._invert = invert
        self._reuse = reuse
        self._uses_left = 0
        self._hessian_point = self._inverse = np.empty(0)

    def step(
        self,
        objective: Callable[[Floats], float],
        point: Floats,
        value: float,
        gradient: Floats,
        curvature: Callable[[], Floats],
    ) -> tuple[Floats, float]:
        """Take one step, and return the new point and the rise in the penalised objective.

        `value`, `gradient` and `curvature` (minus the Hessian) are those of `objective` at `point`,
        without the penalty.
        """
        penalty = self.penalty
        if not math.isfinite(gradient.sum()):  # a degenerate fit has overflowed
            return point, 0.0
        if not self._uses_left or np.count_nonzero(
            np.abs(point - self._hessian_point) > REUSE_DISTANCE
        ):
            self._inverse = self._invert(curvature() + penalty.curvature(point))
            self._hessian_point, self._uses_left = point, self._reuse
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
