"""Proper imputations, by Beesley and Taylor's post-processing.

Imputations from the estimates alone ignore the uncertainty in them. So a chain alternates: refit
a bootstrap sample of the completed data, then impute again from that fit.
"""

import math
from itertools import islice

import numpy as np
from scipy.linalg import block_diag

from curelib.base.arrays import Floats
from curelib.estimators.base import Piece
from curelib.estimators.maximum_likelihood.refits import replicate_of
from curelib.estimators.monte_carlo.imputer import Imputer
from curelib.estimators.monte_carlo.parameters import ImputationParameters
from curelib.estimators.monte_carlo.problem import CompletedDataFit, Heartbeat
from curelib.estimators.monte_carlo.rubin import chain_piece
from curelib.likelihood.information import observed_information
from curelib.likelihood.probabilities import cure_fraction
from curelib.likelihood.solution import Solution
from curelib.result.document import Estimates
from curelib.result.parts import EMPTY_BIN

TOLERANCE = 1e-4
DRAW_TOLERANCE = 1e-3  # a bootstrap fit is only a random draw, so it need not be exact
# Where much is missing EM is slow, a chain is slow to forget its start, and the variance between
# imputations matters most. So the burn-in and the draws grow with the fit's iterations.
BURN_IN_SHARE, MIN_BURN_IN, MAX_BURN_IN = 0.15, 2, 10
DRAWS_PER_ITERATION, MIN_DRAWS, MAX_DRAWS = 2, 40, 80  # over all chains
DRAWS_PER_STEP = 4


def run_chain(
    imputer: Imputer, estimates: Estimates, start: ImputationParameters, rng: np.random.Generator
) -> Piece:
    """The fits to the chain's imputations after its burn-in, and the covariance of one."""
    heartbeat = imputer.heartbeat
    stack = next(imputer.impute(start))
    draws, covariance = [], None
    # Every fit climbs from `start`, as the last one may have run off to infinity.
    for kept in schedule(estimates.iterations, imputer.problem.options.imputations):
        # The Bayesian bootstrap leaves no one out, so no baseline loses its events.
        weights = rng.exponential(size=len(stack.copies.weight))
        imputations = imputer.impute(
            stack.fit(start, DRAW_TOLERANCE, heartbeat, weights).parameters
        )
        if not kept:
            stack = next(imputations)
        for stack in islice(imputations, kept):
            fit = stack.fit(start, TOLERANCE, heartbeat)
            draws.append(_values(fit, estimates))
            if covariance is None:  # it varies little between imputations
                covariance = _covariance(fit.solution, estimates, draws[-1], heartbeat)
    return chain_piece(np.array(draws), covariance)


def schedule(iterations: int, chains: int) -> list[int]:
    """For each step of a chain, how many imputations it keeps."""
    burn_in = min(max(MIN_BURN_IN, round(BURN_IN_SHARE * iterations)), MAX_BURN_IN)
    draws = math.ceil(min(max(MIN_DRAWS, DRAWS_PER_ITERATION * iterations), MAX_DRAWS) / chains)
    return [0] * (burn_in - 1) + [min(draws, DRAWS_PER_STEP)] * math.ceil(draws / DRAWS_PER_STEP)


def _values(fit: CompletedDataFit, estimates: Estimates) -> Floats:
    """The estimates in a bootstrap replicate's order; NaN where this imputation gives none."""
    replicate = replicate_of(fit.solution, estimates, fit.converged)
    values = replicate.values
    values[list(replicate.infinite)] = np.nan
    bins = values[len(estimates.coefficients) :]
    bins[bins <= EMPTY_BIN] = np.nan
    return values


def _covariance(
    solution: Solution, estimates: Estimates, values: Floats, heartbeat: Heartbeat
) -> Floats | None:
    if np.isnan(values[len(estimates.coefficients) :]).any():  # a bin without events
        return None
    steps = {each.name: each.steps for each in estimates.baselines if each.steps}
    covariance = observed_information(solution, steps, heartbeat).covariance
    if covariance is None:
        return None
    if estimates.cure:
        covariance = block_diag(covariance, [(cure_fraction(solution, covariance).se or 0.0) ** 2])
    unknown = np.isnan(values)
    return np.where(unknown[:, None] | unknown, np.nan, covariance)
