"""The E-step's weights for one cause, applied as an operator so that they are never all stored.

The weight of candidate j for subject i is proportional to jump[j] x survival[i, j], inside the
subject's window. A large problem uses a low-rank factorisation of `survival`, and falls back on the
formula for any subject for whom the factors are not accurate.

The factorisation is kept for speed: the formula alone takes 25 times the CPU time on 100,000
subjects. "Computation" in docs/methods/missing-times.md describes that comparison.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.estimators.missing_times.candidates import CandidateTimes
from curelib.estimators.missing_times.survival_matrix import SurvivalFactors, SurvivalMatrix

DIRECT_CELLS = 2**20  # up to this many weights are computed by the formula, and stored
CHUNK_CELLS = 2**18
BLOCK = 48  # candidate times in one block of a `_TruncatedProduct`
ACCURACY = 1e-7  # the most that the factors' worst error may change a subject's likelihood
ROUNDING = 1e-15


class _SubsetWeights(Protocol):
    """The weights of the subjects in `rows`. `log_sums` are their log normalising constants."""

    rows: Ints
    log_sums: Floats

    def mean(self, by_time: Floats) -> Floats: ...

    def total(self, by_row: Floats) -> Floats: ...


class CandidateWeights:
    """The posterior probability of each candidate time, for each untimed subject.

    `log_sums` has, for each subject, the log of the sum of jump x survival over the window.
    """

    def __init__(
        self,
        survival: SurvivalMatrix,
        log_jumps: Floats,
        windows: CandidateTimes,
        heartbeat: Callable[[], None],
    ) -> None:
        self._heartbeat = heartbeat
        self._subsets: list[_SubsetWeights] = []
        rest = np.arange(len(windows.subject))
        if len(rest) * len(log_jumps) > DIRECT_CELLS and (factors := survival.factorise()):
            heartbeat()
            self._subsets.append(_LowRankWeights(factors, np.exp(log_jumps), windows))
            rest = np.setdiff1d(rest, self._subsets[0].rows, assume_unique=True)
        self._subsets.append(_DirectWeights(survival, log_jumps, windows, rest, heartbeat))
        self.log_sums = np.empty(len(windows.subject))
        for subset in self._subsets:
            self.log_sums[subset.rows] = subset.log_sums

    def mean(self, by_time: Floats) -> Floats:
        """Each subject's expectation of functions of the time: (times, m) -> (subjects, m)."""
        self._heartbeat()
        means = np.empty((len(self.log_sums), by_time.shape[1]))
        for subset in self._subsets:
            means[subset.rows] = subset.mean(by_time)
        return means

    def total(self, by_subject: Floats) -> Floats:
        """Sum the subjects' values x weights at each candidate: (subjects, m) -> (times, m)."""
        self._heartbeat()
        return np.asarray(sum(subset.total(by_subject[subset.rows]) for subset in self._subsets))


