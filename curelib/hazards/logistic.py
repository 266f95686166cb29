"""The cure model: a weighted logistic regression with a row for each possible cure status."""

import numpy as np
from scipy.special import expit

from curelib.base.arrays import Bools, Floats, Ints
from curelib.hazards.block import Block, BlockEvaluation, BlockInformation
from curelib.hazards.newton import Penalty
from curelib.hazards.patterns import CovariatePatterns


class LogisticBlock(Block):
    """The logistic model for the probability of cure.

    Theta is the intercept, followed by the slopes of a design that holds (x - centre) / scale.
    """

    def __init__(
        self,
        design: CovariatePatterns,
        cured: Bools,
        centre: Floats,
        scale: Floats,
        penalty: Penalty,
    ) -> None:
        with_intercept = np.vstack([np.ones(len(design.matrix)), design.matrix.T]).T
        self.design = CovariatePatterns(with_intercept, design.shared_index)
        self.cured = cured
        self.penalty = penalty
        self._centre, self._scale = centre, scale

    def start(self, weights: Floats) -> Floats:
        return np.zeros(self.coefficient_count)

    def evaluate(self, theta: Floats) -> BlockEvaluation:
        logit = self.design.matrix @ theta
        # Arrays are reused, since allocating them is a third of the time for a million subjects.
        log_not_cured = np.copysign(logit, -1.0)
        np.log1p(np.exp(log_not_cured, out=log_not_cured), out=log_not_cured)
        log_not_cured += np.maximum(logit, 0.0)
        log_not_cured *= -1
        by_row = self.cured * self.design.per_row(logit)
        by_row += self.design.per_row(log_not_cured)
        log_cured = np.add(logit, log_not_cured, out=logit)

        def score(weights: Floats) -> Floats:
            residual = self.cured - self.design.per_row(np.exp(log_cured))
            residual *= weights
            gradient: Floats = self.design.per_pattern(residual) @ self.design.matrix
            return gradient

        return BlockEvaluation(by_row, score)

    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        odds = np.exp(-np.abs(self.design.matrix @ theta))
        variance = self.design.per_pattern(weights) * odds / (1 + odds) ** 2
        return BlockInformation.without_jumps(self.design.gram(variance))

    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        scores = self.design.columns(rows)
        scores *= self.cured[rows] - expit(theta @ scores)
        return scores.T

    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        jacobian = np.diag(np.concatenate([[1.0], 1 / self._scale]))
        jacobian[0, 1:] = -self._centre / self._scale
        return jacobian @ coefficients, jacobian

    def from_reported(self, values: Floats) -> Floats:
        return np.concatenate([[values[0] + values[1:] @ self._centre], values[1:] * self._scale])
