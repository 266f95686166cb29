"""Robust variances of Aalen-Johansen and Nelson-Aalen estimates, by the infinitesimal jackknife.

A cluster's influence is the derivative of an estimate in the log of its subjects' weights, and the
variance is the sum of the squared influences. See docs/methods/weights.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats, Ints, select, starts, sums_by
from curelib.data.cohort import Stays
from curelib.hazards.cluster_scores import summing_matrix
from curelib.hazards.product_integral import (
    ROUNDING,
    HazardIncrements,
    StepRun,
    onward_products,
    running_products,
    runs_of_steps,
    step_factors,
)

HELD_CELLS = 2**25  # influences in memory at once: 256 MB
CLUSTERS_PER_DELAY, LONGEST_DELAY = 5000, 64  # how many runs may pass before all are brought on


@dataclass(frozen=True)
class ClusteredStays:
    """The stays from which hazards were estimated, with each subject's weight and cluster."""

    stays: Stays
    weights: Floats
    clusters: Ints


def probability_variances(
    jumps: Sequence[HazardIncrements],
    distributions: Floats,
    landmark: float,
    times: Floats,
    sample: ClusteredStays,
    sampled_at: float | None = None,
) -> Floats:
    """The variances of `product_integral`'s estimates, of shape (times, starts, 2 x states).

    With `sampled_at`, the last of the starting `distributions` is that of the stays at that time.
    """
    times, asked = np.unique(times, return_inverse=True)
    count, states = distributions.shape
    changes = _RiskSetChanges(jumps, landmark, sample, states)
    variance = np.empty((len(times), count, 2 * states))
    together = max(HELD_CELLS // (3 * states * changes.cluster_count), 1)
    for first in range(0, count, together):
        value = distributions[first : first + together]
        initial = np.zeros((changes.cluster_count, len(value), 2 * states))
        if sampled_at is not None and first + together >= count:
            initial[:, -1, :states] = changes.influence_on_shares(sampled_at)
        influences = _Influences(changes, initial)
        for reported, steps in runs_of_steps(jumps, landmark, times, states):
            factors = step_factors(steps, states)[0]
            onward = onward_products(factors)
            influences.advance(steps, _effects(steps, factors, onward, value), onward[0])
            value = value @ onward[0, :states, :states]
            variance[reported, first : first + together] = influences.variances()
    return variance[asked]


def hazard_variances(
    jumps: Sequence[HazardIncrements],
    landmark: float,
    times: Floats,
    sample: ClusteredStays,
    states: int,
) -> Floats:
    """The variances of the cumulative hazards from the landmark, of shape (times, transitions)."""
    times, asked = np.unique(times, return_inverse=True)
    changes = _RiskSetChanges(jumps, landmark, sample, states)
    influences = _Influences(changes, np.zeros((changes.cluster_count, 1, len(jumps))))
    variance, identity = np.empty((len(times), len(jumps))), np.eye(len(jumps))
    for reported, steps in runs_of_steps(jumps, landmark, times, states):
        effects = identity[changes.number_of[steps.source, steps.target]] / steps.at_risk[:, None]
        influences.advance(steps, effects[:, None], identity)
        variance[reported] = influences.variances()[0]
    return variance[asked]


def _effects(steps: StepRun, factors: Floats, onward: Floats, start: Floats) -> Floats:
    """What one more event in each jump adds by the end of the run: (jumps, starts, 2 x states)."""
    states = start.shape[1]
    so_far = running_products(np.concatenate([np.eye(states)[None], factors[:, :states, :states]]))
    before = so_far[steps.step, :, steps.source] @ start.T / steps.at_risk[:, None]
    moved, stayed = (onward[steps.step + 1, state] for state in (steps.target, steps.source))
    effects: Floats = before[:, :, None] * (moved - stayed)[:, None]
    return effects


@dataclass(frozen=True)
class _Moments:
    """Entries, exits or events, in order of time. `place` is a state, or the number of a jump."""

    time: Floats
    cluster: Ints
    weight: Floats  # negative for an exit
    place: Ints

    def during(self, start: float, end: float) -> "_Moments":
        own = slice(*np.searchsorted(self.time, [start, end], "right"))
        return _Moments(self.time[own], self.cluster[own], self.weight[own], self.place[own])


class _RiskSetChanges:
    """When each cluster's subjects enter and leave each state, and when they have their events."""

    def __init__(
        self,
        jumps: Sequence[HazardIncrements],
        landmark: float,
        sample: ClusteredStays,
        states: int,
    ) -> None:
        stays, self.landmark, self.states = sample.stays, landmark, states
        weight, cluster = sample.weights[stays.subject], sample.clusters[stays.subject]
        is_present = np.bincount(cluster, minlength=1) > 0
        cluster = (is_present.cumsum() - 1)[cluster]
        self.cluster_count = max(int(is_present.sum()), 1)
        both = _Moments(
            np.append(stays.entry, stays.exit),
            np.tile(cluster, 2),
            np.append(weight, -weight),
            np.tile(stays.state, 2),
        )
        self.moves = select(both, np.argsort(both.time))
        self.number_of = np.full((states, states + 1), -1)  # censoring picks the last column
        for number, increments in enumerate(jumps):
            self.number_of[increments.source, increments.target] = number
        transition = self.number_of[stays.state, stays.to]
        rows = np.flatnonzero((transition >= 0) & (weight > 0))
        rows = rows[np.lexsort((transition[rows], stays.exit[rows]))]  # the order of the jumps
        jump = starts(stays.exit[rows], transition[rows]).cumsum()
        self.events = _Moments(stays.exit[rows], cluster[rows], weight[rows], jump)

    def at_risk(self, time: float) -> Floats:
        """Each cluster's weight in each state just after `time`."""
        moves = self.moves.during(-np.inf, time)
        cells = moves.cluster * self.states + moves.place
        return sums_by(cells, moves.weight, self.cluster_count * self.states).reshape(
            -1, self.states
        )

    def influence_on_shares(self, time: float) -> Floats:
        """Each cluster's influence on the shares of the states just after `time`."""
        at_risk = self.at_risk(time)
        total = at_risk.sum() or 1.0
        expected = np.outer(at_risk.sum(axis=1), at_risk.sum(axis=0) / total)
        return np.asarray((at_risk - expected) / total)


class _Influences:
    """Each cluster's influences followed by its weights at risk, carried forward through time.

    In a run of steps in which none of its subjects moves, a cluster's row is only multiplied by a
    matrix. That is put off until the row is needed, and the sum of squares is updated directly. The
    work is then linear in the stays, and not in clusters x times.
    """

    _pending: Floats
    _squares: Floats

    def __init__(self, changes: _RiskSetChanges, initial: Floats) -> None:
        count, batch, self._size = initial.shape
        self._changes, self._time = changes, changes.landmark
        at_risk = changes.at_risk(self._time)[:, None].repeat(batch, axis=1)
        self._rows = np.concatenate([initial, at_risk], axis=2)
        self._identity = np.tile(np.eye(self._rows.shape[2]), (1, batch, 1, 1))
        self._longest_delay = min(1 + count // CLUSTERS_PER_DELAY, LONGEST_DELAY)
        self._restart()

    def variances(self) -> Floats:
        """Shape (batch, size). What is left of a sum that has cancelled is rounding error."""
        squares = np.einsum("bii->bi", self._squares)[:, : self._size]
        return np.where(squares > ROUNDING**2, squares, 0.0)

    def advance(self, steps: StepRun, effects: Floats, carry: Floats) -> None:
        """Pass a run, which multiplies influences by `carry` and adds `effects` for each event."""
        presence = self._effects_of_presence(steps, effects)
        matrix = self._identity[0].copy()
        matrix[:, : self._size, : self._size] = carry
        matrix[:, self._size :] = presence[0].swapaxes(0, 1)
        self._pending = np.concatenate([self._pending @ matrix, self._identity])
        self._squares = matrix.mT @ self._squares @ matrix
        touched, added = self._additions(steps, effects, presence)
        before = self._current(touched)
        after = before + added
        self._rows[touched], self._since[touched] = after, len(self._pending) - 1
        self._squares += _squares(after) - _squares(before)
        self._time = steps.ends[-1]
        if len(self._pending) > self._longest_delay:
            for since, pending in enumerate(self._pending[:-1]):
                self._rows[self._since == since] = _times(self._rows[self._since == since], pending)
            self._restart()

    def _restart(self) -> None:
        """Row g is up to date once it is multiplied by `_pending[_since[g]]`."""
        self._since, self._pending = np.zeros(len(self._rows), np.intp), self._identity
        self._squares = _squares(self._rows)

    def _current(self, clusters: Ints) -> Floats:
        rows, since = self._rows[clusters], self._since[clusters]
        for number in np.flatnonzero(np.bincount(since)):
            rows[since == number] = _times(rows[since == number], self._pending[number])
        return rows

    def _effects_of_presence(self, steps: StepRun, effects: Floats) -> Floats:
        """Entry [j, state] is what a unit of weight adds by being in the state from jump j on."""
        count, states = len(effects), self._changes.states
        presence = np.zeros((count + 1, states, *self._rows.shape[1:]))
        hazard = steps.events / steps.at_risk
        presence[np.arange(count), steps.source, :, : self._size] = -hazard[:, None, None] * effects
        presence[-1, :, :, self._size :] = np.eye(states)[:, None]
        return presence[::-1].cumsum(axis=0)[::-1]

    def _additions(self, steps: StepRun, effects: Floats, presence: Floats) -> tuple[Ints, Floats]:
        """The clusters in which someone moves during a run, and what that adds to their rows."""
        moves = self._changes.moves.during(self._time, steps.ends[-1])
        events = self._changes.events.during(self._time, steps.ends[-1])
        values = np.zeros((len(moves.time) + len(events.time), *self._rows.shape[1:]))
        next_jump = np.searchsorted(steps.ends[steps.step], moves.time, "right")
        values[: len(moves.time)] = presence[next_jump, moves.place]
        values[len(moves.time) :, :, : self._size] = effects[events.place - events.place[:1]]
        touched, row = np.unique(np.append(moves.cluster, events.cluster), return_inverse=True)
        summing = summing_matrix(row, np.append(moves.weight, events.weight), len(touched))
        added = summing @ values.reshape(len(values), self._rows[0].size)
        return touched, added.reshape(len(touched), *self._rows.shape[1:])


def _times(rows: Floats, matrices: Floats) -> Floats:
    """Rows (clusters, batch, d) times matrices (batch, d, d)."""
    return (rows.swapaxes(0, 1) @ matrices).swapaxes(0, 1)


def _squares(rows: Floats) -> Floats:
    by_batch = rows.swapaxes(0, 1)
    return by_batch.mT @ by_batch