class _DirectWeights:
    """Computes the weights by their formula, in chunks of subjects with similar windows."""

    def __init__(
        self,
        survival: SurvivalMatrix,
        log_jumps: Floats,
        windows: CandidateTimes,
        rows: Ints,
        heartbeat: Callable[[], None],
    ) -> None:
        self.rows = rows[np.argsort(windows.first[rows] + windows.last[rows])]
        self.log_sums = np.empty(len(rows))
        self._survival, self._log_jumps, self._windows = survival, log_jumps, windows
        self._heartbeat = heartbeat
        self._stored_chunks: list[tuple[slice, slice, Floats]] = []
        keeps = len(rows) * len(log_jumps) <= DIRECT_CELLS
        self._stored_chunks = [chunk for chunk in self._chunks() if keeps]

    def mean(self, by_time: Floats) -> Floats:
        means = np.empty((len(self.rows), by_time.shape[1]))
        for rows, times, weights in self._stored_chunks or self._chunks():
            means[rows] = weights @ by_time[times]
        return means

    def total(self, by_row: Floats) -> Floats:
        totals = np.zeros((len(self._log_jumps), by_row.shape[1]))
        for rows, times, weights in self._stored_chunks or self._chunks():
            totals[times] += weights.T @ by_row[rows]
        return totals

    def _chunks(self) -> Iterator[tuple[slice, slice, Floats]]:
        size = max(1, CHUNK_CELLS // len(self._log_jumps))
        for start in range(0, len(self.rows), size):
            self._heartbeat()
            chunk = slice(start, start + size)
            rows = self.rows[chunk]
            first, last = self._windows.first[rows, None], self._windows.last[rows, None]
            times = slice(first.min(), last.max())
            position = np.arange(times.start, times.stop)
            logs = self._survival.log(rows, times) + self._log_jumps[times]
            logs[(position < first) | (position >= last)] = -np.inf
            largest = logs.max(axis=1, keepdims=True)
            logs -= largest
            weights = np.exp(logs, out=logs)
            sums = weights.sum(axis=1, keepdims=True)
            weights /= sums
            self.log_sums[chunk] = (largest + np.log(sums))[:, 0]
            yield chunk, times, weights


class _LowRankWeights:
    """Applies the weights through the factors of the survival matrix.

    A sum over a window is the sum over the times before its end, less that before its start.
    """

    def __init__(self, factors: SurvivalFactors, jumps: Floats, windows: CandidateTimes) -> None:
        self._size = len(jumps)
        by_time = _in_blocks(factors.by_time * jumps[:, None])
        self._ends = _TruncatedProduct(factors.by_subject, by_time, windows.last)
        self._starts = _TruncatedProduct(factors.by_subject, by_time, windows.first)
        sums = self._window_sums(np.ones((len(jumps), 1)))[:, 0]
        running = np.append(0.0, jumps.cumsum())
        inside = running[windows.last] - running[windows.first]
        error_bound = factors.error * inside + ROUNDING * running[windows.last]
        self.rows = np.flatnonzero(error_bound < ACCURACY * sums)
        self._subjects, self._sums = len(sums), sums[self.rows, None]
        self.log_sums = np.log(sums[self.rows])

    def mean(self, by_time: Floats) -> Floats:
        return self._window_sums(by_time)[self.rows] / self._sums

    def total(self, by_row: Floats) -> Floats:
        values = np.zeros((self._subjects, by_row.shape[1]))
        values[self.rows] = by_row / self._sums
        totals = self._ends.totals(values) - self._starts.totals(values)
        return totals.reshape(-1, by_row.shape[1])[: self._size]

    def _window_sums(self, by_time: Floats) -> Floats:
        blocks = _in_blocks(by_time)
        return self._ends.sums(blocks) - self._starts.sums(blocks)


class _TruncatedProduct:
    """The matrix by_subject @ by_time.T, with each row cut off at its own `end`.

    Whole blocks of times stay factored; only the block in which a row ends is written out. Arrays
    over times have the shape (blocks, BLOCK, m).
    """

    def __init__(self, by_subject: Floats, by_time: Floats, end: Ints) -> None:
        self._by_time, self._subjects = by_time, len(end)
        order = np.argsort(end)[np.count_nonzero(end == 0) :]
        blocks, starts = np.unique(end[order] // BLOCK, return_index=True)
        self._pieces = []
        for block, rows in zip(blocks, np.split(order, starts[1:]), strict=False):
            factor = by_subject[rows]
            edge = (factor @ by_time[block].T) * (np.arange(BLOCK) < end[rows, None] % BLOCK)
            self._pieces.append((block, rows, factor, edge))

    def sums(self, by_time: Floats) -> Floats:
        """The matrix times `by_time`."""
        sums = np.zeros((self._subjects, by_time.shape[2]))
        if self._pieces:
            within = self._by_time.mT @ by_time
            earlier = within.cumsum(axis=0) - within
            for block, rows, factor, edge in self._pieces:
                sums[rows] = factor @ earlier[block] + edge @ by_time[block]
        return sums

    def totals(self, by_subject: Floats) -> Floats:
        """The matrix's transpose times `by_subject`."""
        blocks, _, rank = self._by_time.shape
        totals = np.zeros((blocks, BLOCK, by_subject.shape[1]))
        if self._pieces:
            ending = np.zeros((blocks, rank, by_subject.shape[1]))
            for block, rows, factor, edge in self._pieces:
                values = by_subject[rows]
                ending[block], totals[block] = factor.T @ values, edge.T @ values
            totals[:-1] += self._by_time[:-1] @ ending[:0:-1].cumsum(axis=0)[::-1]
        return totals


def _in_blocks(by_time: Floats) -> Floats:
    """Reshape to (blocks, BLOCK, m), padded with zeros so that every end lies in a block."""
    padded = np.zeros((len(by_time) // BLOCK + 1, BLOCK, by_time.shape[1]))
    padded.reshape(-1, by_time.shape[1])[: len(by_time)] = by_time
    return padded
