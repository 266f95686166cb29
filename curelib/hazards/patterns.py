"""A design matrix stored as its distinct rows, so that work is done once per covariate pattern."""

import numpy as np

from curelib.base.arrays import Floats, Ints, is_every_position, sums_by

CACHED_ROWS = 2**15  # so many rows of a narrow matrix fit in the processor's cache


def weighted_gram(matrix: Floats, weights: Floats) -> Floats:
    """The sum over rows of weight x x'. A tall matrix is taken in parts, and never copied whole."""
    gram: Floats = (matrix[:CACHED_ROWS].T * weights[:CACHED_ROWS]) @ matrix[:CACHED_ROWS]
    for start in range(CACHED_ROWS, len(matrix), CACHED_ROWS):
        part = slice(start, start + CACHED_ROWS)
        gram += (matrix[part].T * weights[part]) @ matrix[part]
    return gram


class CovariatePatterns:
    """A design matrix whose row i is `matrix[index[i]]`.

    `shared_index` is None where each row is its own pattern, as with a continuous covariate, so
    that a million rows keep no index.
    """

    def __init__(self, matrix: Floats, index: Ints | None = None) -> None:
        self.matrix = matrix
        is_needed = index is not None and not is_every_position(index, len(matrix))
        self.shared_index = index if is_needed else None

    @property
    def index(self) -> Ints:
        return np.arange(len(self.matrix)) if self.shared_index is None else self.shared_index

    @property
    def row_count(self) -> int:
        return len(self.matrix if self.shared_index is None else self.shared_index)

    def patterns_of(self, rows: Ints) -> Ints:
        return rows if self.shared_index is None else self.shared_index[rows]

    def rows(self, rows: Ints) -> Floats:
        """Some rows of the design, in full."""
        return self.matrix[self.patterns_of(rows)]

    def columns(self, rows: Ints) -> Floats:
        """The transpose of `rows`, which is quicker to take from a matrix stored by column."""
        return self.matrix.T.take(self.patterns_of(rows), axis=1)

    def per_row(self, by_pattern: Floats) -> Floats:
        """Give each row the value of its pattern."""
        index = self.shared_index
        return by_pattern if index is None else by_pattern.take(index, axis=0)

    def per_pattern(self, by_row: Floats) -> Floats:
        """Sum the rows' values within each pattern."""
        index = self.shared_index
        return by_row if index is None else sums_by(index, by_row, len(self.matrix))

    def gram(self, by_pattern: Floats) -> Floats:
        """The sum over patterns of weight x x'."""
        return weighted_gram(self.matrix, by_pattern)

    def take(self, rows: Ints) -> "CovariatePatterns":
        """The design of some rows, stored in full if sharing patterns would save nothing."""
        index = self.patterns_of(rows)
        if 2 * len(self.matrix) <= len(index):
            return CovariatePatterns(self.matrix, index)
        if is_every_position(index, len(self.matrix)):
            return CovariatePatterns(np.ascontiguousarray(self.matrix))
        return CovariatePatterns(self.matrix.take(index, axis=0))
