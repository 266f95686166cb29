"""Untimed events spread over their candidates, and the Cox block that has them as rows.

In the thesis's expanded data a subject has a weighted row for each candidate. A Cox fit needs those
rows only through its events and its sums over risk sets, which the posterior gives directly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.estimators.missing_times.candidates import CandidateTimes
from curelib.estimators.missing_times.posterior import Posterior
from curelib.estimators.missing_times.survival import Survival
from curelib.hazards.cox import CoxBlock
from curelib.hazards.risk_sets import RiskSets


@dataclass(frozen=True)
class Exposure:
    """Where one cause's untimed subjects stand in the block of a hazard that they were under."""

    component: int
    rows: Ints  # of the block, one for each subject
    jumps: slice  # of the block's, those of this hazard's baseline
    reach: Ints  # for each candidate time, how many of these jumps come no later

    def running(self, by_jump: Floats) -> Floats:
        """For each candidate time, the sum over the jumps up to it: (jumps, m) -> (times, m)."""
        own = by_jump[self.jumps]
        return np.vstack([np.zeros(own.shape[1]), own.cumsum(axis=0)])[self.reach]

    def remaining(self, by_time: Floats) -> Floats:
        """For each of the baseline's jumps, the sum over the candidate times from it on."""
        sums = np.vstack([by_time[::-1].cumsum(axis=0)[::-1], np.zeros(by_time.shape[1])])
        return sums[self._passed]

    @cached_property
    def jump_at(self) -> Ints:
        """If this is the cause's own hazard: the block's jump at each candidate time."""
        return self.reach + int(self.jumps.start - 1)

    @cached_property
    def _passed(self) -> Ints:
        return np.searchsorted(self.reach, np.arange(self.jumps.stop - self.jumps.start), "right")


@dataclass(frozen=True)
class Cause:
    """The untimed events of one cause, and every hazard that their subjects were under."""

    windows: CandidateTimes
    frequency: Floats
    exposures: list[Exposure]
    own: Exposure


class EventTimePosterior:
    """A cause's untimed events under given row risks and log jumps, an array for each part."""

    def __init__(
        self,
        cause: Cause,
        risks: Sequence[Floats],
        log_jumps: Sequence[Floats],
        heartbeat: Callable[[], None],
    ) -> None:
        self.cause, own = cause, cause.own
        self.jumps = [np.exp(each)[:, None] for each in log_jumps]
        self.survival = Survival(
            np.column_stack([risks[each.component][each.rows] for each in cause.exposures]),
            np.hstack([each.running(self.jumps[each.component]) for each in cause.exposures]),
        )
        own_jumps = log_jumps[own.component][own.jump_at]
        self.posterior = Posterior(self.survival, own_jumps, cause.windows, heartbeat)
        by_subject = self.posterior.log_sums + np.log(risks[own.component][own.rows])
        self.log_likelihood = float(cause.frequency @ by_subject)

    @cached_property
    def events(self) -> Floats:
        """The expected number at each candidate time."""
        return np.maximum(self.posterior.total(self.cause.frequency[:, None])[:, 0], 0.0)


class SpreadBlock(CoxBlock):
    """A block whose untimed rows are at risk, and have their events, as the E-step expects.

    It serves for scores, information and M-steps, with each row weighted by its frequency.
    """

    def __init__(
        self, block: CoxBlock, component: int, timed: Bools, spreads: list[EventTimePosterior]
    ) -> None:
        # One is made at every E-step, so it borrows what `CoxBlock.__init__` would work out again.
        self.rows, self.scale, self.penalty = block.rows, block.scale, block.penalty
        self.design, self.times, self.jump_count = block.design, block.times, block.jump_count
        self.event_rows, self.event_jump = block.event_rows, block.event_jump
        self.event_design = block.event_design
        self.risk_sets = _ExpectedRiskSets(block.risk_sets, component, timed, spreads)
        self._timed = timed
        self._spreads = [each for each in spreads if each.cause.own.component == component]

    def events(self, weights: Floats) -> Floats:
        events = super().events(weights * self._timed)
        for spread in self._spreads:
            events[spread.cause.own.jump_at] += spread.events
        return events


class _ExpectedRiskSets(RiskSets):
    """An untimed row is in a risk set with the probability that its event came no earlier."""

    def __init__(
        self, sets: RiskSets, component: int, timed: Bools, spreads: list[EventTimePosterior]
    ) -> None:
        super().__init__(sets.first, sets.last, sets.size)
        self._sets, self._timed = sets, timed
        self._untimed = [
            (exposure, spread.posterior)
            for spread in spreads
            for exposure in spread.cause.exposures
            if exposure.component == component
        ]

    def sums(self, values: Floats) -> Floats:
        untimed = self._untimed_sums(lambda rows: values[rows, None], 1)
        return self._sets.sums(values * self._timed) + np.maximum(untimed[:, 0], 0.0)

    def moments(self, values: Floats, pattern: Ints, design: Floats) -> tuple[Floats, Floats]:
        def by_row(rows: Ints) -> Floats:
            own = values[rows, None]
            return np.hstack([own, own * design[pattern[rows]]])

        sums, moments = self._sets.moments(values * self._timed, pattern, design)
        untimed = self._untimed_sums(by_row, 1 + design.shape[1])
        return sums + np.maximum(untimed[:, 0], 0.0), moments + untimed[:, 1:]

    def accumulate(self, jumps: Floats) -> Floats:
        by_row: Floats = self._sets.accumulate(jumps)
        for exposure, posterior in self._untimed:
            by_row[exposure.rows] = posterior.mean(exposure.running(jumps[:, None]))[:, 0]
        return by_row

    def _untimed_sums(self, by_row: Callable[[Ints], Floats], width: int) -> Floats:
        sums = np.zeros((self.size, width))
        for exposure, posterior in self._untimed:
            sums[exposure.jumps] += exposure.remaining(posterior.total(by_row(exposure.rows)))
        return sums
