"""The product-limit (Kaplan-Meier) estimator, which every survival curve in the engine uses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, sums_by


def product_limit(hazard: Floats, axis: int = 0) -> Floats:
    """The running product of 1 - `hazard` along `axis`, after a leading 1.

    Entry k is the survival just before the k-th time, and entry k + 1 the survival just after it.
    """
    shape = list(hazard.shape)
    shape[axis] += 1
    survival = np.ones(shape)
    np.cumprod(1 - hazard, axis=axis, out=survival[(slice(None),) * axis + (slice(1, None),)])
    return survival


def discrete_hazard(events: Floats, at_risk: Floats) -> Floats:
    """Events over the number at risk, and zero where no one is at risk."""
    hazard: Floats = np.divide(events, at_risk, out=np.zeros(events.shape), where=at_risk > 0)
    return hazard


@dataclass(frozen=True)
class KaplanMeier:
    """A weighted Kaplan-Meier curve, over the distinct times at which spells end.

    Examples
    --------
    >>> curve = KaplanMeier.of(np.array([1.0, 2.0, 3.0, 4.0]), np.array([True, False, True, False]))
    >>> curve.at(np.array([0.5, 1.0, 3.0])).tolist()
    [1.0, 0.75, 0.375]
    """

    times: Floats
    position: Ints  # per spell, the place of its exit in `times`
    at_risk: Floats
    events: Floats
    censored: Floats

    @classmethod
    def of(
        cls, exit: Floats, event: Bools, weights: Floats | None = None, entry: Floats | None = None
    ) -> "KaplanMeier":
        """From spells at risk on (entry, exit]. Without `entry`, all are at risk from the start."""
        weights = np.ones(len(exit)) if weights is None else weights
        times, position = np.unique(exit, return_inverse=True)
        events = sums_by(position, weights * event, len(times))
        censored = sums_by(position, weights * ~event, len(times))
        net_exits = events + censored
        if entry is not None:
            first = np.searchsorted(times, entry, "right")
            net_exits -= sums_by(first, weights, len(times) + 1)[1:]
        return cls(times, position, net_exits[::-1].cumsum()[::-1], events, censored)

    def of_censoring(self) -> "KaplanMeier":
        """The reverse Kaplan-Meier curve. At a tie, events come before censorings."""
        at_risk = self.at_risk - self.events
        return KaplanMeier(self.times, self.position, at_risk, self.censored, self.events)

    @cached_property
    def hazard(self) -> Floats:
        return discrete_hazard(self.events, self.at_risk)

    @cached_property
    def survival(self) -> Floats:
        """1, and then the value after each of `times`."""
        return product_limit(self.hazard)

    def at(self, times: Floats | float) -> Floats:
        return self.survival[np.searchsorted(self.times, times, "right")]

    def just_before(self, times: Floats) -> Floats:
        # Searching in order is several times faster once the times outgrow the cache.
        ordered, position = np.unique(times, return_inverse=True)
        return self.survival[np.searchsorted(self.times, ordered)[position]]
