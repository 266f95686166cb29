"""Efron's treatment of tied events in a Cox model."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats, sums_by
from curelib.hazards.block import BlockInformation
from curelib.hazards.cox import CoxBlock, EventTotals, PartialLikelihood


class EfronTieTerms:
    """The terms of the partial likelihood's denominator: one for each event.

    With d events tied at a time, term j = 0, ..., d - 1 removes a `share` j / d of each of them
    from the risk set (Efron, 1977). For a block with Breslow's ties the share is always 0.

    A subject who was drawn twice is two events, but one with a case weight of 2 is one. As in R's
    survival package, each term then has the mean case weight of the tied events as its `weight`.
    """

    def __init__(self, block: CoxBlock, weighted_risk: Floats, weights: Floats) -> None:
        self._block, self._weighted_risk = block, weighted_risk
        counts = np.rint(block.events(block.frequencies(weights))).astype(np.intp)
        self.time = time = np.repeat(np.arange(block.jump_count), counts)
        rank = np.arange(len(time)) - (counts.cumsum() - counts)[time]
        self.share: Floats = rank / counts[time] * isinstance(block, EfronBlock)
        self.weight: Floats = block.events(weights)[time] / counts[time]
        self._sums, self._tied = block.risk_sets.sums(weighted_risk), block.events(weighted_risk)
        self.risk: Floats = (
            self._sums[time] - self.share * self._tied[time]
        )  # each term's denominator

    def by_time(self, by_term: Floats) -> Floats:
        """Sum values over the terms of each event time."""
        return sums_by(self.time, by_term, self._block.jump_count)

    def sum_of_means(self, by_term: Floats | float = 1.0) -> Floats:
        """For each time, the weighted sum over its terms of the risk set's mean design row."""
        mean, contrast = self._mean_and_contrast
        return (
            self.by_time(by_term * np.ones(len(self.time)))[:, None] * mean
            + self.by_time(by_term * self._shift)[:, None] * contrast
        )

    def expected(self, by_term: Floats | float = 1.0) -> Floats:
        """The expected number of events of each covariate pattern, with the terms weighted."""
        block = self._block
        by_term = by_term * self.weight
        exposure = block.risk_sets.accumulate(self.by_time(by_term / self.risk))
        missed = self.by_time(by_term * self.share / self.risk)
        exposure[block.event_rows] -= missed[block.event_jump]
        return block.design.per_pattern(self._weighted_risk * exposure)

    def information(self, by_term: Floats | float = 1.0) -> Floats:
        """Minus the Hessian of the partial likelihood, with the terms weighted."""
        squares = self._block.design.gram(self.expected(by_term))
        mean, contrast = self._mean_and_contrast
        by_term = by_term * self.weight
        plain, shifted = self.sum_of_means(by_term), self.sum_of_means(by_term * self._shift)
        return squares - mean.T @ plain - contrast.T @ shifted

    @cached_property
    def _shift(self) -> Floats:
        return self.share * self._sums[self.time] / self.risk

    @cached_property
    def _mean_and_contrast(self) -> tuple[Floats, Floats]:
        """For each time, the risk set's mean design row, and its contrast with the tied events.

        A term's mean design row is mean + shift x contrast, so no row is stored for each term.
        """
        block, risk = self._block, self._weighted_risk
        moments = block.risk_sets.moments(risk, block.design)[1]
        events = np.arange(len(block.event_rows))
        at_time = sparse.coo_array(
            (risk[block.event_rows], (block.event_jump, events)), (block.jump_count, len(events))
        )
        sums, tied = self._sums[:, None], self._tied[:, None]
        mean = moments / sums
        return mean, (tied * mean - at_time @ block.event_design) / sums


class EfronBlock(CoxBlock):
    """A Cox model with Efron's ties.

    Efron's likelihood is not a sum over rows, so this block cannot be used in an E-step.
    """

    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        terms = EfronTieTerms(self, weights * self.risk(self.split(theta)[0]), weights)
        part_of_jump = 1 / (terms.risk * terms.by_time(1 / terms.risk)[terms.time])
        means = terms.sum_of_means(part_of_jump)
        variance = terms.by_time(part_of_jump**2 / terms.weight)
        return BlockInformation(terms.information(), 1 / variance, means)

    def _profile(
        self, coefficients: Floats, weights: Floats, totals: EventTotals
    ) -> PartialLikelihood:
        weighted_risk = weights * self.risk(coefficients)
        terms = EfronTieTerms(self, weighted_risk, weights)
        value = float(totals.design @ coefficients - (terms.weight * np.log(terms.risk)).sum())
        jumps = terms.by_time(terms.weight / terms.risk)
        return PartialLikelihood(value if np.isfinite(value) else -np.inf, jumps, weighted_risk)

    def _derivatives(
        self, profile: PartialLikelihood, weights: Floats, totals: EventTotals
    ) -> tuple[Floats, Callable[[], Floats]]:
        terms = EfronTieTerms(self, profile.weighted_risk, weights)
        return totals.design - terms.expected() @ self.design.matrix, terms.information
