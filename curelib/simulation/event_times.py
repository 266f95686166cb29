"""Event times from any parametric family, by inverting its cumulative hazard."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.families import HazardFamily

# Straight lines between these points are exact for the Weibull, and move other families' times by
# a few parts in a million. An event later than the last point never happens.
LOG_TIMES = np.linspace(-60.0, 60.0, 24_001)


class EventTimes:
    """The inverse of a cumulative hazard, from a table of log H0(t) against log t.

    A linear predictor shifts log H0 under proportional hazards, and log t under accelerated
    failure times, so one table serves every subject. The simulator needs this inverse and never
    the hazard at a given time, which is why it does not use `FittedHazard`.
    """

    def __init__(self, family: HazardFamily, parameters: Floats) -> None:
        self._proportional = family.proportional
        corners = [np.log(knot) for knot in family.knots if knot > 0]  # a piecewise hazard's cuts
        self._log_times = np.union1d(LOG_TIMES, corners)
        cumulative = family.cumulative_hazard(parameters, np.exp(self._log_times))
        self._log_cumulative = np.maximum.accumulate(np.log(np.clip(cumulative, 1e-300, 1e300)))

    @np.errstate(divide="ignore", over="ignore")
    def after(self, start: Floats, lp: Floats, exposure: Floats) -> Floats:
        """When the hazard since `start` has added up to `exposure`; infinity if it never does."""
        log_risk, log_stretch = (lp, 0.0) if self._proportional else (0.0, lp)
        target = np.log(exposure) - log_risk
        if start.any():
            reached = np.interp(np.log(start) - log_stretch, self._log_times, self._log_cumulative)
            target = np.logaddexp(target, np.where(start > 0, reached, -np.inf))
        log_time = np.interp(target, self._log_cumulative, self._log_times, right=np.inf)
        times: Floats = np.exp(log_time + log_stretch)
        return times
