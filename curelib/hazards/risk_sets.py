"""Sums over risk sets, and over the time a row is at risk, in one pass over the rows.

Both are products with the 0/1 matrix "row i is at risk at event time k", which is never formed.
It factors as (rows x nodes, sparse) times (nodes x times, quick to apply) in two ways: differences
of running sums, which are fast but can cancel, and a binary tree, which only ever adds.
"""

from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.hazards.patterns import CovariatePatterns

# A difference of running sums is trusted while it keeps about 8 of its 16 digits.
MAX_CANCELLATION = 1e8
MANY_ROWS = 100_000
DENSE_CELLS = 2**15  # up to here, setting up a sparse matrix costs more than its zeros would


class RiskSetFactors(Protocol):
    """The at-risk matrix as a product: the sparse `cover`, times the map `to_nodes`.

    `from_nodes` applies the transpose of `to_nodes`.
    """

    @property
    def cover(self) -> sparse.csr_array: ...

    def cover_of(self, rows: Ints) -> sparse.csr_array: ...

    def to_nodes(self, by_time: Floats) -> Floats: ...

    def from_nodes(self, by_node: Floats) -> Floats: ...


class RiskSets:
    """Row i is at risk at the event times numbered first[i] <= k < last[i]."""

    def __init__(self, first: Ints, last: Ints, size: int) -> None:
        self.first = first
        self.last = last
        self.size = size
        self.delayed = bool(first.any())

    @classmethod
    def at(cls, times: Floats, entry: Floats, exit: Floats) -> "RiskSets":
        """The risk sets at sorted `times` of spells (entry, exit]; fastest if sorted by exit."""
        first: Ints = np.broadcast_to(np.intp(0), len(entry))  # which takes no memory
        if len(times) and entry.max(initial=-np.inf) >= times[0]:
            first = np.searchsorted(times, entry, "right")
        last = np.searchsorted(times, exit, "right")
        return cls(first, last, len(times))

    def sums(self, values: Floats) -> Floats:
        """For each time, the sum of non-negative row `values` over its risk set."""
        sums = self._subtracted_sums(values)
        if sums is None:
            return self._tree.from_nodes(self._tree.cover.T @ values)
        return sums

    def moments(self, values: Floats, design: CovariatePatterns) -> tuple[Floats, Floats]:
        """The risk-set sums of `values`, shape (k,), and of values x the design, (k, p)."""
        sums = self._subtracted_sums(values)
        if sums is not None and not self.delayed and len(design.matrix) == len(values) > MANY_ROWS:
            return sums, self._moments_by_column(values, design)
        factors = self._tree if sums is None else self._differences
        cover = factors.cover
        # Summing the cover's rows by covariate pattern avoids an array of shape (rows, p).
        row = self._tree_rows if sums is None else self._difference_rows
        shape, pattern = (cover.shape[1], len(design.matrix)), design.patterns_of(row)
        by_pattern = _summed_matrix(cover.data * values[row], cover.indices, pattern, shape)
        if sums is None:
            sums = factors.from_nodes(cover.T @ values)
        return sums, factors.from_nodes(by_pattern @ design.matrix)

    def accumulate(self, jumps: Floats) -> Floats:
        """For each row, the sum of non-negative `jumps` over the times it is at risk."""
        running = _running_sum(jumps)
        if not self.delayed:
            return running.take(self.last)
        if _cancels(running[1:], jumps):
            by_row: Floats = self._tree.cover @ self._tree.to_nodes(jumps)
            return by_row
        return running.take(self.last) - running.take(self.first)

    def factors(self, values: Floats, jumps: Floats) -> RiskSetFactors:
        """A factorisation that is accurate for row values and jumps of about these sizes."""
        cancels = self.delayed and _cancels(jumps.cumsum(), jumps)
        return self._tree if cancels or self._subtracted_sums(values) is None else self._differences

    def _moments_by_column(self, values: Floats, design: CovariatePatterns) -> Floats:
        """Where rows share no patterns, this saves building and keeping the sparse factors."""
        moments = np.empty((self.size, design.matrix.shape[1]), order="F")
        for moment, column in zip(moments.T, design.matrix.T, strict=True):
            by_row = values * design.per_row(column)
            moment[:] = _remaining_sum(sums_by(self.last, by_row, self.size + 1))
        return moments

    def _subtracted_sums(self, values: Floats) -> Floats | None:
        """The sum over rows yet to leave, minus that over rows yet to enter.

        The answer is None if the subtraction loses too many digits.
        """
        yet_to_leave = _remaining_sum(sums_by(self.last, values, self.size + 1))
        if not self.delayed:
            return yet_to_leave
        sums = yet_to_leave - _remaining_sum(sums_by(self.first, values, self.size + 1))
        return None if _cancels(yet_to_leave, sums) else sums

    @cached_property
    def _differences(self) -> "_RunningSumFactors":
        return _RunningSumFactors(self)

    @cached_property
    def _tree(self) -> "_BinaryTreeFactors":
        return _BinaryTreeFactors(self)

    @cached_property
    def _difference_rows(self) -> Ints:
        return _row_of_each_entry(self._differences.cover)

    @cached_property
    def _tree_rows(self) -> Ints:
        return _row_of_each_entry(self._tree.cover)


