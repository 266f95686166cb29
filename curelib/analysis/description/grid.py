"""The groups and times by which a cohort is described, and the limits on small counts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats, ends, select, total_before
from curelib.data.cohort import CENSORED, Cohort, Stays, Visits
from curelib.estimators.reporting import group_levels
from curelib.result.document import ResultDocument

SMALLEST_COUNT = 5  # nothing is stored about fewer subjects than this
MAX_GROUPS = 12
STEPS_PER_TICK = 10
_PREFERRED_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8)  # evenly spaced on a log scale
_MOST_EARLY_TIMES = 30
_ROUNDING = 1e-9


@dataclass(frozen=True)
class RiskCounts:
    """At each of some times: the number of subjects at risk, and the sum of their weights."""

    subjects: Floats
    weighted: Floats

    @classmethod
    def of(cls, stays: Stays, weights: Floats, times: Floats) -> "RiskCounts":
        subjects = number_at_risk(stays, times)
        if (weights == 1).all():
            return cls(subjects, subjects)
        return cls(subjects, number_at_risk(stays, times, weights[stays.subject]))


def number_at_risk(stays: Stays, times: Floats, weights: Floats | None = None) -> Floats:
    """The number or weight of the stays at risk just before each time, or at time 0 itself."""
    entry = np.where(stays.entry > 0, stays.entry * (1 + _ROUNDING), -np.inf)
    left = total_before(times, stays.exit * (1 + _ROUNDING), weights)
    return np.abs((total_before(times, entry, weights) - left).round(6))


class DescribedCohort:
    """A fit's cohort, with the groups and the round times that its descriptive tables share."""

    def __init__(self, cohort: Cohort, document: ResultDocument) -> None:
        self.cohort, self.document, self.graph = cohort, document, document.model.graph
        self.scale = document.time_scale
        self.stays = _between_visits(cohort.visits) if cohort.visits else cohort.stays
        self.is_weighted = bool((cohort.weights != 1).any())

    @cached_property
    def groups(self) -> dict[str | None, Bools]:
        """Who belongs to the whole cohort, whose key is None, and to each level of `group`."""
        cohort, column = self.cohort, self.document.provenance.options.group
        groups: dict[str | None, Bools] = {None: np.ones(cohort.size, dtype=bool)}
        if column is not None and cohort.covariates[column].nunique() <= MAX_GROUPS:
            levels, level_of = group_levels(cohort, column)
            groups |= {level: level_of == number for number, level in enumerate(levels)}
        return {name: own for name, own in groups.items() if own.sum() >= SMALLEST_COUNT}

    @cached_property
    def end(self) -> float:
        """The time after which too few are followed for anything to be stored."""
        return largest(self.stays.exit.compress(ends(self.stays.subject)), SMALLEST_COUNT)

    @cached_property
    def round_times(self) -> Floats:
        """The times that tables show, and those at which an axis has its numbers at risk."""
        times = np.union1d(self.scale.ticks(self.end), self.scale.report_times(self.end))
        return np.union1d(times, self.scale.ticks(times[-1]))

    def curve_times(self, steps_per_tick: int = STEPS_PER_TICK) -> Floats:
        """An even grid, with closer times at its start if events crowd there."""
        even = self.scale.ticks(self.end, parts=steps_per_tick)
        return np.unique(np.concatenate([even, self.round_times, self._early_times(even)]))

    def _early_times(self, even: Floats) -> Floats:
        """Times in geometric steps, from the first events until the even grid is as fine."""
        events = self.stays.exit.compress(self.stays.to != CENSORED)
        if len(even) < 2 or not len(events):
            return np.empty(0)
        first, last = self.scale.to_shown(np.array([np.quantile(events, 0.02), 3 * even[1]]))
        powers = 10.0 ** np.arange(math.floor(math.log10(first)), math.log10(last) + 1)
        times = np.outer(powers, _PREFERRED_NUMBERS).ravel()
        times = times[(first <= times) & (times < last)]
        return self.scale.from_shown(times[:: 1 + len(times) // _MOST_EARLY_TIMES])


def of_group(stays: Stays, members: Bools) -> Stays:
    return select(stays, members[stays.subject])


def largest(values: Floats, rank: int) -> float:
    """The largest value but `rank` - 1, or 0 if there are not so many."""
    return float(np.partition(values, -rank)[-rank]) if len(values) >= rank else 0.0


def _between_visits(visits: Visits) -> Stays:
    """Panel data as stays, each in the state that was seen at its start."""
    rows = np.flatnonzero(~ends(visits.subject))
    state, following, entry = visits.state[rows], visits.state[rows + 1], visits.time[rows]
    return Stays(
        subject=visits.subject[rows],
        state=state,
        to=np.where(following == state, CENSORED, following),
        entry=entry,
        exit=visits.time[rows + 1],
        arrival=entry,
        record=visits.record[rows],
    )
