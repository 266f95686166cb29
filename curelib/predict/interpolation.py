"""Risks for very many covariate profiles, from the exact risks of a few.

A risk is a smooth function of a few linear predictors. Two interpolants of its log odds are built
from separate halves of the profiles solved so far. A profile takes their mean if they agree on it.
Otherwise it waits for the next round, which solves more of the waiting profiles. So an outlier, or
a model with too many predictors to interpolate, ends by being solved exactly.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.special import expit, logit

from curelib.base.arrays import Floats, Ints

FIRST_SAMPLE, LARGEST_SAMPLE = 256, 4096
AGREEMENT = 3e-4
SMALLEST_RISK = 1e-9
LENGTH = 3.0  # of the kernel, in log hazard ratios
SMOOTHING = 1e-10


def interpolated(predictors: Floats, solve: Callable[[Ints], Floats]) -> Floats:
    """What `solve` would give for every row of `predictors`, which are in random order."""
    size = FIRST_SAMPLE
    solved, waiting = np.split(np.arange(len(predictors)), [size])
    first = solve(solved)
    risks = np.empty((len(predictors), *first.shape[1:]))
    risks[solved] = first
    while len(waiting):
        one, other = (
            _log_odds(predictors[half], risks[half], predictors[waiting])
            for half in (solved[::2], solved[1::2])
        )
        # A risk that is the same for all, such as 0, must stay exactly so.
        is_constant = np.ptp(risks[solved], axis=0) < SMALLEST_RISK
        risks[waiting] = np.where(is_constant, first[0], expit((one + other) / 2))
        # Two wild estimates may both be near 0 or 1, so their log odds must agree too.
        differ = (np.abs(expit(one) - expit(other)) > AGREEMENT) | (np.abs(one - other) > 0.5)
        waiting = waiting[differ.any(axis=(1, 2))]
        is_last = len(waiting) < 2 * size or 2 * size > LARGEST_SAMPLE
        more, waiting = np.split(waiting, [len(waiting) if is_last else size])
        if len(more):
            risks[more] = solve(more)
        solved, size = np.append(solved, more), 2 * size
    return risks


def _log_odds(known: Floats, risks: Floats, wanted: Floats) -> Floats:
    log_odds = logit(risks.clip(SMALLEST_RISK, 1 - SMALLEST_RISK))
    interpolant = RBFInterpolator(
        known, log_odds, kernel="multiquadric", epsilon=1 / LENGTH, smoothing=SMOOTHING
    )
    return np.asarray(interpolant(wanted))
