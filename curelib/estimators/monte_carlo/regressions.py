"""Weighted regressions of one covariate on others: normal linear, and multinomial logistic."""

from functools import partial

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.newton import NewtonStepper, Penalty

RIDGE = 0.1  # worth a fraction of one subject; it keeps sparse levels and collinear terms finite
LEAST_SPREAD = 1e-3  # the smallest residual deviation, on the standardised scale
MAX_STEPS = 30
SMALL_RISE = 0.05  # a Newton step that gains so little ends far closer than that to the maximum


def fit_normal(predictors: Floats, response: Floats, weights: Floats) -> Floats:
    """A linear regression, as one column: its coefficients, then the residual deviation."""
    weighted = predictors.T * weights
    squares = weighted @ predictors + RIDGE * np.eye(len(weighted))
    coefficients = np.linalg.solve(squares, weighted @ response)
    variance = np.average((response - predictors @ coefficients) ** 2, weights=weights)
    return np.append(coefficients, max(np.sqrt(variance), LEAST_SPREAD))[:, None]


def log_probabilities(predictors: Floats, coefficients: Floats) -> Floats:
    """The log probability of each level, along the first axis; the first is the reference."""
    logits = np.zeros((coefficients.shape[1] + 1, *predictors.shape[:-1]))
    logits[1:] = np.moveaxis(predictors @ coefficients, -1, 0)
    logits -= logits.max(axis=0)
    logits -= np.log(np.exp(logits).sum(axis=0))
    return logits


def fit_multinomial(
    predictors: Floats, indicators: Floats, weights: Floats, start: Floats
) -> Floats:
    """Multinomial logistic coefficients. Like `indicators`, they omit the first level's column."""
    if not start.size:
        return start
    chosen = np.vstack([1 - indicators.sum(axis=1), indicators.T]) * weights
    stepper = NewtonStepper(Penalty(np.full(start.size, RIDGE)))

    def log_likelihood(flat: Floats) -> float:
        return float(np.vdot(chosen, log_probabilities(predictors, flat.reshape(start.shape))))

    flat = start.ravel()
    for _ in range(MAX_STEPS):
        logs = log_probabilities(predictors, flat.reshape(start.shape))
        shares = np.exp(logs[1:])
        gradient = predictors.T @ (chosen[1:] - shares * weights).T
        curvature = partial(_multinomial_information, predictors, shares, weights)
        value = float(np.vdot(chosen, logs))
        flat, rise = stepper.step(log_likelihood, flat, value, gradient.ravel(), curvature)
        if rise < SMALL_RISE:
            break
    return flat.reshape(start.shape)


def _multinomial_information(predictors: Floats, shares: Floats, weights: Floats) -> Floats:
    terms, levels = predictors.shape[1], len(shares)
    information = np.empty((terms, levels, terms, levels))
    for one, other in zip(*np.triu_indices(levels), strict=True):
        by_row = weights * shares[one] * ((one == other) - shares[other])
        block = (predictors.T * by_row) @ predictors
        information[:, one, :, other] = information[:, other, :, one] = block
    return information.reshape(terms * levels, -1)
