"""What a parametric family provides, and the two ways in which covariates act on one.

Every family has a `location`, its first parameter plus the linear predictor, and `shapes`, the
rest. Its formulas are written in working parameters and in multiples of a time `unit`, so that
their size does not depend on whether the data are in days or years.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from curelib.base.arrays import Floats
from curelib.hazards.newton import BOUND

SMALLEST_TIME = 1e-300  # stands in for 0, whose logarithm would turn limits into NaN


@dataclass(frozen=True)
class HazardDerivatives:
    """A log hazard or a cumulative hazard at n times, with derivatives in (location, shapes).

    `hessian` takes a weight per time. It gives the weighted derivatives of the location's
    derivative, (k, n), and the weighted sum of the Hessians in the shapes, (k - 1, k - 1).
    """

    value: Floats
    gradient: Callable[[], Floats]  # (k, n)
    hessian: Callable[[Floats], tuple[Floats, Floats]]


class HazardFamily(ABC):
    """A baseline hazard with its knots or cuts fixed."""

    proportional: ClassVar[bool]  # otherwise covariates accelerate time
    parameter_names: tuple[str, ...]  # as reported
    shape_bound: ClassVar[float] = BOUND  # a working shape beyond this is on its way to infinity

    def __init__(self, knots: tuple[float, ...] = (), unit: float = 1.0) -> None:
        self.knots = knots
        self.unit = unit

    def log_hazard(self, parameters: ArrayLike, t: ArrayLike, lp: ArrayLike = 0.0) -> Floats:
        """log h(t) for reported parameters; `t` and the linear predictor broadcast.

        It is -inf where a spline's cumulative hazard falls.
        """
        value = self._value(self.log_hazard_curve, parameters, t, lp)
        return value - float(np.log(self.unit))

    def cumulative_hazard(self, parameters: ArrayLike, t: ArrayLike, lp: ArrayLike = 0.0) -> Floats:
        """H(t) for reported parameters; `t` and the linear predictor broadcast."""
        value = self._value(self.cumulative_curve, parameters, t, lp)
        return np.where(np.greater(t, 0.0), value, 0.0)

    def _value(
        self,
        curve: Callable[[Floats, Floats, Floats], HazardDerivatives],
        parameters: ArrayLike,
        t: ArrayLike,
        lp: ArrayLike,
    ) -> Floats:
        working = self.from_reported(np.asarray(parameters, dtype=float))
        times = np.maximum(np.asarray(t, dtype=float) / self.unit, SMALLEST_TIME)
        location = working[0] + np.asarray(lp, dtype=float)
        with np.errstate(all="ignore"):
            return curve(location, working[1:], self.basis(times)).value

    def basis(self, times: Floats) -> Floats:
        """What the curves need of positive times, given in `unit`s. A fit computes it once."""
        return np.log(times)

    @abstractmethod
    def log_hazard_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        """The log of the hazard per `unit` of time."""

    @abstractmethod
    def cumulative_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        """The cumulative hazard."""

    def starting_shapes(self, delayed_entry: bool) -> list[Floats]:
        """Where to search from: several points if the likelihood can have several maxima."""
        return [np.zeros(len(self.parameter_names) - 1)]

    def is_valid(self, parameters: Floats) -> bool:
        """Whether these reported parameters give a hazard that is nowhere negative."""
        return True

    def conversion(self) -> tuple[Floats, Floats]:
        """The matrix and offset that turn working parameters into reported ones."""
        size = len(self.parameter_names)
        offset = np.zeros(size)
        offset[0] = -np.log(self.unit) if self.proportional else np.log(self.unit)
        return np.eye(size), offset

    def to_reported(self, working: Floats) -> tuple[Floats, Floats]:
        """The reported parameters, and their Jacobian."""
        matrix, offset = self.conversion()
        return matrix @ working + offset, matrix

    def from_reported(self, parameters: Floats) -> Floats:
        matrix, offset = self.conversion()
        return np.linalg.solve(matrix, parameters - offset).astype(float)
