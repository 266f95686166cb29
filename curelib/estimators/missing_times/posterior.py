"""The E-step's weights for one cause, as an operator: they are applied, and never all stored.

The weight of candidate j for subject i is jump[j] x survival[i, j] inside the subject's window,
over its sum. A large problem uses the thin factors of `survival`, and the formula itself for each
subject for whom they are not accurate.
"""

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.estimators.missing_times.candidates import CandidateTimes
from curelib.estimators.missing_times.survival import Survival, SurvivalFactors

DIRECT_CELLS = 2**20  # up to so many weights are computed one by one, and kept
CHUNK_CELLS = 2**18
BLOCK = 48  # candidate times
ACCURACY = 1e-7  # the most that the factors' worst error may change a subject's likelihood
ROUNDING = 1e-15


class _Weights(Protocol):
    """Those of the subjects in `rows`; `log_sums` are the logs of what they were divided by."""

    rows: Ints
    log_sums: Floats

    def mean(self, by_time: Floats) -> Floats: ...

    def total(self, by_row: Floats) -> Floats: ...


class Posterior:
    """`log_sums` has, for each subject, the log of the sum of jump x survival over the window."""

    def __init__(
        self,
        survival: Survival,
        log_jumps: Floats,
        windows: CandidateTimes,
        heartbeat: Callable[[], None],
    ) -> None:
        self._heartbeat = heartbeat
        self._groups: list[_Weights] = []
        rest = np.arange(len(windows.subject))
        if len(rest) * len(log_jumps) > DIRECT_CELLS and (factors := survival.factorise()):
            heartbeat()
            self._groups.append(_Factored(factors, np.exp(log_jumps), windows))
            rest = np.setdiff1d(rest, self._groups[0].rows, assume_unique=True)
        self._groups.append(_Direct(survival, log_jumps, windows, rest, heartbeat))
        self.log_sums = np.empty(len(windows.subject))
        for group in self._groups:
            self.log_sums[group.rows] = group.log_sums

    def mean(self, by_time: Floats) -> Floats:
        """Each subject's expectation of functions of the time: (times, m) -> (subjects, m)."""
        self._heartbeat()
        means = np.empty((len(self.log_sums), by_time.shape[1]))
        for group in self._groups:
            means[group.rows] = group.mean(by_time)
        return means

    def total(self, by_subject: Floats) -> Floats:
        """The subjects' values spread over their candidates: (subjects, m) -> (times, m)."""
        self._heartbeat()
        return np.asarray(sum(group.total(by_subject[group.rows]) for group in self._groups))


class _Direct:
    """The weights by their formula, for a few subjects with like windows at a time."""

    def __init__(
        self,
        survival: Survival,
        log_jumps: Floats,
        windows: CandidateTimes,
        rows: Ints,
        heartbeat: Callable[[], None],
    ) -> None:
        self.rows = rows[np.argsort(windows.first[rows] + windows.last[rows])]
        self.log_sums = np.empty(len(rows))
        self._survival, self._log_jumps, self._windows = survival, log_jumps, windows
        self._heartbeat = heartbeat
        self._kept: list[tuple[slice, slice, Floats]] = []
        keeps = len(rows) * len(log_jumps) <= DIRECT_CELLS
        self._kept = [chunk for chunk in self._chunks() if keeps]

    def mean(self, by_time: Floats) -> Floats:
        means = np.empty((len(self.rows), by_time.shape[1]))
        for rows, times, weights in self._kept or self._chunks():
            means[rows] = weights @ by_time[times]
        return means

    def total(self, by_row: Floats) -> Floats:
        totals = np.zeros((len(self._log_jumps), by_row.shape[1]))
        for rows, times, weights in self._kept or self._chunks():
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


class _Factored:
    """A sum over a window is that over the times before its end, less that before its start."""

    def __init__(self, factors: SurvivalFactors, jumps: Floats, windows: CandidateTimes) -> None:
        self._size = len(jumps)
        by_time = _in_blocks(factors.by_time * jumps[:, None])
        self._ends = _Beginnings(factors.by_subject, by_time, windows.last)
        self._starts = _Beginnings(factors.by_subject, by_time, windows.first)
        sums = self._window_sums(np.ones((len(jumps), 1)))[:, 0]
        running = np.append(0.0, jumps.cumsum())
        inside = running[windows.last] - running[windows.first]
        doubt = factors.error * inside + ROUNDING * running[windows.last]
        self.rows = np.flatnonzero(doubt < ACCURACY * sums)
        self._subjects, self._sums = len(sums), sums[self.rows, None]
        self.log_sums = np.log(sums[self.rows])

    def mean(self, by_time: Floats) -> Floats:
        return self._window_sums(by_time)[self.rows] / self._sums

    def total(self, by_row: Floats) -> Floats:
        values = np.zeros((self._subjects, by_row.shape[1]))
        values[self.rows] = by_row / self._sums
        totals = self._ends.spread(values) - self._starts.spread(values)
        return totals.reshape(-1, by_row.shape[1])[: self._size]

    def _window_sums(self, by_time: Floats) -> Floats:
        blocks = _in_blocks(by_time)
        return self._ends.sums(blocks) - self._starts.sums(blocks)


class _Beginnings:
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

    def spread(self, by_subject: Floats) -> Floats:
        """Its transpose times `by_subject`."""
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
    """Padded with zeros, and by at least one time, so that every end lies in a block."""
    padded = np.zeros((len(by_time) // BLOCK + 1, BLOCK, by_time.shape[1]))
    padded.reshape(-1, by_time.shape[1])[: len(by_time)] = by_time
    return padded
