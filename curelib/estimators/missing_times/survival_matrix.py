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
class SurvivalMatrix:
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
        """Find low-rank factors, or None if none are accurate.

        That happens with many causes that each have several strong covariates.
        """
        distinct, everything = self._outermost_first(), slice(None)
        for size in SAMPLE_SIZES:
            subjects = distinct[_geometric_positions(len(distinct), size)]
            times = _geometric_positions(len(self.cumulative), size // 2)
            times = np.union1d(times, len(self.cumulative) - 1 - times)
            rows, columns = _skeleton(self.at(subjects, times))
            if len(rows) > size // 2:  # the sample may be too small to show the rank
                continue
            rows, columns = subjects[rows], times[columns]
            core = linalg.lu_factor(self.at(rows, columns))
            by_time = linalg.lu_solve(core, self.at(rows, everything)).T
            probes = subjects[_probe_positions(len(subjects))]
            residual = self.at(probes, everything) - self.at(probes, columns) @ by_time.T
            if (time_error := np.abs(residual).max()) < ACCEPTED_ERROR:
                by_subject, probes = (
                    self.at(everything, columns),
                    times[_probe_positions(len(times))],
                )
                residual = self.at(everything, probes) - by_subject @ by_time[probes].T
                return SurvivalFactors(
                    by_subject, by_time, np.abs(residual).max(axis=1) + time_error
                )
        return None

    def _outermost_first(self) -> Ints:
        """One subject for each distinct set of risks, the most extreme first.

        Extreme subjects are the hardest to interpolate, so the sample must include them.
        """
        logs = np.log(self.risks + 1e-300)
        fingerprint = logs @ np.exp(np.linspace(0, 1, logs.shape[1]))
        distinct = np.unique(fingerprint, return_index=True)[1]
        distance = ((logs[distinct] - logs.mean(axis=0)) ** 2).sum(axis=1)
        return distinct[np.argsort(-distance)]


def _geometric_positions(count: int, size: int) -> Ints:
    """Up to `size` positions below `count`, consecutive at first and then ever sparser."""
    if count <= size:
        return np.arange(count)
    return np.arange(size) + np.geomspace(1, count - size + 1, size).astype(np.intp) - 1


def _probe_positions(count: int) -> Ints:
    return ((np.arange(PROBES) + 0.5) * count / PROBES).astype(np.intp)


def _skeleton(matrix: Floats) -> tuple[Ints, Ints]:
    """Choose rows, and as many columns, from which the whole matrix can be interpolated."""
    basis, triangle, columns = linalg.qr(matrix, mode="economic", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    rank = np.count_nonzero(pivots >= TOLERANCE * pivots[0])
    rows = linalg.qr(basis[:, :rank].T, mode="r", pivoting=True)[1]
    return rows[:rank].astype(np.intp), columns[:rank].astype(np.intp)
