"""Royston and Parmar's family: log H0 is a natural cubic spline in log time."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.hazards.families.base import HazardDerivatives
from curelib.hazards.families.proportional import LogBaseline, ProportionalFamily

CLOSEST_KNOTS = 1e-6  # in log time
# A rise is exp(shape) down to about this size. Below it, it passes smoothly through zero, so that
# gammas drawn for an interval always have working values.
LEAST_RISE = 1e-12
_SHIFT = float(np.log(2 / LEAST_RISE))


def spline_knots(degrees: int, event_times: Floats) -> tuple[float, ...]:
    """The extremes and equally spaced quantiles of the log event times."""
    distinct = len(np.unique(event_times))
    remedy = "Choose a baseline with fewer parameters, such as weibull or exponential."
    if distinct <= degrees:
        raise InputError(
            f"An rp{degrees} baseline needs events at {degrees + 1} or more different times, "
            f"and there are {distinct}. {remedy}"
        )
    knots = np.quantile(np.log(event_times), np.linspace(0, 1, degrees + 1))
    if np.diff(knots).min() < CLOSEST_KNOTS:
        raise InputError(
            f"So many events share a time that two knots of the rp{degrees} baseline coincide. "
            f"{remedy}"
        )
    return tuple(knots.tolist())


class RoystonParmar(ProportionalFamily):
    """The flexible parametric family of Royston and Parmar (2002).

    The reported gammas multiply truncated cubes, which are nearly collinear. The fit therefore uses
    other parameters: the location is log H0 at the middle knot, and the shapes are the logs of its
    rises from each knot to the next. With delayed entry the best H0 can be ever higher and flatter.
    In logs that path is straight, so Newton steps follow it to the bound.
    """

    def __init__(self, knots: tuple[float, ...] = (), unit: float = 1.0) -> None:
        super().__init__(knots, unit)
        count = len(knots)
        self.parameter_names = tuple(f"gamma{number}" for number in range(count))
        self._knots = np.array(knots)
        steps = np.tri(count, count - 1, k=-1)
        heights = np.column_stack([np.ones(count), steps - steps[count // 2]])
        self._to_gammas = np.linalg.solve(self._truncated_cubes(self._knots)[0].T, heights).astype(
            float
        )

    def _truncated_cubes(self, x: Floats) -> Floats:
        """The reported basis at log times x, and its derivative: (2, parameters, ...)."""
        first, *interior, last = self._knots
        # The spline is a line beyond the last knot, where the cubes would cancel badly.
        inside = np.minimum(x, last)
        from_first = np.maximum(inside - first, 0.0)
        basis = np.empty((2, len(self._knots), *x.shape))
        basis[0, 0], basis[1, 0], basis[0, 1], basis[1, 1] = 1.0, 0.0, x, 1.0
        for row, knot in enumerate(interior, start=2):
            share, past = (last - knot) / (last - first), np.maximum(inside - knot, 0.0)
            near, far = past**2, share * from_first**2
            basis[1, row] = 3 * (near - far)
            basis[0, row] = near * past - far * from_first + basis[1, row] * (x - inside)
        return basis

    def basis(self, times: Floats) -> Floats:
        """The rows that the rises multiply in log H0, then those in its slope, then log time."""
        log_times = np.log(times)
        cubes = self._truncated_cubes(np.asarray(log_times + np.log(self.unit)))
        heights, slopes = (_combine(self._to_gammas[:, 1:].T, part) for part in cubes)
        return np.concatenate([heights, slopes, [log_times]])

    def log_baseline(self, shapes: Floats, basis: Floats) -> LogBaseline:
        heights, slopes = basis[: len(shapes)], basis[len(shapes) : -1]
        rises, rise_slopes = _rises(shapes)
        slope = np.maximum(_combine(rises, slopes), 0.0)

        def hessian(weights: Floats) -> Floats:
            shares = slopes / slope
            curvature = (shares * weights) @ shares.T * np.outer(rise_slopes, rise_slopes)
            return np.diag(rises * ((heights + shares) @ weights)) - curvature

        return LogBaseline(
            _combine(rises, heights) + np.log(slope) - basis[-1],
            lambda: (heights + slopes / slope) * rise_slopes[:, None],
            hessian,
        )

    def total_log_hazard_curve(
        self, location: Floats, shapes: Floats, basis: Floats, background: Floats
    ) -> HazardDerivatives:
        """The excess may dip below zero here, so long as the total hazard stays positive.

        Without a background, each event keeps the spline's slope above zero. With one, nothing
        does, and a fit that could not pass zero would stall against it.
        """
        heights, slopes = basis[: len(shapes)], basis[len(shapes) : -1]
        rises, rise_slopes = _rises(shapes)
        per_slope = np.exp(location + _combine(rises, heights) - basis[-1])
        excess = per_slope * _combine(rises, slopes)
        total = np.maximum(background + excess, 0.0)
        share = excess / total
        through_slope = slopes * (per_slope / total)
        by_rise = through_slope + heights * share

        def hessian(weights: Floats) -> tuple[Floats, Floats]:
            mixed = (through_slope * weights) @ heights.T
            curvature = mixed + mixed.T + (heights * (share * weights)) @ heights.T
            curvature -= (by_rise * weights) @ by_rise.T
            by_shapes = curvature * np.outer(rise_slopes, rise_slopes)
            return gradient() * ((1 - share) * weights), by_shapes + np.diag(
                rises * (by_rise @ weights)
            )

        def gradient() -> Floats:
            return np.vstack([share, by_rise * rise_slopes[:, None]])

        return HazardDerivatives(np.log(total), gradient, hessian)

    def log_cumulative(self, shapes: Floats, basis: Floats) -> LogBaseline:
        heights = basis[: len(shapes)]
        rises, rise_slopes = _rises(shapes)
        return LogBaseline(
            _combine(rises, heights),
            lambda: heights * rise_slopes[:, None],
            lambda weights: np.diag(rises * (heights @ weights)),
        )

    def starting_shapes(self, delayed_entry: bool) -> list[Floats]:
        # Without delayed entry there is one maximum. With it, a high and flat H0 can fit
        # nearly as well as a low and steep one, so the search comes from both sides.
        slopes = (1.0, 3.0, 0.1) if delayed_entry else (1.0,)
        return [np.log(slope * np.diff(self._knots)) for slope in slopes]

    def is_valid(self, parameters: Floats) -> bool:
        between_knots = np.linspace(self._knots[:-1], self._knots[1:], 100).ravel()
        return bool((parameters @ self._truncated_cubes(between_knots)[1]).min() >= 0)

    def to_reported(self, working: Floats) -> tuple[Floats, Floats]:
        rises, rise_slopes = _rises(working[1:])
        gammas = self._to_gammas @ np.append(working[0], rises)
        return gammas, self._to_gammas * np.append(1.0, rise_slopes)

    def from_reported(self, parameters: Floats) -> Floats:
        location, *rises = np.linalg.solve(self._to_gammas, parameters)
        return np.append(location, np.arcsinh(np.array(rises) / LEAST_RISE) - _SHIFT)


def _rises(shapes: Floats) -> tuple[Floats, Floats]:
    """The rises and their derivatives; their second derivatives are the rises again."""
    return LEAST_RISE * np.sinh(shapes + _SHIFT), LEAST_RISE * np.cosh(shapes + _SHIFT)


def _combine(coefficients: Floats, rows: Floats) -> Floats:
    """coefficients @ rows, for rows of any shape."""
    flat = coefficients @ rows.reshape(len(rows), -1)
    return flat.reshape(coefficients.shape[:-1] + rows.shape[1:])
