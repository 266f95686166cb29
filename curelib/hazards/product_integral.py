"""The Aalen-Johansen product of (I + dA), its area and their variances, in linear time.

The vector carried forward is (p, a): the state probabilities and the areas under them. A step of
length d that ends in the jump dA multiplies it by [[I + dA, d I], [0, I]], so one delta method
serves both. The formulas are in docs/methods/classical.md.

Prediction has its own forward pass in `predict/markov.py`, which says why.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats, Ints

ROUNDING = 1e-11  # a probability this near 1 is 1, and a variance this small beside it is 0
BATCH_CELLS = 2**18  # matrix entries multiplied at once: bounds memory, and stays in cache


@dataclass(frozen=True)
class HazardIncrements:
    """The Nelson-Aalen increments of one transition, at the times when it happened."""

    source: int
    target: int
    times: Floats
    events: Floats
    at_risk: Floats


@dataclass(frozen=True)
class KnownTransfer:
    """A known hazard in `source` that moves probability between two absorbing states."""

    source: int
    debited: int
    credited: int
    times: Floats
    cumulative_hazard: Floats

    def at(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.cumulative_hazard)


@dataclass(frozen=True)
class TransitionProbabilities:
    """Arrays (times, starts, 2 x states): the probabilities, then the areas under them."""

    estimate: Floats
    greenwood: Floats  # variances; NaN unless asked for
    aalen: Floats


@dataclass(frozen=True)
class StepRun:
    """Consecutive steps, and the jumps that end them."""

    lengths: Floats  # for each step
    ends: Floats
    step: Ints  # this array and those below have an entry for each jump
    source: Ints
    target: Ints
    events: Floats
    at_risk: Floats


def product_integral(
    jumps: Sequence[HazardIncrements],
    starts: Floats,
    landmark: float,
    times: Floats,
    start_covariance: Floats | None = None,
    transfers: Sequence[KnownTransfer] = (),
) -> TransitionProbabilities:
    """Carry each row of `starts`, a distribution at `landmark`, to each of the `times`.

    Variances are found if `start_covariance` (starts, states, states) is given.
    """
    times, asked = np.unique(times, return_inverse=True)
    rows, states = starts.shape
    value = np.pad(starts, ((0, 0), (0, states)))
    covariance = np.zeros((2, rows, 2 * states, 2 * states))  # Greenwood's, then Aalen's
    if start_covariance is not None:
        covariance[..., :states, :states] = start_covariance
    estimate = np.empty((len(times), *value.shape))
    variance = np.full((2, *estimate.shape), np.nan)
    for reported, steps in runs_of_steps(jumps, landmark, times, states):
        factors, staying = step_factors(steps, states)
        for transfer in transfers:
            rise = np.diff(transfer.at(np.append(steps.ends[0] - steps.lengths[0], steps.ends)))
            factors[:, transfer.source, transfer.debited] -= rise
            factors[:, transfer.source, transfer.credited] += rise
        onward = onward_products(factors)
        if start_covariance is not None:
            covariance = onward[0].T @ covariance @ onward[0]
            covariance += _added_covariance(steps, staying, factors, onward, value[:, :states])
            variance[:, reported] = np.einsum("vraa->vra", covariance)
        value = value @ onward[0]
        estimate[reported] = value
    ceiling = np.where(np.arange(2 * states) < states, 1.0, (times - landmark)[:, None, None])
    certain = estimate >= ceiling * (1 - ROUNDING)
    estimate = np.where(certain, ceiling, estimate)
    variance[:, certain] *= variance[:, certain] > ROUNDING * estimate[certain] ** 2
    return TransitionProbabilities(estimate[asked], *np.maximum(variance[:, asked], 0.0))


def runs_of_steps(
    jumps: Sequence[HazardIncrements], landmark: float, times: Floats, states: int
) -> Iterator[tuple[int, StepRun]]:
    """Runs of steps that cross no reporting time, each with the index of the next such time."""
    sizes = [len(one.times) for one in jumps]
    when = np.concatenate([one.times for one in jumps])
    order = np.argsort(when, kind="stable")
    order = order[(when[order] > landmark) & (when[order] <= times[-1])]
    when = when[order]
    source = np.repeat([one.source for one in jumps], sizes)[order]
    target = np.repeat([one.target for one in jumps], sizes)[order]
    events = np.concatenate([one.events for one in jumps])[order]
    at_risk = np.concatenate([one.at_risk for one in jumps])[order]

    ends = np.union1d(when, times)
    lengths = np.diff(ends, prepend=landmark)
    step = np.searchsorted(ends, when)
    reports = np.searchsorted(ends, times) + 1
    limit = max(1, BATCH_CELLS // (2 * states) ** 2)
    boundaries = np.union1d(np.arange(0, len(ends), limit), reports)
    jump_boundaries = np.searchsorted(step, boundaries)
    for number, reported in enumerate(np.searchsorted(reports, boundaries[1:])):
        first, last = boundaries[number : number + 2]
        own = slice(*jump_boundaries[number : number + 2])
        per_jump = (step[own] - first, source[own], target[own], events[own], at_risk[own])
        yield reported, StepRun(lengths[first:last], ends[first:last], *per_jump)


def step_factors(steps: StepRun, states: int) -> tuple[Floats, Floats]:
    """The matrix of each step, and for each jump the share of its risk set that did not move."""
    slot = steps.step * states + steps.source
    # Counts are subtracted before dividing, so that a state that empties gets exactly zero.
    staying = (steps.at_risk - np.bincount(slot, steps.events)[slot]) / steps.at_risk
    factors = np.tile(np.eye(2 * states), (len(steps.lengths), 1, 1))
    diagonal = np.arange(states)
    factors[:, diagonal, states + diagonal] = steps.lengths[:, None]
    factors[steps.step, steps.source, steps.target] = steps.events / steps.at_risk
    factors[steps.step, steps.source, steps.source] = staying
    return factors, staying


def running_products(matrices: Floats) -> Floats:
    """M0, M0 M1, M0 M1 M2, ..., by pairing neighbours: 2n products in log n array operations."""
    if len(matrices) < 2:
        return matrices
    products = np.empty(matrices.shape)
    products[0] = matrices[0]
    products[1::2] = running_products(matrices[:-1:2] @ matrices[1::2])
    products[2::2] = products[1:-1:2] @ matrices[2::2]
    return products


def onward_products(factors: Floats) -> Floats:
    """Entry k is the product of the factors from k on; the extra last one is the identity."""
    backwards = np.concatenate([np.eye(factors.shape[1])[None], factors[::-1].mT])
    return running_products(backwards)[::-1].mT


def _added_covariance(
    steps: StepRun, staying: Floats, factors: Floats, onward: Floats, start: Floats
) -> Floats:
    """What these steps' jumps add to the covariance at their end: Greenwood's and Aalen's."""
    states = start.shape[1]
    so_far = running_products(np.concatenate([np.eye(states)[None], factors[:, :states, :states]]))
    before = start @ so_far[steps.step, :, steps.source].T
    after = start @ so_far[steps.step + 1, :, steps.source].T
    # Where a subject at risk is expected to end up: having moved, having stayed, and on average.
    moved = onward[steps.step + 1, steps.target]
    stayed = onward[steps.step + 1, steps.source]
    moving = steps.events / steps.at_risk
    slot = steps.step * states + steps.source
    leaving = np.bincount(slot, moving)[slot]
    slots = np.unique(slot, return_inverse=True)[1]
    average = staying[:, None] * stayed
    average += np.column_stack([np.bincount(slots, moving * column) for column in moved.T])[slots]

    # Greenwood's multinomial covariance, as squares about the mean so that nothing cancels.
    # Tied jumps out of one state share the term of those who stayed.
    weight = before**2 * moving / steps.at_risk
    greenwood = _weighted_squares(moved - average, weight)
    greenwood += _weighted_squares(stayed - average, weight * staying / leaving)
    return np.stack(
        [greenwood, _weighted_squares(moved - stayed, after**2 * moving / steps.at_risk)]
    )


def _weighted_squares(vectors: Floats, weights: Floats) -> Floats:
    """For each row of `weights`, the weighted sum of the vectors' outer products."""
    return (vectors.T * weights[:, None, :]) @ vectors
