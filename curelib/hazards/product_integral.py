"""The Aalen-Johansen product of (I + dA), its area and their variances, in linear time.

The vector carried forward is (p, a): the state probabilities and the areas under them. A step of
length d that ends in the jump dA multiplies it by [[I + dA, d I], [0, I]], so one delta method
serves both. The formulas are in docs/methods/classical.md.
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
class TransitionProbabilities:
    """Arrays (times, starts, 2 x states): the probabilities, then the areas under them."""

    estimate: Floats
    greenwood: Floats  # variances; NaN unless asked for
    aalen: Floats


@dataclass(frozen=True)
class _StepBatch:
    """Consecutive steps, and the jumps that end them."""

    lengths: Floats  # per step
    step: Ints  # this and the rest are per jump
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
    for reported, batch in _batches(jumps, landmark, times, states):
        factors, staying = _factors(batch, states)
        onward = _onward_products(factors)
        if start_covariance is not None:
            covariance = onward[0].T @ covariance @ onward[0]
            covariance += _added_covariance(batch, staying, factors, onward, value[:, :states])
            variance[:, reported] = np.einsum("vraa->vra", covariance)
        value = value @ onward[0]
        estimate[reported] = value
    ceiling = np.where(np.arange(2 * states) < states, 1.0, (times - landmark)[:, None, None])
    certain = estimate >= ceiling * (1 - ROUNDING)
    estimate = np.where(certain, ceiling, estimate)
    variance[:, certain] *= variance[:, certain] > ROUNDING * estimate[certain] ** 2
    return TransitionProbabilities(estimate[asked], *np.maximum(variance[:, asked], 0.0))


def _batches(
    jumps: Sequence[HazardIncrements], landmark: float, times: Floats, states: int
) -> Iterator[tuple[int, _StepBatch]]:
    """Batches in order, none spanning a reporting time, each with the next such time's position."""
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
    edges = np.union1d(np.arange(0, len(ends), limit), reports)
    jump_edges = np.searchsorted(step, edges)
    for number, reported in enumerate(np.searchsorted(reports, edges[1:])):
        first, last = edges[number : number + 2]
        own = slice(*jump_edges[number : number + 2])
        per_jump = (step[own] - first, source[own], target[own], events[own], at_risk[own])
        yield reported, _StepBatch(lengths[first:last], *per_jump)


def _factors(batch: _StepBatch, states: int) -> tuple[Floats, Floats]:
    """The matrix of each step, and for each jump the share of its risk set that did not move."""
    slot = batch.step * states + batch.source
    # Counts are subtracted before dividing, so that a state that empties gets exactly zero.
    staying = (batch.at_risk - np.bincount(slot, batch.events)[slot]) / batch.at_risk
    factors = np.tile(np.eye(2 * states), (len(batch.lengths), 1, 1))
    diagonal = np.arange(states)
    factors[:, diagonal, states + diagonal] = batch.lengths[:, None]
    factors[batch.step, batch.source, batch.target] = batch.events / batch.at_risk
    factors[batch.step, batch.source, batch.source] = staying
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


def _onward_products(factors: Floats) -> Floats:
    """Entry k is the product of the factors from k on; the extra last one is the identity."""
    backwards = np.concatenate([np.eye(factors.shape[1])[None], factors[::-1].mT])
    return running_products(backwards)[::-1].mT


def _added_covariance(
    batch: _StepBatch, staying: Floats, factors: Floats, onward: Floats, start: Floats
) -> Floats:
    """What the batch's jumps add to the covariance at its end: Greenwood's and Aalen's."""
    states = start.shape[1]
    so_far = running_products(np.concatenate([np.eye(states)[None], factors[:, :states, :states]]))
    before = start @ so_far[batch.step, :, batch.source].T
    after = start @ so_far[batch.step + 1, :, batch.source].T
    # Where a subject at risk is expected to end up: having moved, having stayed, and on average.
    moved = onward[batch.step + 1, batch.target]
    stayed = onward[batch.step + 1, batch.source]
    moving = batch.events / batch.at_risk
    slot = batch.step * states + batch.source
    leaving = np.bincount(slot, moving)[slot]
    average = onward[batch.step, batch.source].copy()
    average[np.arange(len(slot)), states + batch.source] -= batch.lengths[batch.step]

    # Greenwood's multinomial covariance, as squares about the mean so that nothing cancels.
    # Tied jumps out of one state share the term of those who stayed.
    weight = before**2 * moving / batch.at_risk
    greenwood = _weighted_squares(moved - average, weight)
    greenwood += _weighted_squares(stayed - average, weight * staying / leaving)
    return np.stack(
        [greenwood, _weighted_squares(moved - stayed, after**2 * moving / batch.at_risk)]
    )


def _weighted_squares(vectors: Floats, weights: Floats) -> Floats:
    """For each row of `weights`, the weighted sum of the vectors' outer products."""
    return (vectors.T * weights[:, None, :]) @ vectors
