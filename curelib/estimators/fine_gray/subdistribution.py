"""Fine and Gray's (1999) weighted partial likelihood for one cause, and its influence functions.

Someone who failed from another cause at T stays in the risk set at t > T with weight
G(t-) / G(T-), G being the Kaplan-Meier curve of censoring. That weight is a function of the subject
times a function of the time, so every sum over it is a running sum.
"""

from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.data.cohort import CENSORED
from curelib.hazards.block import Rows
from curelib.hazards.cluster_scores import cluster_shares
from curelib.hazards.cox import CoxBlock
from curelib.hazards.newton import Penalty
from curelib.hazards.patterns import CovariatePatterns
from curelib.hazards.product_limit import KaplanMeier
from curelib.hazards.risk_sets import RiskSets


class Censoring:
    """The Kaplan-Meier curve of censoring, over the distinct times of all the subjects."""

    def __init__(self, time: Floats, outcome: Ints, weights: Floats) -> None:
        self.censored = outcome == CENSORED
        # As in cmprsk, a subject who fails at a time is still at risk of censoring at that time.
        curve = KaplanMeier.of(time, self.censored, weights)
        self.times, self.position = curve.times, curve.position
        self.at_risk, self.hazard, self.before = curve.at_risk, curve.hazard, curve.survival[:-1]

    def influence(self, sensitivity: Floats) -> Floats:
        """Each subject's censoring martingale, integrated against sensitivity / number at risk."""
        integrand = sensitivity / self.at_risk
        expected = (integrand * self.hazard).cumsum()
        influence: Floats = self.censored * integrand[self.position] - expected[self.position]
        return influence


class _SubdistributionRiskSets(RiskSets):
    """Ordinary risk sets, plus each row after its exit with weight by_row x by_time."""

    def __init__(self, sets: RiskSets, by_row: Floats, by_time: Floats) -> None:
        super().__init__(sets.first, sets.last, sets.size)
        self.by_row, self.by_time = by_row, by_time
        self._after = RiskSets(sets.first, sets.size - sets.last, sets.size)  # time runs backwards

    def sums(self, values: Floats) -> Floats:
        return super().sums(values) + self.by_time * self._after.sums(values * self.by_row)[::-1]

    def moments(self, values: Floats, design: CovariatePatterns) -> tuple[Floats, Floats]:
        sums, moments = super().moments(values, design)
        more_sums, more = self._after.moments(values * self.by_row, design)
        return sums + self.by_time * more_sums[::-1], moments + self.by_time[:, None] * more[::-1]

    def accumulate(self, jumps: Floats) -> Floats:
        later = self._after.accumulate((jumps * self.by_time)[::-1])
        return super().accumulate(jumps) + self.by_row * later


class SubdistributionBlock(CoxBlock):
    """A Cox block on the risk sets of the subdistribution hazard; one row per subject."""

    risk_sets: _SubdistributionRiskSets

    def __init__(self, rows: Rows, censoring: Censoring, scale: Floats, penalty: Penalty) -> None:
        super().__init__(rows, scale, penalty)
        self.censoring = censoring
        self.event_position = np.searchsorted(censoring.times, self.times[0])
        competing = ~rows.event & ~censoring.censored
        self.risk_sets = _SubdistributionRiskSets(
            self.risk_sets,
            competing / censoring.before[censoring.position],
            censoring.before[self.event_position],
        )


class Influence:
    """How each subject, or else each of the rows' `clusters`, moves the estimates, G included.

    The sandwich covariance of two estimates is the dot product of their influences.
    """

    def __init__(
        self,
        block: SubdistributionBlock,
        theta: Floats,
        weights: Floats,
        inverse: Floats,
        clusters: Ints | None = None,
    ) -> None:
        self._block, self._weights, self._clusters = block, weights, clusters
        self._inverse = inverse
        self._shares = None if clusters is None else cluster_shares(clusters, weights)
        self.size = len(weights if self._shares is None else self._shares)
        coefficients, log_jumps = block.split(theta)
        self._risk, self._jumps = block.risk(coefficients), np.exp(log_jumps)
        self._information = block.information(theta, weights)
        self._competing = self._competing_sums(1.0)

    @cached_property
    def coefficients(self) -> Floats:
        """The influence on the coefficients, of shape (subjects or clusters, coefficients)."""
        design, means = self._block.design.matrix, self._information.means
        scores = np.empty((self.size, design.shape[1]))
        for number, (column, mean) in enumerate(zip(design.T, means.T, strict=True)):
            of_column = self._martingale(np.ones(len(mean)), column, self._competing_sums(column))
            scores[:, number] = of_column - self._martingale(mean, 1.0, self._competing)
        if self._shares is not None:  # under a penalty the scores do not sum to zero
            scores -= np.outer(self._shares, scores.sum(axis=0))
        return scores @ self._inverse

    def baseline(self, chosen: Floats) -> Floats:
        """The influence on the sum of `chosen` x the baseline's jumps."""
        rises = chosen * self._jumps
        direct = self._martingale(rises / self._information.jumps, 1.0, self._competing)
        return direct - self.coefficients @ (rises @ self._information.means)

    def _competing_sums(self, by_row: Floats | float) -> Floats:
        """At each of G's times, the sum of by_row x risk / G over the earlier competing events."""
        values = by_row * self._risk * self._block.risk_sets.by_row * self._weights
        return np.append(0.0, np.bincount(self._block.censoring.position, values).cumsum()[:-1])

    def _martingale(self, by_time: Floats, by_row: Floats | float, competing: Floats) -> Floats:
        """The influence on the sum of the integrals of by_time x by_row x weight x dM."""
        block = self._block
        residual = -self._risk * block.risk_sets.accumulate(by_time * self._jumps)
        residual[block.event_rows] += by_time[block.event_jump]
        ahead = np.zeros(len(competing))
        ahead[block.event_position] = by_time * self._jumps * block.risk_sets.by_time
        by_censoring = block.censoring.influence(competing * ahead[::-1].cumsum()[::-1])
        by_subject = self._weights * (by_row * residual + by_censoring)
        return by_subject if self._clusters is None else sums_by(self._clusters, by_subject, 0)
