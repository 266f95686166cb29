"""A block's weighted scores, summed within clusters: the middle of a sandwich variance.

A Cox block has a score for every baseline jump, so those are only ever applied to directions.
The formulas are in docs/methods/weights.md.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.hazards.block import Block, BlockInformation
from curelib.hazards.cox import CoxBlock
from curelib.hazards.efron import EfronBlock, EfronTieTerms

BATCH_CELLS = 2**19  # clusters x columns held at once
_NOWHERE = np.empty(0, np.intp)  # the columns of scores that are used at once


@dataclass(frozen=True)
class ScoreColumns:
    """The product `left` @ `right`, with a row for each cluster, to be added into `columns`."""

    left: Floats | sparse.csr_array
    right: Floats
    columns: Ints


def summing_matrix(clusters: Ints, weights: Floats, count: int) -> sparse.csc_array:
    """The matrix (count, rows) that weights the rows and sums them within clusters."""
    return sparse.csc_array(
        (weights, clusters, np.arange(len(clusters) + 1)), shape=(count, len(clusters))
    )


def cluster_shares(clusters: Ints, weights: Floats) -> Floats:
    """Each cluster's share of the subjects' total weight."""
    return sums_by(clusters, weights / weights.sum(), 0)


def sum_of_squares(parts: Sequence[ScoreColumns], width: int, shares: Floats) -> Floats:
    """The sum over clusters of u u', where u is a cluster's row of the `parts` added together.

    Under a penalty the scores do not sum to zero, so each cluster's share of the total is first
    taken off.
    """
    squares = np.zeros((width, width))
    total, by_share = np.zeros((2, width))
    for batch in _batches(len(shares), width):
        scores = np.zeros((width, len(shares[batch])))
        for part in parts:
            left = part.left if len(shares[batch]) == len(shares) else part.left[batch]
            scores[part.columns] += _by_column(left, part.right).T
        squares += scores @ scores.T
        total += scores.sum(axis=1)
        by_share += scores @ shares[batch]
    cross = np.outer(total, by_share - total * (shares @ shares) / 2)
    return squares - cross - cross.T


def _by_column(left: Floats | sparse.csr_array | sparse.csc_array, right: Floats) -> Floats:
    """`left` @ `right`. SciPy would first copy a `right` that is stored by column."""
    if isinstance(left, np.ndarray) or right.flags.c_contiguous:
        return np.asarray(left @ right)
    return np.array([left @ column for column in right.T]).T


def _batches(count: int, width: int) -> Iterator[slice]:
    size = max(BATCH_CELLS // max(width, 1), 1)
    return (slice(start, start + size) for start in range(0, count, size))


@dataclass(frozen=True)
class ClusteredRows:
    """The rows of a block at its maximum, with their clusters."""

    theta: Floats
    information: BlockInformation
    weights: Floats  # to which the block was fitted
    score_weights: (
        Floats  # the same, except on rows before a delayed entry, where some are negative
    )
    clusters: Ints
    cluster_count: int


def cluster_scores(block: Block, rows: ClusteredRows) -> "ClusterScores":
    """The scores that suit the kind of block."""
    if isinstance(block, EfronBlock):
        return _EfronScores(block, rows)
    if isinstance(block, CoxBlock):
        return _BreslowScores(block, rows)
    return ClusterScores(block, rows)


class ClusterScores:
    """Each cluster's scores in the parameters of a block without jumps."""

    def __init__(self, block: Block, rows: ClusteredRows) -> None:
        self._block, self._rows = block, rows

    def of_coefficients(self) -> Floats:
        """Shape (clusters, p). Any jumps follow the coefficients to their best values."""
        rows = self._rows
        summing = summing_matrix(rows.clusters, rows.score_weights, rows.cluster_count)
        return _by_column(summing, self._block.row_scores(rows.theta, np.arange(len(rows.weights))))

    def of_log_jumps(self, changes: Floats, columns: Ints) -> list[ScoreColumns]:
        """The scores along `changes` in the log jumps, of shape (k, len(columns))."""
        return []


