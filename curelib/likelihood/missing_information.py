"""The information lost by not seeing the cure status (Louis, 1982), as a linear operator.

It is Q'Q, where a row of Q is one subject's score if cured minus their score if not, times
sqrt(frequency x w x (1 - w)) for the posterior probability of cure w. Q has a column for every
baseline jump, so those columns are only ever applied to vectors.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats, Ints
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.solution import FittedComponent, Solution


class MissingInformation(Protocol):
    """The information M that the latent components lose because some data are not seen.

    Each log jump is scaled to have complete-data information 1. A change in a component's
    coefficients always moves its jumps to their best values as well.
    """

    size: int  # the number of jumps

    def of_coefficients(self, directions: Sequence[Floats]) -> tuple[Floats, Floats]:
        """M among each component's directions, and between the scaled jumps and them."""

    def bin_covariance(self, bins: Sequence[sparse.csr_array]) -> Floats:
        """The covariance of each component's `bins` x its log jumps, given the coefficients."""

    def times(self, vectors: Floats) -> Floats:
        """(I - M) times (jumps, m) vectors."""


class ScoreDifferences:
    """The columns of Q that belong to one latent component.

    `place` gives, for each of the component's rows, its row of Q, or -1 if it has none.
    """

    def __init__(self, fitted: FittedComponent, place: Ints, root_variance: Floats) -> None:
        component = fitted.component
        self._fitted = fitted
        self.jump_information = fitted.information.jumps
        self._rows = np.flatnonzero(place >= 0)
        self._subject = place[self._rows]
        self._size = len(root_variance)
        self._sign = np.where(component.cured[self._rows], 1.0, -1.0) * root_variance[self._subject]
        if isinstance(component.block, CoxBlock):
            self._index_jumps(component.block)

    def of_coefficients(self, directions: Floats) -> Floats:
        """Q times changes in the coefficients, each with the jumps moved to their best values."""
        fitted = self._fitted
        scores = fitted.component.block.row_scores(fitted.theta, self._rows) @ directions
        by_subject = sparse.csc_array(
            (self._sign, self._subject, np.arange(len(self._rows) + 1)),
            shape=(self._size, len(self._rows)),
        )
        differences: Floats = np.asarray(by_subject @ scores)
        if fitted.component.block.jump_count:
            differences -= self.of_log_jumps(fitted.information.means @ directions)
        return differences

    def of_log_jumps(self, changes: Floats) -> Floats:
        """Q times changes in the log jumps: (jumps, m) -> (subjects, m)."""
        return np.asarray(self.matrix @ self.to_nodes(changes))

    def to_nodes(self, changes: Floats) -> Floats:
        """The first factor of `of_log_jumps`; `matrix` is the second."""
        nodes = self._factors.to_nodes(self._jumps * changes)
        return np.vstack([nodes, changes]) if self._has_events else nodes

    def to_log_jumps(self, by_subject: Floats) -> Floats:
        """The transpose of `of_log_jumps`."""
        values, nodes = np.asarray(self.matrix.T @ by_subject), self._factors.cover.shape[1]
        collected = self._factors.from_nodes(values[:nodes])
        collected *= self._jumps
        return collected + values[nodes:] if self._has_events else collected

    def _index_jumps(self, block: CoxBlock) -> None:
        coefficients, log_jumps = block.split(self._fitted.theta)
        risk, jumps = block.risk(coefficients), np.exp(log_jumps)
        self._jumps = jumps[:, None]
        self._factors = block.risk_sets.factors(self._fitted.weights * risk, jumps)
        shape = (self._size, len(risk))
        exposure = -self._sign * risk[self._rows]
        by_row = sparse.csr_array((exposure, (self._subject, self._rows)), shape=shape)
        self.matrix = by_row @ self._factors.cover

        # An event cancels out of the difference unless the statuses have separate baselines.
        jump_of_row = np.full(len(risk), -1)
        jump_of_row[block.event_rows] = block.event_jump
        jump = jump_of_row[self._rows]
        event = jump >= 0
        events = sparse.csr_array(
            (self._sign[event], (self._subject[event], jump[event])),
            shape=(self._size, block.jump_count),
        )
        self._has_events = bool(events.data.any())
        if self._has_events:
            self.matrix = sparse.hstack([self.matrix, events], format="csr")


