"""Sums of the population hazard over risk sets, in time and memory linear in the person-years.

Within a year of follow-up a subject has one birthday and one new year, so their hazard has three
constant pieces. A sum over those at risk is a running sum of what each piece adds as it begins and
takes away as it ends. See "Computation" in docs/methods/net-survival.md.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.data.population.expected import ExpectedMortality

NEGLIGIBLE = 1e-13  # the relative size of the first term left out of a series
CHUNK = 2**16  # spells worked on at once: bounds memory, and stays in cache


@dataclass(frozen=True)
class _Pieces:
    """Spells within one year of follow-up, each cut at four `edges` into three pieces."""

    spell: Ints
    edges: Floats  # (4, spells)
    hazard: Floats  # (3, spells)
    slot: Ints  # (4, spells): how many of the year's `times` lie at or before each edge
    times: slice  # those of the risk sets that lie in this year
    middle: float


class ExpectedRiskSets:
    """Spells at risk on (entry, exit], whose subjects have the `expected` mortality.

    `times` are the distinct entries and exits, and any `extra` times. The risk set does not change
    between two of them. Results have an entry for each time, and describe the step that ends there.
    """

    def __init__(
        self, expected: ExpectedMortality, entry: Floats, exit: Floats, extra: Floats | None = None
    ) -> None:
        self._expected, self._entry, self._exit = expected, entry, exit
        self.times = np.unique(np.concatenate([[0.0], entry, exit, [] if extra is None else extra]))
        self._by_exit = np.argsort(exit)
        self.entry_step = np.searchsorted(self.times, entry)
        self.exit_step = np.empty(len(exit), np.intp)
        self.exit_step[self._by_exit] = np.searchsorted(self.times, exit[self._by_exit])

    def ending(self, values: Floats) -> Floats:
        """The sum of `values` over the spells that end at each time."""
        return sums_by(self.exit_step, values, len(self.times))

    def starting(self, values: Floats) -> Floats:
        return sums_by(self.entry_step, values, len(self.times))

    def at_risk(self, weights: Floats) -> Floats:
        """The total weight at risk, which is exactly zero where no one is."""
        present = np.asarray(weights > 0, float)
        totals, counts = (
            (self.ending(each) - self.starting(each))[::-1].cumsum()[::-1]
            for each in (weights, present)
        )
        return np.where(counts > 0, totals, 0.0)

    def mean_hazard(self, weights: Floats) -> Floats:
        """The integral over each step of the mean population hazard of those at risk."""
        deaths = np.zeros(len(self.times))
        for pieces in self._pieces():
            # The expected deaths since the year began are a sum of ramps, one from each edge.
            times = self.times[pieces.times]
            bends = np.diff(pieces.hazard * weights[pieces.spell], axis=0, prepend=0.0, append=0.0)
            slope = _running_sum(pieces, bends)
            offset = _running_sum(pieces, bends * (pieces.edges - pieces.middle))
            so_far = np.append(slope[:-1] * (times - pieces.middle), 0.0) - offset
            steps = deaths[pieces.times.start : pieces.times.stop + 1]
            steps += np.diff(so_far, prepend=0.0)[: len(steps)]
        at_risk = self.at_risk(weights)
        return np.divide(deaths, at_risk, out=np.zeros(len(deaths)), where=at_risk > 0)

    @cached_property
    def inverse_survival(self) -> tuple[Floats, Floats]:
        """For each spell, 1 over the expected survival from 0 to its entry, and to its exit."""
        since_birth = self._expected.since_birth
        return (
            np.exp(since_birth(self._entry) - self._at_origin),
            np.exp(since_birth(self._exit) - self._at_origin),
        )

    def inverse_survival_at_risk(self, weights: Floats) -> Floats:
        """At each time, the sum over those at risk of their weight over their expected survival.

        On a piece the summand is a x exp(hazard x u), at a distance u from the middle of the year.
        Its power series in u has coefficients that can be summed over subjects.
        """
        totals = np.zeros(len(self.times))
        reach = 0.5 / self._expected.unit
        for pieces in self._pieces():
            own, edges = self._expected.take(pieces.spell), pieces.edges
            log_start = np.empty(pieces.hazard.shape)
            log_start[0] = own.since_birth(edges[0]) - self._at_origin[pieces.spell]
            log_start[1:] = pieces.hazard[:2] * np.diff(edges[:3], axis=0)
            at_middle = log_start.cumsum(axis=0) + pieces.hazard * (pieces.middle - edges[:3])
            padded = np.zeros((5, len(pieces.spell)))
            terms = padded[1:-1]
            terms[:] = weights[pieces.spell] * np.exp(at_middle)
            distance = self.times[pieces.times] - pieces.middle
            power, bound, steepest = np.ones(len(distance)), 1.0, pieces.hazard.max() * reach
            for order in count(1):
                totals[pieces.times] += power * _running_sum(pieces, np.diff(padded, axis=0))[:-1]
                if (bound := bound * steepest / order) < NEGLIGIBLE:
                    break
                terms *= pieces.hazard
                power *= distance / order
        return totals

    @cached_property
    def _at_origin(self) -> Floats:
        return self._expected.since_birth(0.0)

    def _pieces(self) -> Iterable[_Pieces]:
        """Those of a small cohort are kept, for a bootstrap to use again."""
        return self._kept_pieces if len(self._exit) <= CHUNK else self._new_pieces()

    @cached_property
    def _kept_pieces(self) -> list[_Pieces]:
        return list(self._new_pieces())

    def _new_pieces(self) -> Iterator[_Pieces]:
        length = 1 / self._expected.unit
        for year in range(int(self._exit.max(initial=0.0) / length) + 1):
            start, end = year * length, (year + 1) * length
            spells = self._by_exit[np.searchsorted(self._exit, start, "right", self._by_exit) :]
            spells = spells[self._entry[spells] < end]
            times = slice(*np.searchsorted(self.times, [start, end], "right"))
            for first in range(0, len(spells), CHUNK):
                yield self._pieces_of(spells[first : first + CHUNK], start, end, times)

    def _pieces_of(self, spell: Ints, start: float, end: float, times: slice) -> _Pieces:
        own = self._expected.take(spell)
        birthday, new_year = (start + -each % 1 / own.unit for each in (own.age, own.year))
        first, last = np.maximum(self._entry[spell], start), np.minimum(self._exit[spell], end)
        inner = np.clip(
            [np.minimum(birthday, new_year), np.maximum(birthday, new_year)], first, last
        )
        edges = np.vstack([first, inner, last])
        hazard = own.hazard((edges[:-1] + edges[1:]) / 2)
        slot = np.searchsorted(self.times[times], edges, "right")
        return _Pieces(spell, edges, hazard, slot, times, (start + end) / 2)


def _running_sum(pieces: _Pieces, changes: Floats) -> Floats:
    """The sum of the changes at the edges before each of the year's times, and then of all."""
    size = pieces.times.stop - pieces.times.start + 1
    return sums_by(pieces.slot.ravel(), changes.ravel(), size).cumsum()