class _BreslowScores(ClusterScores):
    """A row's score in a log jump is its event there, less its risk x the jump if it is at risk."""

    _block: CoxBlock

    def __init__(self, block: CoxBlock, rows: ClusteredRows) -> None:
        super().__init__(block, rows)
        coefficients, log_jumps = block.split(rows.theta)
        self._risk, self._jumps = block.risk(coefficients), np.exp(log_jumps)
        self._factors = block.risk_sets.factors(rows.weights * self._risk, self._jumps)
        cover = self._factors.cover
        row = np.repeat(np.arange(len(self._risk)), np.diff(cover.indptr))
        # The sign is negative because a score subtracts the expected events.
        exposure = cover.data * (-rows.score_weights * self._risk)[row]
        self._exposure = self._matrix(exposure, row, cover.indices, cover.shape[1])
        self._events = self._of_events(np.ones(len(block.event_rows)))

    def of_coefficients(self) -> Floats:
        of_means = _total(self.of_log_jumps(self._rows.information.means, _NOWHERE))
        return self._with_design(self._residuals()) - of_means

    def of_log_jumps(self, changes: Floats, columns: Ints) -> list[ScoreColumns]:
        return self._integrals(changes, self._jumps[:, None] * changes, columns)

    def _integrals(self, at_event: Floats, at_risk: Floats, columns: Ints) -> list[ScoreColumns]:
        """The sum of `at_event` over the events, less that of risk x `at_risk` while at risk."""
        return [
            ScoreColumns(self._events, at_event, columns),
            ScoreColumns(self._exposure, self._factors.to_nodes(at_risk), columns),
        ]

    def _residuals(self) -> Floats:
        """Each row's event, less its expected number."""
        residuals = -self._risk * self._block.risk_sets.accumulate(self._jumps)
        residuals[self._block.event_rows] += 1
        return residuals

    def _with_design(self, by_row: Floats) -> Floats:
        """Each cluster's weighted sum of by_row x the design row."""
        design, rows = self._block.design, self._rows
        summing = summing_matrix(rows.clusters, rows.score_weights * by_row, rows.cluster_count)
        return _by_column(summing, design.per_row(design.matrix))

    def _of_events(self, by_event: Floats) -> sparse.csr_array:
        block = self._block
        values = self._rows.score_weights[block.event_rows] * by_event
        return self._matrix(values, block.event_rows, block.event_jump, block.jump_count)

    def _matrix(
        self, values: Floats, rows: Ints, columns: NDArray[np.integer], width: int
    ) -> sparse.csr_array:
        places = (self._rows.clusters[rows].astype(np.int32), columns.astype(np.int32))
        return sparse.csr_array((values, places), shape=(self._rows.cluster_count, width))


class _EfronScores(_BreslowScores):
    """The derivatives in each row's case weight. An event is at risk in only part of its terms."""

    def __init__(self, block: EfronBlock, rows: ClusteredRows) -> None:
        super().__init__(block, rows)
        self._terms = terms = EfronTieTerms(block, rows.weights * self._risk, rows.weights)
        self._hazard = terms.weight / terms.risk  # each term's part of its jump
        self._event_risk = self._of_events(self._risk[block.event_rows])
        self._tied_weight = block.events(rows.weights)[:, None]

    def of_coefficients(self) -> Floats:
        block, terms, hazard = self._block, self._terms, self._hazard
        missed = terms.by_time(hazard * terms.share)[block.event_jump]
        residuals = self._residuals()
        residuals[block.event_rows] += self._risk[block.event_rows] * missed
        at_event = terms.sum_of_means(terms.weight) / self._tied_weight
        of_means = _total(self._integrals(at_event, terms.sum_of_means(hazard), _NOWHERE))
        of_means += self._event_risk @ terms.sum_of_means(hazard * terms.share)
        return self._with_design(residuals) - of_means

    def of_log_jumps(self, changes: Floats, columns: Ints) -> list[ScoreColumns]:
        terms = self._terms
        # A score is the change in the log jump, times the jump's information.
        changes = changes * self._rows.information.jumps[:, None]
        fall = self._hazard / terms.risk / self._jumps[terms.time]
        at_risk, missed = (terms.by_time(each)[:, None] for each in (fall, fall * terms.share))
        return [
            *self._integrals(changes / self._tied_weight, changes * at_risk, columns),
            ScoreColumns(self._event_risk, changes * missed, columns),
        ]


def _total(parts: Sequence[ScoreColumns]) -> Floats:
    return np.asarray(sum(_by_column(part.left, part.right) for part in parts))