class _RunningSumFactors:
    """Node k is the sum over the times before k; a row is node `last` minus node `first`."""

    def __init__(self, sets: RiskSets) -> None:
        self._ends = [sets.last, sets.first] if sets.delayed else [sets.last]
        self._size = sets.size

    @cached_property
    def cover(self) -> sparse.csr_array:
        return self.cover_of(slice(None))

    def cover_of(self, rows: Ints | slice) -> sparse.csr_array:
        nodes = np.column_stack([end[rows] for end in self._ends])
        count, width = nodes.shape
        signs = np.tile([1.0, -1.0][:width], count)
        return sparse.csr_array(
            (signs, nodes.ravel(), np.arange(count + 1) * width), shape=(count, self._size + 1)
        )

    def to_nodes(self, by_time: Floats) -> Floats:
        return _running_sum(by_time)

    def from_nodes(self, by_node: Floats) -> Floats:
        return _remaining_sum(by_node)


class _BinaryTreeFactors:
    """Node j is the sum of nodes 2j and 2j + 1, and time k is leaf `size + k`."""

    def __init__(self, sets: RiskSets) -> None:
        self.size = sets.size
        row = np.arange(len(sets.last))
        low, high = sets.first + self.size, sets.last + self.size
        rows, nodes = [row[:0]], [row[:0]]
        while (uncovered := low < high).any():
            row, low, high = row[uncovered], low[uncovered], high[uncovered]
            odd_low, odd_high = low % 2 == 1, high % 2 == 1
            rows += [row[odd_low], row[odd_high]]
            nodes += [low[odd_low], high[odd_high] - 1]
            low, high = (low + 1) // 2, high // 2
        self.cover = _indicator_matrix(
            np.concatenate(rows), np.concatenate(nodes), len(sets.last), self.size
        )
        depths = np.arange((2 * self.size).bit_length())
        ancestor = np.arange(self.size, 2 * self.size)[:, None] >> depths
        self._ancestors = _indicator_matrix(
            np.nonzero(ancestor)[0], ancestor[ancestor > 0], self.size, self.size
        )
        self._descendants = self._ancestors.T

    def cover_of(self, rows: Ints) -> sparse.csr_array:
        return self.cover[rows]

    def to_nodes(self, by_time: Floats) -> Floats:
        by_node: Floats = self._descendants @ by_time
        return by_node

    def from_nodes(self, by_node: Floats) -> Floats:
        by_time: Floats = self._ancestors @ by_node
        return by_time


def _indicator_matrix(rows: Ints, nodes: Ints, row_count: int, leaves: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, nodes)), shape=(row_count, 2 * leaves))


def _summed_matrix(
    values: Floats, rows: NDArray[np.integer], columns: Ints, shape: tuple[int, int]
) -> Floats | sparse.coo_array:
    if shape[0] * shape[1] > DENSE_CELLS:
        return sparse.coo_array((values, (rows, columns)), shape=shape)
    return sums_by(rows * shape[1] + columns, values, shape[0] * shape[1]).reshape(shape)


def _row_of_each_entry(matrix: sparse.csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _running_sum(by_time: Floats) -> Floats:
    running = np.zeros_like(by_time, shape=(len(by_time) + 1, *by_time.shape[1:]))
    np.add.accumulate(by_time, out=running[1:])
    return running


def _remaining_sum(by_node: Floats) -> Floats:
    remaining: Floats = np.add.accumulate(by_node[:0:-1])[::-1]
    return remaining


def _cancels(whole: Floats, part: Floats) -> bool:
    return bool(np.count_nonzero(whole > MAX_CANCELLATION * part))
