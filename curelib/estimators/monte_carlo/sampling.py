"""Stratified draws, and the thinning of weighted candidates to a few copies."""

import numpy as np

from curelib.base.arrays import Floats, Ints

MARGIN = 1e-9  # keeps a uniform away from where its normal quantile is infinite
TINY = 1e-100


def hypercube(
    rng: np.random.Generator, leading: Ints, count: int, dimensions: int, kept: Floats | None
) -> Floats:
    """For each subject, `count` points that fall one in each stratum of every dimension.

    The points are in order along the subject's `leading` dimension. One of them is the subject's
    row of `kept`: resampling from such a set leaves the target distribution exactly invariant,
    however few the points are, where plain importance sampling has a bias of order 1 / count.
    The strata are turned round the circle at random, or no other point could come near that one.
    """
    subjects = np.arange(len(leading))
    strata = _strata(rng, leading, count, dimensions)
    jitter, turn = rng.random(strata.shape), rng.random((len(leading), dimensions)) - 0.5
    if kept is not None:
        stratum, within = np.divmod(kept * count - turn, 1.0)
        own = stratum.astype(np.intp) % count
        place = own[subjects, leading]
        strata += (own - strata[subjects, place])[:, None]
        jitter[subjects, place] = within
    points = (strata + jitter + turn[:, None]) / count
    return np.clip(points - np.floor(points), MARGIN, 1 - MARGIN)


def midpoints(rng: np.random.Generator, leading: Ints, count: int, dimensions: int) -> Floats:
    """The centres of the strata: in one dimension, a quadrature rule."""
    return (_strata(rng, leading, count, dimensions) + 0.5) / count


def _strata(rng: np.random.Generator, leading: Ints, count: int, dimensions: int) -> Ints:
    strata = np.tile(np.arange(count)[:, None], (len(leading), 1, dimensions))
    if dimensions > 1:
        rng.permuted(strata, axis=1, out=strata)
        strata[np.arange(len(leading)), :, leading] = np.arange(count)
    return strata


def choose(rng: np.random.Generator, weights: Floats) -> Ints:
    """One position in each row, with probability proportional to its weight."""
    running = weights.cumsum(axis=1)
    target = (1 - rng.random((len(weights), 1))) * running[:, -1:]
    chosen: Ints = (running < target).sum(axis=1)
    return chosen


def thin(rng: np.random.Generator, weights: Floats, copies: Floats) -> Floats:
    """Weights with the same expectation and sums, at most `copies` positive on the last axis.

    Each row is cut into runs, and one candidate drawn from a run takes all its weight. The runs
    hold equal sums of root weights, so they are lighter in the tails, where candidates differ
    most. Rows that are sparse enough are left exact.
    """
    roots, copies = np.sqrt(weights), copies[..., None]
    running = roots.cumsum(axis=-1)
    run = np.floor((running - roots / 2) * (copies / (running[..., -1:] * (1 + MARGIN) + TINY)))
    is_first = np.ones(weights.shape, bool)
    is_first[..., 1:] = run[..., 1:] != run[..., :-1]
    first = np.flatnonzero(is_first)
    totals, before = np.add.reduceat(weights.ravel(), first), np.append(0.0, weights.cumsum())
    chosen = np.searchsorted(before, before[first] + (1 - rng.random(len(first))) * totals) - 1
    thinned = np.zeros(weights.size)
    thinned[chosen.clip(first, np.append(first[1:], weights.size) - 1)] = totals
    is_sparse = np.count_nonzero(weights, axis=-1, keepdims=True) <= copies
    return np.where(is_sparse, weights, thinned.reshape(weights.shape) * (weights > 0))
