"""A Cox baseline spread out over time, so that an imputed event can fall between its jumps."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.fitted import FittedBaseline

MAX_GROUPS = 200


class SmoothedBaseline(FittedBaseline):
    """A piecewise constant hazard: for each group of consecutive events, events over time at risk.

    That ratio is steady where a mean of the jumps is not: the last jumps rest on a subject or two.
    After the last event the hazard is zero for as long as anyone was seen at risk (`last_seen`).
    Beyond that nothing is known, and the last group's rate continues.
    """

    def __init__(self, times: Floats, jumps: Floats, events: Floats, last_seen: float) -> None:
        at_risk = np.divide(events, jumps, out=np.zeros_like(jumps), where=jumps > 0)
        running = events.cumsum()
        count = int(np.clip(np.sqrt(running[-1]), 1, MAX_GROUPS))
        inner = np.searchsorted(running, running[-1] * np.arange(1, count) / count)
        last = np.union1d(inner, [len(times) - 1])
        first = np.append(0, last[:-1] + 1)
        exposure = np.add.reduceat(at_risk * np.diff(times, prepend=0.0), first)
        rates = np.add.reduceat(events, first) / np.maximum(exposure, np.finfo(float).tiny)
        self._starts = np.concatenate([[0.0], times[last], [max(last_seen, times[-1])]])
        self._rates = np.append(rates, [0.0, rates[-1]])
        self._cumulative = np.append(0.0, (self._rates[:-1] * np.diff(self._starts)).cumsum())

    def cumulative(self, times: Floats, linear: Floats) -> Floats:
        piece = np.searchsorted(self._starts[1:], times)
        within = self._rates[piece] * (times - self._starts[piece])
        return np.asarray((self._cumulative[piece] + within) * np.exp(linear))

    @np.errstate(divide="ignore")
    def log_hazard(self, times: Floats, linear: Floats) -> Floats:
        return np.asarray(np.log(self._rates)[np.searchsorted(self._starts[1:], times)] + linear)
