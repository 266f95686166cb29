"""The likelihood of states seen only at examinations, under piecewise constant intensities.

An interval from state a to state b contributes e_a' P_1 ... P_k r, with one transition matrix for
each period that it meets. The vector r is e_b, or the intensities into b if b is timed exactly.
It depends on the parameters only through the log intensities, (intervals, periods, transitions).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import product

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.hazards.matrix_exponential import MatrixExponentials

BATCH_CELLS = 2**15  # entries of the generators worked on at once, so that they stay in cache
DIFFERENCE = 1e-6  # in a log intensity, for the Hessian
# An intensity on its way to infinity stops at this many moves in one interval. No data could tell
# it from more, and more would cost digits.
MOST_MOVES = 1e5


@dataclass(frozen=True)
class VisitPairs:
    """Pairs of consecutive visits; `weight` counts those that are alike in every respect."""

    start_state: Ints
    end_state: Ints
    exact: Bools
    lengths: Floats  # (intervals, periods)
    last_period: Ints
    row: Ints  # the row of each intensity's covariate matrix
    weight: Floats

    def take(self, chosen: Ints | slice) -> "VisitPairs":
        return VisitPairs(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True)
class Intensity:
    """log q = offset + (by_period[period], covariates[row]) . theta[parameters]"""

    source: int
    target: int
    offset: float
    by_period: Floats
    covariates: Floats
    parameters: slice


@dataclass(frozen=True)
class PanelDerivatives:
    value: float
    gradient: Floats
    curvature: Floats


class PanelLikelihood:
    """The log-likelihood of weighted pairs of visits, with its derivatives.

    `distance` is the largest number of moves that one state needs to reach another.
    """

    def __init__(
        self, intervals: VisitPairs, intensities: Sequence[Intensity], states: int, distance: int
    ) -> None:
        self._intensities = intensities
        self._states, self._distance = states, distance
        self._sources = np.array([each.source for each in intensities])
        self._targets = np.array([each.target for each in intensities])
        self._leaving = np.eye(states)[self._sources]
        # Intervals of like length are evaluated together, as the longest sets the squarings.
        used = np.flatnonzero(intervals.weight)
        used = used[np.argsort(intervals.lengths.sum(axis=1)[used], kind="stable")]
        count = -(-len(used) * states**2 // BATCH_CELLS)
        self._batches = [intervals.take(rows) for rows in np.array_split(used, max(count, 1))]

    def value(self, theta: Floats) -> float:
        total = sum(
            pairs.weight @ self._evaluate(pairs, self._log_intensities(pairs, theta))[0]
            for pairs in self._batches
        )
        return float(total) if np.isfinite(total) else -np.inf

    def derivatives(
        self, theta: Floats, exact: bool, heartbeat: Callable[[], None]
    ) -> PanelDerivatives:
        """The curvature is minus the Hessian if `exact`, and else the scores' outer product."""
        value, gradient = 0.0, np.zeros(len(theta))
        curvature = np.zeros((len(theta), len(theta)))
        for pairs in self._batches:
            logs = self._log_intensities(pairs, theta)
            log_likelihood, differentiate = self._evaluate(pairs, logs)
            by_log = differentiate()
            scores = self._by_parameter(pairs, by_log)
            value += float(pairs.weight @ log_likelihood)
            gradient += pairs.weight @ scores
            heartbeat()
            if not exact:
                curvature += (scores.T * pairs.weight) @ scores
                continue
            for parameters, rows in self._hessian_rows(pairs, logs, by_log):
                curvature[parameters] -= rows
                heartbeat()
        return PanelDerivatives(value, gradient, (curvature + curvature.T) / 2)

    def _hessian_rows(
        self, pairs: VisitPairs, logs: Floats, by_log: Floats
    ) -> Iterator[tuple[slice, Floats]]:
        """Rows of the Hessian, by differences in the log intensities, which are few."""
        periods = np.flatnonzero(pairs.lengths.any(axis=0))
        for period, (number, each) in product(periods, enumerate(self._intensities)):
            meets = np.flatnonzero(pairs.lengths[:, period])
            own, moved = pairs.take(meets), logs[meets]
            moved[:, period, number] += DIFFERENCE
            change = (self._evaluate(own, moved)[1]() - by_log[meets]) / DIFFERENCE
            weighted = self._by_parameter(own, change) * own.weight[:, None]
            by_period = np.outer(each.by_period[period], weighted.sum(axis=0))
            yield each.parameters, np.vstack([by_period, each.covariates[own.row].T @ weighted])

    def _log_intensities(self, pairs: VisitPairs, theta: Floats) -> Floats:
        logs = np.empty((*pairs.lengths.shape, len(self._intensities)))
        for number, each in enumerate(self._intensities):
            baseline, slopes = np.split(theta[each.parameters], [each.by_period.shape[1]])
            linear = each.offset + each.covariates[pairs.row] @ slopes
            logs[..., number] = linear[:, None] + each.by_period @ baseline
        return logs

    def _by_parameter(self, pairs: VisitPairs, by_log: Floats) -> Floats:
        """Derivatives in the log intensities as ones in the parameters: (intervals, parameters)."""
        columns = []
        for number, each in enumerate(self._intensities):
            own = by_log[..., number]
            columns += [own @ each.by_period, own.sum(axis=1)[:, None] * each.covariates[pairs.row]]
        return np.hstack(columns)

    def _evaluate(self, pairs: VisitPairs, logs: Floats) -> tuple[Floats, Callable[[], Floats]]:
        """Each interval's log-likelihood, and a function that gives its gradient in `logs`."""
        ceiling = np.log(MOST_MOVES / pairs.lengths.sum(axis=1))[:, None, None]
        rates = np.exp(np.minimum(logs, ceiling))
        everyone, identity = np.arange(len(logs)), np.eye(self._states)
        forward = identity[pairs.start_state]
        passes = []
        for period in np.flatnonzero(pairs.lengths.any(axis=0)):
            meets = np.flatnonzero(pairs.lengths[:, period])
            transitions = rates[meets, period] * pairs.lengths[meets, period, None]
            matrices = MatrixExponentials(self._generators(transitions), self._distance)
            before = forward[meets]
            forward[meets] = np.einsum("ni,nij->nj", before, matrices.value)
            passes.append((period, meets, transitions, matrices, before))
        enters = pairs.exact[:, None] & (self._targets == pairs.end_state[:, None])
        final_rates = rates[everyone, pairs.last_period] * enters
        ending = final_rates @ self._leaving + identity[pairs.end_state] * ~pairs.exact[:, None]
        likelihood = np.maximum((forward * ending).sum(axis=1), 1e-300)

        def differentiate() -> Floats:
            by_log = np.zeros_like(logs)
            by_log[everyone, pairs.last_period] = final_rates * forward[:, self._sources]
            backward = ending.copy()
            for period, meets, transitions, matrices, before in reversed(passes):
                by_generator = matrices.gradient(before[:, :, None] * backward[meets, None, :])
                sources, targets = self._sources, self._targets
                by_log[meets, period] += transitions * (
                    by_generator[:, sources, targets] - by_generator[:, sources, sources]
                )
                backward[meets] = np.einsum("nij,nj->ni", matrices.value, backward[meets])
            gradient: Floats = by_log * (logs < ceiling) / likelihood[:, None, None]
            return gradient

        return np.log(likelihood), differentiate

    def _generators(self, transitions: Floats) -> Floats:
        generators = np.zeros((len(transitions), self._states, self._states))
        generators[:, self._sources, self._targets] = transitions
        np.einsum("nii->ni", generators)[:] = -transitions @ self._leaving
        return generators
