"""Undoes the ties that rounding makes, by moving each tied time back to a random earlier moment.

See "Rounded times" in docs/methods/cure.md.
"""

from dataclasses import replace

import numpy as np

from curelib.base.arrays import Floats, ends, latest, previous, starts
from curelib.base.errors import field_error
from curelib.base.seeds import stream
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.spec.graph import Graph
from curelib.spec.notices import Notice


def with_ties_spread(cohort: Cohort, graph: Graph) -> Cohort:
    """Apply `data.spread_ties`, and say so in a warning."""
    if cohort.untimed:
        raise field_error("data.spread_ties", "some events have no time to spread; remove it.")
    message = "Tied times were moved back at random, each within the unit it was rounded to."
    notice = Notice(code="ties_spread", message=message)
    if any(transition.baseline != "cox" for transition in graph.transitions):
        message += (
            " They were spread evenly, which still biases a parametric baseline whose hazard "
            "changes steeply within one unit. Compare the fit with Cox baselines."
        )
        notice = Notice(code="ties_spread", message=message, severity="caution")
    return replace(spread_ties(cohort), warnings=(*cohort.warnings, notice))


def spread_ties(cohort: Cohort) -> Cohort:
    """The cohort with each tied time drawn uniformly from the unit of time that ends at it.

    The draws depend on the cohort alone, so every use of one data set sees the same times.
    """
    stays = cohort.stays
    is_first, is_last = starts(stays.subject), ends(stays.subject)
    is_joined = ~is_first & (stays.entry == previous(stays.exit))
    grid, rng = _RoundingGrid(stays), stream(0, "ties")
    exit = grid.drawn(stays.exit, stays.entry, rng)
    # Whoever is censored at the very end was followed to it, and predictions may ask for that time.
    exit = np.where((stays.exit == stays.exit.max()) & (stays.to == CENSORED), stays.exit, exit)
    late_entry = grid.drawn(stays.entry, np.where(is_first, 0.0, previous(stays.exit)), rng)
    entry = np.where(is_joined, previous(exit), late_entry)
    visit = latest(starts(stays.subject, stays.state, stays.arrival))
    arrival = stays.arrival + (entry - stays.entry)[visit]
    arrival = np.where(stays.arrival == stays.entry[visit], entry[visit], arrival.clip(0.0))
    followed_until = cohort.followed_until.copy()
    np.minimum.at(followed_until, stays.subject[is_last], exit[is_last])
    spread = replace(stays, entry=entry, exit=exit, arrival=arrival)
    return replace(cohort, stays=spread, followed_until=followed_until)


def chance_of_a_tie(times: Floats) -> float:
    """The probability that two of these times, picked at random, are equal."""
    counts = np.unique(times, return_counts=True)[1]
    return float(counts @ (counts - 1) / max(len(times) * (len(times) - 1), 1))


class _RoundingGrid:
    """The times to which a cohort's times were rounded, and the usual gap between them.

    Only the ends of histories mark the grid, since `same_time` shifts other times off it.
    """

    def __init__(self, stays: Stays) -> None:
        last_exits = stays.exit[ends(stays.subject)]
        self._marks, counts = np.unique(np.append(0.0, last_exits), return_counts=True)
        self._unit = float(np.median(np.repeat(np.diff(self._marks), counts[1:])))
        is_joined = ~starts(stays.subject) & (stays.entry == previous(stays.exit))
        times, counts = np.unique(
            np.append(stays.exit, stays.entry[~is_joined]), return_counts=True
        )
        self._tied = times[counts > 1]

    def drawn(self, times: Floats, earliest: Floats, rng: np.random.Generator) -> Floats:
        """Each tied time, moved back by under a unit, and never to a mark or to its `earliest`."""
        mark = self._marks[(np.searchsorted(self._marks, times) - 1).clip(0)]
        room = np.minimum(self._unit, times - np.maximum(mark, earliest))
        moved = times - room * rng.random(len(times))
        return np.where(np.isin(times, self._tied) & (moved > earliest), moved, times)
