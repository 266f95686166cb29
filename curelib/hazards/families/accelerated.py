"""Accelerated failure time: log T = location + sigma x Z, so a coefficient is a log time ratio."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from curelib.base.arrays import Floats
from curelib.hazards.families.base import HazardDerivatives, HazardFamily
from curelib.hazards.families.tails import log_gamma_tail, normal_tail

LOG_HAZARD, CUMULATIVE = 0, 1  # positions in what `tail` returns
# The incomplete gamma function has no practical derivative in its shape, so that one is a central
# difference. This step balances its truncation and rounding errors at about 1e-7.
FORM_STEP = 2e-4


class AcceleratedFamily(HazardFamily):
    """An accelerated failure time family, for which a subclass gives the distribution of Z.

    The shapes are log sigma, followed by Z's shape parameter, `form`, if it has one.
    """

    proportional = False

    @abstractmethod
    def tail(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        """The log hazard and the cumulative hazard of Z."""

    @abstractmethod
    def log_density_slopes(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        """The first two derivatives of Z's log density."""

    def log_hazard_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        of_z = self._curve(LOG_HAZARD, location, shapes, basis)

        def gradient() -> Floats:
            slopes = of_z.gradient()
            slopes[1] -= 1.0
            return slopes

        return HazardDerivatives(of_z.value - shapes[0] - basis, gradient, of_z.hessian)

    def cumulative_curve(
        self, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        return self._curve(CUMULATIVE, location, shapes, basis)

    def _curve(
        self, which: int, location: Floats, shapes: Floats, basis: Floats
    ) -> HazardDerivatives:
        """One of Z's two functions at z = (log t - location) / sigma, by the chain rule."""
        precision = np.exp(-shapes[0])
        z = (basis - location) * precision
        has_form = len(shapes) > 1
        form = float(shapes[1]) if has_form else 0.0
        tail = cache(lambda step: self.tail(z, form + step))
        in_z = cache(
            lambda step: self._derivatives_in_z(which, z, form + step, tail(step)[LOG_HAZARD])
        )
        value = tail(0.0)[which]

        def gradient() -> Floats:
            slope = in_z(0.0)[0]
            by_form = [_central_difference(lambda step: tail(step)[which])] if has_form else []
            return np.array([-precision * slope, -z * slope, *by_form])

        def hessian(weights: Floats) -> tuple[Floats, Floats]:
            slope, curvature = in_z(0.0)
            scale_term = weights * (slope + z * curvature)
            by_location = [precision**2 * weights * curvature, precision * scale_term]
            if not has_form:
                return np.array(by_location), np.array([[z @ scale_term]])
            mixed = -weights * _central_difference(lambda step: in_z(step)[0])
            second_in_form = (
                tail(FORM_STEP)[which] - 2 * value + tail(-FORM_STEP)[which]
            ) / FORM_STEP**2
            by_shapes = np.array(
                [[z @ scale_term, z @ mixed], [z @ mixed, weights @ second_in_form]]
            )
            return np.array([*by_location, precision * mixed]), by_shapes

        return HazardDerivatives(value, gradient, hessian)

    def _derivatives_in_z(
        self, which: int, z: Floats, form: float, log_hazard: Floats
    ) -> tuple[Floats, Floats]:
        """The first two derivatives in z, from log h = log f + H and H' = h."""
        hazard = np.exp(log_hazard)
        first, second = self.log_density_slopes(z, form)
        slope = first + hazard
        # Where the hazard has underflowed to 0, the density's slope may have overflowed.
        rise = np.where(hazard > 0, hazard * slope, 0.0)
        return (slope, second + rise) if which == LOG_HAZARD else (hazard, rise)


def _central_difference(at_step: Callable[[float], Floats]) -> Floats:
    return (at_step(FORM_STEP) - at_step(-FORM_STEP)) / (2 * FORM_STEP)


class LogLogistic(AcceleratedFamily):
    """S(t) = 1 / (1 + (t / scale)^shape), where shape = 1 / sigma."""

    parameter_names = ("log_scale", "log_shape")

    def tail(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        excess = np.log1p(np.exp(-np.abs(z)))
        return np.minimum(z, 0.0) - excess, np.maximum(z, 0.0) + excess

    def log_density_slopes(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        below = special.expit(z)
        return 1 - 2 * below, -2 * below * (1 - below)

    def conversion(self) -> tuple[Floats, Floats]:
        return np.diag([1.0, -1.0]), super().conversion()[1]


class LogNormal(AcceleratedFamily):
    """log T is normal with mean mu and standard deviation sigma."""

    parameter_names = ("mu", "log_sigma")

    def tail(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        return normal_tail(z)

    def log_density_slopes(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        return -z, np.full_like(z, -1.0)


class GeneralisedGamma(AcceleratedFamily):
    """Prentice's form: exp(Q Z) / Q^2 is gamma with shape 1 / Q^2; Q = 0 is the log-normal."""

    parameter_names = ("mu", "log_sigma", "Q")

    def tail(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        return log_gamma_tail(z, form)

    def log_density_slopes(self, z: Floats, form: float) -> tuple[Floats, Floats]:
        return -z * special.exprel(form * z), -np.exp(form * z)

    def starting_shapes(self, delayed_entry: bool) -> list[Floats]:
        return [np.array([0.0, form]) for form in (0.0, 1.0, -1.0)]
