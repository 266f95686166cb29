"""A design matrix stored as its distinct rows, so that work is done once per covariate pattern."""

import numpy as np

from curelib.base.arrays import Floats, Ints, sums_by


class CovariatePatterns:
    """A design matrix whose row i is `matrix[index[i]]`."""

    def __init__(self, matrix: Floats, index: Ints) -> None:
        self.matrix = matrix
        self.index = index
        self._identity = len(matrix) == len(index) and bool((np.diff(index) == 1).all())

    def per_row(self, by_pattern: Floats) -> Floats:
        """Give each row the value of its pattern."""
        return by_pattern if self._identity else by_pattern.take(self.index, axis=0)

    def per_pattern(self, by_row: Floats) -> Floats:
        """Sum the rows' values within each pattern."""
        return by_row if self._identity else sums_by(self.index, by_row, len(self.matrix))

    def gram(self, by_pattern: Floats) -> Floats:
        """The sum over patterns of weight x x'."""
        gram: Floats = (self.matrix.T * by_pattern) @ self.matrix
        return gram

    def take(self, rows: Ints) -> "CovariatePatterns":
        """The design of some rows, stored in full if sharing patterns would save nothing."""
        index = self.index[rows]
        if 2 * len(self.matrix) > len(index):
            return CovariatePatterns(self.matrix.take(index, axis=0), np.arange(len(index)))
        return CovariatePatterns(self.matrix, index)
