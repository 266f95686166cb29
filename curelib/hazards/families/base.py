"""The interface of a parametric baseline hazard."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from curelib.base.arrays import Floats
from curelib.hazards.newton import BOUND

SMALLEST_TIME = 1e-300  # stands in for 0, whose logarithm would turn limits into NaN


@dataclass(frozen=True)
class HazardDerivatives:
    """A log hazard or a cumulative hazard at n times, with derivatives in (location, shapes).

    `hessian` takes a weight for each time and returns two arrays. The first, of shape (k, n), holds
    the weighted second derivatives in the location and each parameter. The second, of shape (k - 1,
    k - 1), is the weighted sum of the Hessians in the shapes.
    """

    value: Floats
    gradient: Callable[[], Floats]  # (k, n)
    hessian: Callable[[Floats], tuple[Floats, Floats]]


def with_background(log_excess: HazardDerivatives, background: Floats) -> HazardDerivatives:
    """log(background + h) and its derivatives, from those of log h.

    With r = h / (background + h), the probability that a death is an excess one, the gradient is
    r g and the Hessian r H + r (1 - r) g g', where g and H are those of log h.
    """
    excess = np.exp(log_excess.value)
    total = background + excess
    share = excess / total

    @cache
    def slopes() -> Floats:
        """Where the excess has underflowed, its slopes may be infinite and count for nothing."""
        return log_excess.gradient() if share.all() else np.nan_to_num(log_excess.gradient())

    def hessian(weights: Floats) -> tuple[Floats, Floats]:
        with_location, by_shapes = log_excess.hessian(weights * share)
        weighted = slopes() * (weights * share * (1 - share))
        return with_location + weighted * slopes()[0], by_shapes + weighted[1:] @ slopes()[1:].T

    return HazardDerivatives(np.log(total), lambda: slopes() * share, hessian)


class HazardFamily(ABC):
    """A parametric baseline hazard with k parameters.

    The `location` is the first parameter plus the linear predictor, and the other parameters are
    the `shapes`. Formulas are written in working parameters and in multiples of `unit`, so that
    their size does not depend on whether the data are in days or years. To add a family, subclass
    `ProportionalFamily` or `AcceleratedFamily`, as docs/methods/parametric.md describes.

    Parameters
    ----------
    knots : tuple of float
        A spline's knots in log time, or the cuts of a piecewise constant hazard.
    unit : float
        The time that counts as 1 in the working parameters.

    References
    ----------
    Jackson (2016). flexsurv: a platform for parametric survival modeling in R. Journal of
    Statistical Software 70(8).

    Examples
    --------
    A Weibull hazard with rate 0.5 and shape 2 has H(t) = 0.5 t^2.

    >>> from curelib.hazards.families import family
    >>> family("weibull").cumulative_hazard(np.log([0.5, 2.0]), [1.0, 2.0]).round(3).tolist()
    [0.5, 2.0]
    """

    proportional: ClassVar[bool]  # otherwise covariates accelerate time
    parameter_names: tuple[str, ...]  # as reported
    shape_bound: ClassVar[float] = BOUND  # a working shape beyond this is on its way to infinity

    def __init__(self, knots: tuple[float, ...] = (), unit: float = 1.0) -> None:
        self.knots = knots
        self.unit = unit

    def log_hazard(self, parameters: ArrayLike, t: ArrayLike, lp: ArrayLike = 0.0) -> Floats:
        """Evaluate log h(t).

        Parameters
        ----------
        parameters : array_like of shape (k,)
            The reported parameters, in the order of `parameter_names`.
        t, lp : array_like
            The times and the linear predictors, which broadcast against each other.

        Returns
        -------
        ndarray
            The log hazard, which is -inf where a spline's cumulative hazard falls.
        """
        value = self._value(self.log_hazard_curve, parameters, t, lp)
        return value - float(np.log(self.unit))

    def cumulative_hazard(self, parameters: ArrayLike, t: ArrayLike, lp: ArrayLike = 0.0) -> Floats:
        """Evaluate H(t). The arguments and the result's shape are as in `log_hazard`."""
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
        """Transform n positive times, given in `unit`s, into what the curves need.

        A fit does this once. The last axis of the result has length n.
        """
        return np.log(times)

    @abstractmethod
    def log_hazard_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        """Evaluate the log of the hazard per `unit` of time, with its derivatives.

        Parameters
        ----------
        location : ndarray of shape (n,)
            The first working parameter plus each row's linear predictor.
        shapes : ndarray of shape (k - 1,)
            The other working parameters.
        basis : ndarray of shape (..., n)
            The times, as `basis` returns them.

        Returns
        -------
        HazardDerivatives
        """

    @abstractmethod
    def cumulative_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        """Evaluate the cumulative hazard and its derivatives, as `log_hazard_curve` does."""

    def total_log_hazard_curve(
        self, location: Floats, shapes: Floats, basis: Floats, background: Floats
    ) -> HazardDerivatives:
        """Evaluate log(background + h), for a known `background` of shape (n,) per `unit`."""
        return with_background(self.log_hazard_curve(location, shapes, basis), background)

    def starting_shapes(self, delayed_entry: bool) -> list[Floats]:
        """Starting values of shape (k - 1,): several, if there can be several maxima."""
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
        """Convert working parameters to reported ones, (k,), with the Jacobian, (k, k)."""
        matrix, offset = self.conversion()
        return matrix @ working + offset, matrix

    def from_reported(self, parameters: Floats) -> Floats:
        """Convert reported parameters of shape (k,) to working ones."""
        matrix, offset = self.conversion()
        return np.linalg.solve(matrix, parameters - offset).astype(float)