class CureStatusInformation:
    """The `MissingInformation` of a cure model: Q'Q, where `differences` are the columns of Q."""

    def __init__(
        self, solution: Solution, differences: list[ScoreDifferences] | None = None
    ) -> None:
        latent, weights = solution.likelihood.mixture.latent, solution.point.status_weights
        self._differences = differences or score_differences(solution, latent, weights)
        self._with_jumps = [each for each in self._differences if len(each.jump_information)]
        jumps = [each.jump_information for each in self._with_jumps]
        self.size = sum(map(len, jumps))
        if not self.size:
            return
        self._scale = 1 / np.sqrt(np.concatenate(jumps))[:, None]
        self._jump_ends = np.cumsum([len(each) for each in jumps])[:-1]
        self._matrix = sparse.hstack([each.matrix for each in self._with_jumps], format="csr")

    def of_coefficients(self, directions: Sequence[Floats]) -> tuple[Floats, Floats]:
        pairs = zip(self._differences, directions, strict=True)
        scores = np.hstack([own.of_coefficients(each) for own, each in pairs])
        return scores.T @ scores, self._from_subjects(scores) if self.size else scores[:0]

    def bin_covariance(self, bins: Sequence[sparse.csr_array]) -> Floats:
        """The information is inverted only within the few directions that the bins span."""
        root = np.sqrt(sparse.block_diag(bins, "csr").power(2) @ self._scale[:, 0] ** 2)
        outer = np.outer(root, root)
        return np.asarray(outer * np.linalg.inv(np.eye(len(root)) - self.of_bins(bins) / outer))

    def of_bins(self, bins: Sequence[sparse.csr_array]) -> Floats:
        """M among the changes in the log jumps that move each bin at the least cost."""
        moved = [
            each.of_log_jumps(own.T.toarray() / each.jump_information[:, None])
            for each, own in zip(self._differences, bins, strict=True)
            if len(each.jump_information)
        ]
        scores = np.hstack(moved)
        return scores.T @ scores

    def times(self, vectors: Floats) -> Floats:
        lost = self._from_subjects(self._to_subjects(vectors))
        return np.subtract(vectors, lost, out=lost)

    def _to_subjects(self, vectors: Floats) -> Floats:
        """Q times vectors of shape (jumps, m)."""
        pieces = np.split(vectors * self._scale, self._jump_ends)
        nodes = np.vstack(list(map(ScoreDifferences.to_nodes, self._with_jumps, pieces)))
        return np.asarray(self._matrix @ nodes)

    def _from_subjects(self, values: Floats) -> Floats:
        """Q' times values of shape (subjects, m)."""
        by_jump = np.empty((self.size, values.shape[1]))
        for each, own in zip(self._with_jumps, np.split(by_jump, self._jump_ends), strict=True):
            own[:] = each.to_log_jumps(values)
        by_jump *= self._scale
        return by_jump


def score_differences(
    solution: Solution, subjects: Ints, status_weights: Floats, *, at_entry: bool = False
) -> list[ScoreDifferences]:
    """The columns of Q for each latent component, with a row for each of `subjects`.

    With `at_entry`, only the rows before a subject's delayed entry count.
    """
    likelihood = solution.likelihood
    uncured, cured = status_weights
    root_variance = np.sqrt(uncured * cured / likelihood.frequency[subjects])
    place = np.full(len(likelihood.frequency), -1)
    place[subjects] = np.arange(len(subjects))
    differences = []
    for fitted in solution.components[: len(likelihood.latent)]:
        of_rows = place[fitted.component.subject]
        if at_entry:
            of_rows[~fitted.component.before_entry] = -1
        differences.append(ScoreDifferences(fitted, of_rows, root_variance))
    return differences
