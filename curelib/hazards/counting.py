"""Counts of events and numbers at risk, which can be reweighted for any bootstrap sample."""

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, latest, previous, select, starts, sums_by
from curelib.data.cohort import Stays
from curelib.hazards.product_integral import HazardIncrements
from curelib.hazards.risk_sets import RiskSets
from curelib.spec.graph import Transition


class CountingProcess:
    """The events of one transition and the subjects at risk of it, on the forward clock."""

    def __init__(self, stays: Stays, transition: Transition) -> None:
        self.transition = transition
        rows = np.flatnonzero(stays.state == transition.source)
        rows = rows[np.argsort(stays.exit[rows])]
        self._subject, self._event = stays.subject[rows], stays.to[rows] == transition.target
        self._times = np.unique(stays.exit[rows][self._event])
        self._sets = RiskSets.at(self._times, stays.entry[rows], stays.exit[rows])
        self.has_events = len(self._times) > 0

    def jumps(self, weights: Floats) -> HazardIncrements:
        """The weighted events and numbers at risk, given a weight for each subject."""
        row_weights = weights[self._subject]
        time_index = self._sets.last[self._event] - 1
        events = sums_by(time_index, row_weights[self._event], len(self._times))
        has_events = events > 0
        at_risk = self._sets.sums(row_weights).astype(float)
        return HazardIncrements(
            self.transition.source,
            self.transition.target,
            self._times[has_events],
            events[has_events],
            at_risk[has_events],
        )


def observed_at(stays: Stays, time: float) -> Bools:
    """Which stays are under observation just after `time`."""
    return (stays.entry <= time) & (time < stays.exit)


def state_at(stays: Stays, time: float, subjects: int) -> Ints:
    """Each subject's state just after `time`, or -1 if they are not under observation."""
    seen = observed_at(stays, time)
    states = np.full(subjects, -1)
    states[stays.subject[seen]] = stays.state[seen]
    return states


def followed_from_the_start(stays: Stays) -> bool:
    """Whether everyone is seen from time 0 in the initial state, and without gaps."""
    first = starts(stays.subject)
    resumed = np.where(first, 0.0, previous(stays.exit))
    return bool((stays.entry == resumed).all() and (stays.state[first] == 0).all())


def first_events(stays: Stays) -> Stays:
    """The stays up to each subject's first move, of the subjects who start in the initial state."""
    elsewhere = stays.state != 0
    count_elsewhere = elsewhere.cumsum()
    return select(
        stays, count_elsewhere == (count_elsewhere - elsewhere)[latest(starts(stays.subject))]
    )
