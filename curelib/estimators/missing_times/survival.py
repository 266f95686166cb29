"""Every subject's survival to every candidate time, as the product of two thin matrices.

Survival is smooth in the risks, so a few dozen times span all the others to about eleven digits.
They are found by pivoted QR on a sample of subjects and times, and the outcome is then checked for
every subject and at every time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from curelib.base.arrays import Floats, Ints

TOLERANCE = 1e-12  # of the pivots, relative to the first
SAMPLE_SIZES = (192, 384, 768)
PROBES = 12
ACCEPTED_ERROR = 1e-9  # at times outside the sample


@dataclass(frozen=True)
class SurvivalFactors:
    """Survival is by_subject @ by_time.T, give or take each subject's `error`."""

    by_subject: Floats
    by_time: Floats
    error: Floats


@dataclass(frozen=True)
class Survival:
    """exp(-sum over causes of risk x cumulative baseline hazard)."""

    risks: Floats  # (subjects, causes)
    cumulative: Floats  # (times, causes)

    def log(self, subjects: Ints | slice, times: Ints | slice) -> Floats:
        logs: Floats = self.risks[subjects] @ -self.cumulative[times].T
        return logs

    def at(self, subjects: Ints | slice, times: Ints | slice) -> Floats:
        logs = self.log(subjects, times)
        return np.exp(logs, out=logs)

    def factorise(self) -> SurvivalFactors | None:
        """None if no thin factors are accurate, as with many causes and many strong covariates."""
        distinct, everything = self._outermost_first(), slice(None)
        for size in SAMPLE_SIZES:
            subjects = distinct[_spaced(len(distinct), size)]
            times = _spaced(len(self.cumulative), size // 2)
            times = np.union1d(times, len(self.cumulative) - 1 - times)
            rows, columns = _skeleton(self.at(subjects, times))
            if len(rows) > size // 2:  # the sample may be too small to show the rank
                continue
            rows, columns = subjects[rows], times[columns]
            core = linalg.lu_factor(self.at(rows, columns))
            by_time = linalg.lu_solve(core, self.at(rows, everything)).T
            probes = subjects[_evenly(len(subjects))]
            missed = self.at(probes, everything) - self.at(probes, columns) @ by_time.T
            if (time_error := np.abs(missed).max()) < ACCEPTED_ERROR:
                by_subject, probes = self.at(everything, columns), times[_evenly(len(times))]
                missed = self.at(everything, probes) - by_subject @ by_time[probes].T
                return SurvivalFactors(by_subject, by_time, np.abs(missed).max(axis=1) + time_error)
        return None

    def _outermost_first(self) -> Ints:
        """A subject for each set of risks. The outermost are the hardest to infer from the rest."""
        logs = np.log(self.risks + 1e-300)
        fingerprint = logs @ np.exp(np.linspace(0, 1, logs.shape[1]))
        distinct = np.unique(fingerprint, return_index=True)[1]
        distance = ((logs[distinct] - logs.mean(axis=0)) ** 2).sum(axis=1)
        return distinct[np.argsort(-distance)]


def _spaced(count: int, size: int) -> Ints:
    """Up to `size` positions below `count`: all of the first, then ever fewer."""
    if count <= size:
        return np.arange(count)
    return np.arange(size) + np.geomspace(1, count - size + 1, size).astype(np.intp) - 1


def _evenly(count: int) -> Ints:
    return ((np.arange(PROBES) + 0.5) * count / PROBES).astype(np.intp)


def _skeleton(matrix: Floats) -> tuple[Ints, Ints]:
    """As many rows as columns, which between them determine the matrix."""
    basis, triangle, columns = linalg.qr(matrix, mode="economic", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    rank = np.count_nonzero(pivots >= TOLERANCE * pivots[0])
    rows = linalg.qr(basis[:, :rank].T, mode="r", pivoting=True)[1]
    return rows[:rank].astype(np.intp), columns[:rank].astype(np.intp)
