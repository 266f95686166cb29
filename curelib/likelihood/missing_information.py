"""The information lost by not seeing the cure status (Louis, 1982), as a linear operator.

It is Q'Q, where a row of Q is one subject's score if cured minus their score if not, times
sqrt(frequency x w x (1 - w)) for the posterior probability of cure w. Q has a column for every
baseline jump, so those columns are only ever applied to vectors.
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.solution import FittedComponent, Solution

# With more jumps, one vector at a time is quicker, as its arrays stay in the processor's cache.
MANY_JUMPS = 300_000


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
        self.scale = 1 / np.sqrt(fitted.information.jumps)[:, None]  # of each log jump
        self._rows = np.flatnonzero(place >= 0)
        self._subject = place[self._rows].astype(np.int32)
        self._size = len(root_variance)
        self._sign = np.where(component.cured[self._rows], 1.0, -1.0) * root_variance[self._subject]
        if isinstance(component.block, CoxBlock):
            self._index_jumps(component.block)

    def of_coefficients(self, directions: Floats) -> Floats:
        """Q times changes in the coefficients, each with the jumps moved to their best values."""
        fitted = self._fitted
        scores = fitted.component.block.row_scores(fitted.theta, self._rows) @ directions
        by_subject = sparse.csc_array(
            (self._sign, self._subject, np.arange(len(self._rows) + 1, dtype=np.int32)),
            shape=(self._size, len(self._rows)),
        )
        differences: Floats = np.asarray(by_subject @ scores)
        if fitted.component.block.jump_count:
            differences -= self.of_scaled_jumps(fitted.information.means @ directions / self.scale)
        return differences

    def of_scaled_jumps(self, changes: Floats) -> Floats:
        """Q times changes in the log jumps, in units of `scale`: (jumps, m) -> (subjects, m)."""
        return _apply(lambda own: self.matrix @ self.to_nodes(own), changes, len(changes))

    def to_nodes(self, changes: Floats) -> Floats:
        """The first factor of `of_scaled_jumps`; `matrix` is the second."""
        nodes = self._factors.to_nodes(self._jumps * changes)
        return np.vstack([nodes, self.scale * changes]) if self._has_events else nodes

    def to_scaled_jumps(self, by_subject: Floats) -> Floats:
        """The transpose of `of_scaled_jumps`."""
        values, nodes = np.asarray(self._transpose @ by_subject), self._nodes
        collected = self._jumps * self._factors.from_nodes(values[:nodes])
        return collected + self.scale * values[nodes:] if self._has_events else collected

    def _index_jumps(self, block: CoxBlock) -> None:
        coefficients, log_jumps = block.split(self._fitted.theta)
        risk, jumps = block.risk(coefficients), np.exp(log_jumps)
        self._jumps = jumps[:, None] * self.scale
        self._factors = block.risk_sets.factors(self._fitted.weights * risk, jumps)
        cover = self._factors.cover_of(self._rows)
        per_row, self._nodes = np.diff(cover.indptr), cover.shape[1]
        exposure = cover.data * (-self._sign * risk[self._rows]).repeat(per_row)
        subject, column = self._subject.repeat(per_row), cover.indices

        # An event cancels out of the difference unless the statuses have separate baselines.
        events = np.flatnonzero(block.rows.event[self._rows])
        jump = block.risk_sets.last[self._rows[events]] - 1
        cells = self._subject[events].astype(np.intp) * block.jump_count + jump
        self._has_events = _any_remain(self._sign[events], cells)
        if self._has_events:
            exposure = np.append(exposure, self._sign[events])
            subject = np.append(subject, self._subject[events])
            column = np.append(column, self._nodes + jump)
        shape = (self._size, self._nodes + self._has_events * block.jump_count)
        self.matrix = sparse.csr_array((exposure, (subject, column.astype(np.int32))), shape=shape)
        self._transpose = self.matrix.T


def _any_remain(values: Floats, cells: Ints) -> bool:
    """Whether the values that share a cell ever fail to cancel."""
    return bool(sums_by(np.unique(cells, return_inverse=True)[1], values, 0).any())


class CureStatusInformation:
    """The `MissingInformation` of a cure model: Q'Q, where `differences` are the columns of Q."""

    def __init__(
        self, solution: Solution, differences: list[ScoreDifferences] | None = None
    ) -> None:
        latent, weights = solution.likelihood.mixture.latent, solution.point.status_weights
        self._differences = differences or score_differences(solution, latent, weights)
        self._with_jumps = [each for each in self._differences if len(each.scale)]
        scales = [each.scale for each in self._with_jumps]
        self.size = sum(map(len, scales))
        if not self.size:
            return
        self._scale = _stacked(scales)
        self._jump_ends = np.cumsum([len(each) for each in scales])[:-1]
        matrices = [each.matrix for each in self._with_jumps]
        self._matrix = matrices[0] if len(matrices) == 1 else sparse.hstack(matrices, format="csr")

    def of_coefficients(self, directions: Sequence[Floats]) -> tuple[Floats, Floats]:
        pairs = zip(self._differences, directions, strict=True)
        scores = np.hstack([own.of_coefficients(each) for own, each in pairs])
        coupling = _apply(self._from_subjects, scores, self.size) if self.size else scores[:0]
        return scores.T @ scores, coupling

    def bin_covariance(self, bins: Sequence[sparse.csr_array]) -> Floats:
        """The information is inverted only within the few directions that the bins span."""
        pairs = zip(bins, self._differences, strict=True)
        variances = [own.power(2) @ each.scale[:, 0] ** 2 for own, each in pairs]
        root = np.sqrt(np.concatenate(variances))
        outer = np.outer(root, root)
        return np.asarray(outer * np.linalg.inv(np.eye(len(root)) - self.of_bins(bins) / outer))

    def of_bins(self, bins: Sequence[sparse.csr_array]) -> Floats:
        """M among the changes in the log jumps that move each bin at the least cost."""
        moved = [
            each.of_scaled_jumps(_scaled_columns(own, each.scale))
            for each, own in zip(self._differences, bins, strict=True)
            if len(each.scale)
        ]
        scores = moved[0] if len(moved) == 1 else np.hstack(moved)
        return scores.T @ scores

    def times(self, vectors: Floats) -> Floats:
        lost = _apply(lambda own: self._from_subjects(self._to_subjects(own)), vectors, self.size)
        return np.subtract(vectors, lost, out=lost)

    def _to_subjects(self, vectors: Floats) -> Floats:
        """Q times vectors of shape (jumps, m)."""
        pieces = zip(self._with_jumps, np.split(vectors, self._jump_ends), strict=True)
        return np.asarray(self._matrix @ _stacked([each.to_nodes(own) for each, own in pieces]))

    def _from_subjects(self, values: Floats) -> Floats:
        """Q' times values of shape (subjects, m)."""
        return _stacked([each.to_scaled_jumps(values) for each in self._with_jumps])


def _apply(linear: Callable[[Floats], Floats], vectors: Floats, jumps: int) -> Floats:
    """Apply a linear map to the columns of `vectors`, one at a time if there are many jumps."""
    if jumps <= MANY_JUMPS or vectors.shape[1] < 2:
        return linear(vectors)
    first = linear(vectors[:, :1])
    images = np.empty((len(first), vectors.shape[1]), order="F")
    for column in range(vectors.shape[1]):
        images[:, column : column + 1] = linear(vectors[:, column, None]) if column else first
    return images


def _stacked(pieces: list[Floats]) -> Floats:
    """Stack the pieces. A lone piece is not copied, as it may have a million rows."""
    return pieces[0] if len(pieces) == 1 else np.vstack(pieces)


def _scaled_columns(bins: sparse.csr_array, scale: Floats) -> Floats:
    columns: Floats = bins.toarray().T
    columns *= scale
    return columns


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
