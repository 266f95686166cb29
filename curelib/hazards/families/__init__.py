"""The parametric baselines, by the names that a model document uses."""

from collections.abc import Sequence

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.families.accelerated import GeneralisedGamma, LogLogistic, LogNormal
from curelib.hazards.families.base import HazardFamily
from curelib.hazards.families.proportional import Exponential, Gompertz, Piecewise, Weibull
from curelib.hazards.families.spline import RoystonParmar, spline_knots

__all__ = ["FAMILIES", "SPLINE_DEGREES", "HazardFamily", "choose_knots", "cuts_at_risk", "family"]

SPLINE_DEGREES = {f"rp{degrees}": degrees for degrees in range(1, 6)}
FAMILIES: dict[str, type[HazardFamily]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gompertz": Gompertz,
    "loglogistic": LogLogistic,
    "lognormal": LogNormal,
    "gengamma": GeneralisedGamma,
    **dict.fromkeys(SPLINE_DEGREES, RoystonParmar),
    "piecewise": Piecewise,
}


def family(name: str, knots: Sequence[float] = ()) -> HazardFamily:
    """Create the named family. `knots` are a spline's knots in log time, or piecewise cuts."""
    return FAMILIES[name](tuple(knots))


def choose_knots(name: str, event_times: Floats, cuts: Sequence[float] = ()) -> tuple[float, ...]:
    """The knots to pass to `family`.

    Raises `InputError` if the events are too few or too tied to place a spline's knots.
    """
    if name in SPLINE_DEGREES:
        return spline_knots(SPLINE_DEGREES[name], event_times)
    return tuple(cuts) if name == "piecewise" else ()


def cuts_at_risk(cuts: Sequence[float], entry: Floats, exit: Floats) -> tuple[float, ...]:
    """The cuts that are left when each interval with no time at risk joins a neighbour."""
    starts, stops = np.array([0.0, *cuts]), np.array([*cuts, np.inf])
    at_risk = np.searchsorted(np.sort(entry), stops) - np.searchsorted(
        np.sort(exit), starts, "right"
    )
    return tuple(starts[at_risk > 0][1:].tolist())
