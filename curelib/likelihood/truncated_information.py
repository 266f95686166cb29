"""The observed information of the left-truncated likelihood, as a linear operator.

Against the complete-data information of the rows after entry, three terms make the difference:
the variance of the score over the final posterior is lost, its variance over the statuses at entry
is regained, and the rows before entry add their own information, with their signed weights.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from curelib.base.arrays import Floats
from curelib.likelihood.missing_information import CureStatusInformation, score_differences
from curelib.likelihood.solution import FittedComponent, Solution
from curelib.likelihood.truncation import TruncatedMixture, TruncatedState


class _SignedRowInformation:
    """What a component's information gains if its rows take their weights in the score.

    As everywhere, a change in the coefficients moves the jumps to their best values, and each log
    jump is scaled to have complete-data information 1.
    """

    def __init__(self, fitted: FittedComponent, score_weights: Floats) -> None:
        block, usual = fitted.component.block, fitted.information
        self.coefficients = np.zeros_like(usual.coefficients)
        self.cross = np.zeros_like(usual.means)
        self.jumps = np.zeros_like(usual.jumps)
        # Blocks take no negative weights. Information is linear in the weights, so the two signs
        # are each added to the usual weights, which cancel in the difference.
        for sign in (1.0, -1.0):
            extra = np.maximum(sign * (score_weights - fitted.weights), 0.0)
            information = block.information(fitted.theta, fitted.weights + extra)
            shift = information.means - usual.means
            cross = information.jumps[:, None] * shift
            self.coefficients += sign * (information.coefficients + shift.T @ cross)
            self.cross += sign * cross / np.sqrt(usual.jumps)[:, None]
            self.jumps += sign * information.jumps / usual.jumps


class TruncatedInformation(CureStatusInformation):
    """The `MissingInformation` of a cure model with delayed entry."""

    def __init__(self, solution: Solution) -> None:
        point, mixture = solution.point, solution.likelihood.mixture
        assert isinstance(point, TruncatedState)
        assert isinstance(mixture, TruncatedMixture)
        super().__init__(solution)
        differences = score_differences(solution, mixture.late, point.entry_weights, at_entry=True)
        self._at_entry = CureStatusInformation(solution, differences)
        self._signed = list(map(_SignedRowInformation, solution.components, point.score_weights))
        self._signed_jumps = np.concatenate([each.jumps for each in self._signed])

    def of_coefficients(self, directions: Sequence[Floats]) -> tuple[Floats, Floats]:
        lost, coupling = super().of_coefficients(directions)
        regained, entry_coupling = self._at_entry.of_coefficients(directions)
        pairs = list(zip(self._signed, directions, strict=True))
        added = linalg.block_diag(*(basis.T @ each.coefficients @ basis for each, basis in pairs))
        cross = linalg.block_diag(*(each.cross @ basis for each, basis in pairs))
        return lost - regained - added, coupling - entry_coupling - cross

    def of_bins(self, bins: Sequence[sparse.csr_array]) -> Floats:
        scaled = sparse.block_diag(bins, "csr").multiply(self._scale.T)
        added = (scaled.multiply(self._signed_jumps) @ scaled.T).toarray()
        lost: Floats = super().of_bins(bins) - self._at_entry.of_bins(bins) - added
        return lost

    def times(self, vectors: Floats) -> Floats:
        regained = vectors - self._at_entry.times(vectors)
        return super().times(vectors) + regained + self._signed_jumps[:, None] * vectors
