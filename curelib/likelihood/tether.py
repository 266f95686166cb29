"""A quadratic penalty that holds one function of a block's coefficients near a target."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.newton import Penalty

Quantity = Callable[[Floats], tuple[float, Floats]]  # coefficients -> a value and its gradient


@dataclass(frozen=True, kw_only=True)
class TetheredPenalty(Penalty):
    """The block's own penalty, plus `stiffness` x (quantity - target)^2 / 2.

    The penalised maximum is also the highest point among those with its own value of the quantity.
    It is therefore an exact point of the profile likelihood, although it falls short of the target.
    """

    quantity: Quantity
    target: float
    stiffness: float

    def tension(self, coefficients: Floats) -> tuple[float, Floats]:
        """The tether's own value and gradient."""
        value, gradient = self.quantity(coefficients)
        pull = self.stiffness * (value - self.target)
        return pull * (value - self.target) / 2, pull * gradient

    def within(self, joint: Penalty, own: slice) -> "TetheredPenalty":
        """The same tether in a penalty on several blocks, where this block's part is `own`."""

        def quantity(coefficients: Floats) -> tuple[float, Floats]:
            gradient = np.zeros(len(coefficients))
            value, gradient[own] = self.quantity(coefficients[own])
            return value, gradient

        return replace(self, ridge=joint.ridge, bound=joint.bound, quantity=quantity)

    def value(self, coefficients: Floats) -> float:
        return super().value(coefficients) + self.tension(coefficients)[0]

    def gradient(self, coefficients: Floats) -> Floats:
        return super().gradient(coefficients) + self.tension(coefficients)[1]

    def curvature(self, coefficients: Floats) -> Floats:
        gradient = self.quantity(coefficients)[1]
        return super().curvature(coefficients) + self.stiffness * np.outer(gradient, gradient)
