"""The expected complete data: the posterior of each missing time, and the Cox block it implies.

In the expanded data of Jacobs (2021), a subject has a weighted row for each candidate time. A Cox
fit needs those rows only through its events and its sums over risk sets, which the posterior gives
directly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.estimators.missing_times.candidates import CandidateTimes
from curelib.estimators.missing_times.posterior import CandidateWeights
from curelib.estimators.missing_times.survival_matrix import SurvivalMatrix
from curelib.hazards.cox import CoxBlock
from curelib.hazards.patterns import CovariatePatterns
from curelib.hazards.risk_sets import RiskSets


@dataclass(frozen=True)
class HazardExposure:
    """Locates one cause's untimed subjects in the block of a hazard to which they were exposed."""

    component: int
    rows: Ints  # each subject's row in the block
    jumps: slice  # the block's jumps that belong to this hazard's baseline
    jumps_reached: Ints  # for each candidate time, how many of these jumps come no later

    def running(self, by_jump: Floats) -> Floats:
        """For each candidate time, the sum over the jumps up to it: (jumps, m) -> (times, m)."""
        jumps = by_jump[self.jumps]
        return np.vstack([np.zeros(jumps.shape[1]), jumps.cumsum(axis=0)])[self.jumps_reached]

    def remaining(self, by_time: Floats) -> Floats:
        """For each of the baseline's jumps, the sum over the candidate times from it on."""
        sums = np.vstack([by_time[::-1].cumsum(axis=0)[::-1], np.zeros(by_time.shape[1])])
        return sums[self._passed]

    @cached_property
    def jump_at(self) -> Ints:
        """The index of the block's jump at each candidate time, for the cause's own hazard."""
        return self.jumps_reached + int(self.jumps.start - 1)

    @cached_property
    def _passed(self) -> Ints:
        return np.searchsorted(
            self.jumps_reached, np.arange(self.jumps.stop - self.jumps.start), "right"
        )


@dataclass(frozen=True)
class UntimedCause:
    """The untimed events of one cause, and every hazard to which their subjects were exposed."""

    windows: CandidateTimes
    weights: Floats
    exposures: list[HazardExposure]
    own_hazard: HazardExposure  # the exposure that leads to this cause


class EventTimePosterior:
    """The posterior distribution of the times of one cause's untimed events.

    `risks` and `log_jumps` hold an array for each likelihood component.
    """

    def __init__(
        self,
        cause: UntimedCause,
        risks: Sequence[Floats],
        log_jumps: Sequence[Floats],
        heartbeat: Callable[[], None],
    ) -> None:
        self.cause, own_hazard = cause, cause.own_hazard
        self.jumps = [np.exp(logs)[:, None] for logs in log_jumps]
        self.survival = SurvivalMatrix(
            np.column_stack(
                [risks[exposure.component][exposure.rows] for exposure in cause.exposures]
            ),
            np.hstack(
                [exposure.running(self.jumps[exposure.component]) for exposure in cause.exposures]
            ),
        )
        own_jumps = log_jumps[own_hazard.component][own_hazard.jump_at]
        self.candidate_weights = CandidateWeights(
            self.survival, own_jumps, cause.windows, heartbeat
        )
        by_subject = self.candidate_weights.log_sums + np.log(
            risks[own_hazard.component][own_hazard.rows]
        )
        self.log_likelihood = float(cause.weights @ by_subject)

    @cached_property
    def events(self) -> Floats:
        """The expected number of untimed events at each candidate time."""
        return np.maximum(self.candidate_weights.total(self.cause.weights[:, None])[:, 0], 0.0)


class ExpectedCoxBlock(CoxBlock):
    """A block whose untimed rows are at risk, and have their events, as the E-step expects.

    It is used for scores, information and M-steps, with each row given its subject's weight.
    """

    def __init__(
        self, block: CoxBlock, component: int, timed: Bools, posteriors: list[EventTimePosterior]
    ) -> None:
        expected = _ExpectedRiskSets(block.risk_sets, component, timed, posteriors)
        super().__init__(block.rows, block.scale, block.penalty, risk_sets=(block.times, expected))
        self._timed = timed
        self._posteriors = [
            posterior
            for posterior in posteriors
            if posterior.cause.own_hazard.component == component
        ]

    def events(self, weights: Floats) -> Floats:
        events = super().events(weights * self._timed)
        for posterior in self._posteriors:
            events[posterior.cause.own_hazard.jump_at] += posterior.events
        return events


class _ExpectedRiskSets(RiskSets):
    """An untimed row is in a risk set with the probability that its event came no earlier."""

    def __init__(
        self, sets: RiskSets, component: int, timed: Bools, posteriors: list[EventTimePosterior]
    ) -> None:
        super().__init__(sets.first, sets.last, sets.size)
        self._sets, self._timed = sets, timed
        self._untimed = [
            (exposure, posterior.candidate_weights)
            for posterior in posteriors
            for exposure in posterior.cause.exposures
            if exposure.component == component
        ]

    def sums(self, values: Floats) -> Floats:
        untimed = self._untimed_sums(lambda rows: values[rows, None], 1)
        return self._sets.sums(values * self._timed) + np.maximum(untimed[:, 0], 0.0)

    def moments(self, values: Floats, design: CovariatePatterns) -> tuple[Floats, Floats]:
        def by_row(rows: Ints) -> Floats:
            row_values = values[rows, None]
            return np.hstack([row_values, row_values * design.rows(rows)])

        sums, moments = self._sets.moments(values * self._timed, design)
        untimed = self._untimed_sums(by_row, 1 + design.matrix.shape[1])
        return sums + np.maximum(untimed[:, 0], 0.0), moments + untimed[:, 1:]

    def accumulate(self, jumps: Floats) -> Floats:
        by_row: Floats = self._sets.accumulate(jumps)
        for exposure, candidate_weights in self._untimed:
            by_row[exposure.rows] = candidate_weights.mean(exposure.running(jumps[:, None]))[:, 0]
        return by_row

    def _untimed_sums(self, by_row: Callable[[Ints], Floats], width: int) -> Floats:
        sums = np.zeros((self.size, width))
        for exposure, candidate_weights in self._untimed:
            sums[exposure.jumps] += exposure.remaining(
                candidate_weights.total(by_row(exposure.rows))
            )
        return sums
