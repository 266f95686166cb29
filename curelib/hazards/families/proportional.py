"""Proportional hazards: h(t) = exp(location) h0(t), so a coefficient is a log hazard ratio."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.families.base import HazardDerivatives, HazardFamily


@dataclass(frozen=True)
class LogBaseline:
    """log h0 or log H0 at n times, with its derivatives in the m shapes (None if zero)."""

    value: Floats
    gradient: Callable[[], Floats] | None = None  # (m, n)
    hessian: Callable[[Floats], Floats] | None = None  # weights -> the weighted sum, (m, m)


class ProportionalFamily(HazardFamily):
    """A proportional hazards family, for which a subclass gives log h0 and log H0."""

    proportional = True

    @abstractmethod
    def log_baseline(self, shapes: Floats, basis: Floats) -> LogBaseline:
        """Evaluate log h0, for m working `shapes` and the `basis` of n times."""

    @abstractmethod
    def log_cumulative(self, shapes: Floats, basis: Floats) -> LogBaseline:
        """Evaluate log H0, for m working `shapes` and the `basis` of n times."""

    def log_hazard_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        baseline = self.log_baseline(shapes, basis)

        def hessian(weights: Floats) -> tuple[Floats, Floats]:
            return np.zeros((len(shapes) + 1, len(weights))), _shape_hessian(
                baseline, shapes, weights
            )

        return HazardDerivatives(
            location + baseline.value, lambda: _slopes(baseline, shapes), hessian
        )

    def cumulative_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        baseline = self.log_cumulative(shapes, basis)
        value = np.exp(location + baseline.value)
        slopes = cache(lambda: _slopes(baseline, shapes))

        def hessian(weights: Floats) -> tuple[Floats, Floats]:
            mass = weights * value
            weighted = slopes() * mass
            return weighted, weighted[1:] @ slopes()[1:].T + _shape_hessian(baseline, shapes, mass)

        return HazardDerivatives(value, lambda: slopes() * value, hessian)


def _slopes(baseline: LogBaseline, shapes: Floats) -> Floats:
    """The gradient of location + baseline."""
    slopes = np.empty((len(shapes) + 1, len(baseline.value)))
    slopes[0] = 1.0
    slopes[1:] = baseline.gradient() if baseline.gradient else 0.0
    return slopes


def _shape_hessian(baseline: LogBaseline, shapes: Floats, weights: Floats) -> Floats:
    return baseline.hessian(weights) if baseline.hessian else np.zeros((len(shapes), len(shapes)))


class Exponential(ProportionalFamily):
    """h(t) = rate."""

    parameter_names = ("log_rate",)

    def log_baseline(self, shapes: Floats, basis: Floats) -> LogBaseline:
        return LogBaseline(np.zeros_like(basis))

    def log_cumulative(self, shapes: Floats, basis: Floats) -> LogBaseline:
        return LogBaseline(basis)


class Weibull(ProportionalFamily):
    """H(t) = rate x t^shape."""

    parameter_names = ("log_rate", "log_shape")

    def log_baseline(self, shapes: Floats, basis: Floats) -> LogBaseline:
        power = self.log_cumulative(shapes, basis)
        return LogBaseline(shapes[0] + power.value - basis, lambda: 1 + power.value, power.hessian)

    def log_cumulative(self, shapes: Floats, basis: Floats) -> LogBaseline:
        power = np.exp(shapes[0]) * basis
        return LogBaseline(power, lambda: power, lambda weights: np.array([[weights @ power]]))

    def to_reported(self, working: Floats) -> tuple[Floats, Floats]:
        shift = np.exp(working[1]) * np.log(self.unit)
        return working - np.array([shift, 0.0]), np.array([[1.0, -shift], [0.0, 1.0]])

    def from_reported(self, parameters: Floats) -> Floats:
        log_rate, log_shape = parameters
        return np.array([log_rate + np.exp(log_shape) * np.log(self.unit), log_shape])


class Gompertz(ProportionalFamily):
    """h(t) = rate x exp(shape x t). The working location is the log hazard at one `unit`."""

    parameter_names = ("log_rate", "shape")
    shape_bound = 1000.0  # not a logarithm: ages at death already give about 10

    def basis(self, times: Floats) -> Floats:
        return times

    def log_baseline(self, shapes: Floats, basis: Floats) -> LogBaseline:
        return LogBaseline(shapes[0] * (basis - 1), lambda: basis - 1)

    def log_cumulative(self, shapes: Floats, basis: Floats) -> LogBaseline:
        growth = shapes[0] * basis
        size = np.maximum(np.abs(growth), 1e-300)
        value = np.log(basis * (-np.expm1(-size) / size)) + np.maximum(growth, 0.0) - shapes[0]
        moments = cache(lambda: _tilted_moments(growth))
        return LogBaseline(
            value,
            lambda: basis * moments()[0] - 1,
            lambda weights: np.array([[weights @ (basis**2 * moments()[1])]]),
        )

    def conversion(self) -> tuple[Floats, Floats]:
        return np.array([[1.0, -1.0], [0.0, 1 / self.unit]]), super().conversion()[1]


def _tilted_moments(tilt: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of the density proportional to exp(tilt x u) on (0, 1)."""
    small, square = np.abs(tilt) < 0.02, tilt**2  # there the closed forms cancel
    mean = np.where(small, 0.5 + tilt * (1 / 12 - square / 720), -1 / np.expm1(-tilt) - 1 / tilt)
    variance = np.where(small, 1 / 12 - square / 240, 1 / square - 0.25 / np.sinh(tilt / 2) ** 2)
    return mean, variance


class Piecewise(ProportionalFamily):
    """A constant rate between cuts; an event at a cut belongs to the interval that ends there."""

    def __init__(self, knots: tuple[float, ...] = (), unit: float = 1.0) -> None:
        super().__init__(knots, unit)
        names = (np.format_float_positional(cut, trim="-") for cut in knots)
        self.parameter_names = ("log_rate", *(f"after_{name}" for name in names))
        self._starts = np.array([0.0, *knots]) / unit
        self._widths = np.diff(self._starts, append=np.inf)

    def basis(self, times: Floats) -> Floats:
        """The interval that holds each time, and the time since it began."""
        interval = np.searchsorted(self._starts, times) - 1
        return np.stack([interval, times - self._starts[interval]])

    def log_baseline(self, shapes: Floats, basis: Floats) -> LogBaseline:
        interval = basis[0].astype(np.intp)
        later = np.arange(1, len(self._starts))[:, None]
        return LogBaseline(np.append(0.0, shapes)[interval], lambda: (interval == later) * 1.0)

    def log_cumulative(self, shapes: Floats, basis: Floats) -> LogBaseline:
        interval, rates = basis[0].astype(np.intp), np.exp(np.append(0.0, shapes))
        before = np.append(0.0, np.cumsum(rates * self._widths)[:-1])
        total = before[interval] + rates[interval] * basis[1]

        @cache
        def shares() -> Floats:
            since = self._starts[interval] + basis[1] - self._starts[1:, None]
            hazards = np.clip(since, 0.0, self._widths[1:, None]) * rates[1:, None]
            return np.asarray(hazards / total)

        def hessian(weights: Floats) -> Floats:
            return np.diag(shares() @ weights) - (shares() * weights) @ shares().T

        return LogBaseline(np.log(total), shares, hessian)
