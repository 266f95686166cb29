"""Efron's treatment of tied events in a Cox model, for whole-number weights."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats, sums_by
from curelib.hazards.block import BlockInformation
from curelib.hazards.cox import CoxBlock, EventTotals, PartialLikelihood


class EfronTieTerms:
    """The d events at one time taken in turn: at turn j, a `share` j / d of each has left.

    Under Breslow's ties none has left until the last turn is over.
    """

    def __init__(self, block: CoxBlock, weighted_risk: Floats, weights: Floats) -> None:
        self._block, self._weighted_risk = block, weighted_risk
        counts = np.rint(block.events(weights)).astype(np.intp)
        self.time = time = np.repeat(np.arange(block.jump_count), counts)
        turn = np.arange(len(time)) - (counts.cumsum() - counts)[time]
        self.share: Floats = turn / counts[time] * isinstance(block, EfronBlock)
        self._sums, self._tied = block.risk_sets.sums(weighted_risk), block.events(weighted_risk)
        self.risk: Floats = self._sums[time] - self.share * self._tied[time]  # of those who remain

    def by_time(self, by_turn: Floats) -> Floats:
        return sums_by(self.time, by_turn, self._block.jump_count)

    def sum_of_means(self, by_turn: Floats | float = 1.0) -> Floats:
        """For each time, the weighted sum over its turns of the risk set's mean design row."""
        mean, pull = self._mean_and_pull
        return (
            self.by_time(by_turn * np.ones(len(self.time)))[:, None] * mean
            + self.by_time(by_turn * self._shift)[:, None] * pull
        )

    def expected(self, by_turn: Floats | float = 1.0) -> Floats:
        """The expected number of events of each covariate pattern, with the turns weighted."""
        block = self._block
        exposure = block.risk_sets.accumulate(self.by_time(by_turn / self.risk))
        missed = self.by_time(by_turn * self.share / self.risk)
        exposure[block.event_rows] -= missed[block.event_jump]
        return block.design.per_pattern(self._weighted_risk * exposure)

    def information(self, by_turn: Floats | float = 1.0) -> Floats:
        """Minus the Hessian of the partial likelihood, with the turns weighted."""
        squares = self._block.design.gram(self.expected(by_turn))
        mean, pull = self._mean_and_pull
        plain, shifted = self.sum_of_means(by_turn), self.sum_of_means(by_turn * self._shift)
        return squares - mean.T @ plain - pull.T @ shifted

    @cached_property
    def _shift(self) -> Floats:
        return self.share * self._sums[self.time] / self.risk

    @cached_property
    def _mean_and_pull(self) -> tuple[Floats, Floats]:
        """By time. A turn's mean design row is mean + shift x pull, so none need be stored."""
        block, risk = self._block, self._weighted_risk
        moments = block.risk_sets.moments(risk, block.design.index, block.design.matrix)[1]
        events = np.arange(len(block.event_rows))
        at_time = sparse.coo_array(
            (risk[block.event_rows], (block.event_jump, events)), (block.jump_count, len(events))
        )
        sums, tied = self._sums[:, None], self._tied[:, None]
        mean = moments / sums
        return mean, (tied * mean - at_time @ block.event_design) / sums


class EfronBlock(CoxBlock):
    """It has no likelihood row by row, so it serves only where nothing is latent."""

    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        turns = EfronTieTerms(self, weights * self.risk(self.split(theta)[0]), weights)
        part_of_jump = 1 / (turns.risk * turns.by_time(1 / turns.risk)[turns.time])
        means = turns.sum_of_means(part_of_jump)
        return BlockInformation(turns.information(), 1 / turns.by_time(part_of_jump**2), means)

    def _profile(
        self, coefficients: Floats, weights: Floats, totals: EventTotals
    ) -> PartialLikelihood:
        weighted_risk = weights * self.risk(coefficients)
        turns = EfronTieTerms(self, weighted_risk, weights)
        value = float(totals.design @ coefficients - np.log(turns.risk).sum())
        jumps = turns.by_time(1 / turns.risk)
        return PartialLikelihood(value if np.isfinite(value) else -np.inf, jumps, weighted_risk)

    def _derivatives(
        self, profile: PartialLikelihood, weights: Floats, totals: EventTotals
    ) -> tuple[Floats, Callable[[], Floats]]:
        turns = EfronTieTerms(self, profile.weighted_risk, weights)
        return totals.design - turns.expected() @ self.design.matrix, turns.information
