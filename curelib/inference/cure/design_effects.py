"""How much to scale down a likelihood ratio under weights or clusters (Rao and Scott, 1981).

Near the maximum, the ratio is a chi-square times the design effect: the robust variance over the
model's. Where the likelihood is flat that is poorly estimated, so it is never taken below 1.
"""

import statistics
from collections.abc import Callable

import numpy as np

from curelib.base.arrays import sums_by
from curelib.likelihood.information import observed_information
from curelib.likelihood.solution import Solution
from curelib.result.document import Estimates


def of_fraction(fit: Estimates) -> float:
    return _at_least_one(fit, fit.design_effects.cure_fraction if fit.design_effects else None)


def of_coefficient(fit: Estimates, position: int) -> float:
    effects = fit.design_effects
    return _at_least_one(fit, effects.coefficients[position] if effects else None)


def of_all_coefficients(fit: Estimates) -> float:
    return _at_least_one(fit, None)


def _at_least_one(fit: Estimates, own: float | None) -> float:
    """A quantity without a design effect, such as an infinite one, takes the coefficients' mean."""
    known = list(filter(None, fit.design_effects.coefficients if fit.design_effects else []))
    return max(own or statistics.fmean(known or [1.0]), 1.0)


def of_cure_model(solution: Solution, heartbeat: Callable[[], None]) -> float:
    """The mean design effect of the cure model's coefficients, in a parametric fit."""
    cohort = solution.structure.observations.cohort
    if cohort.clusters is None:
        return 1.0
    curvature = observed_information(solution, {}, heartbeat)
    if curvature.sandwich is None or curvature.covariance is None:
        # At a saddle, assume the worst: that the subjects of a cluster are copies of each other.
        sizes = sums_by(cohort.clusters, cohort.weights, 0)
        return max(float(sizes @ sizes / sizes.sum()), 1.0)
    own = np.ix_(*[solution.structure.terms.cure] * 2)
    plain, robust = curvature.sandwich.model_covariance[own], curvature.covariance[own]
    spread = np.sqrt(np.diag(plain))
    scale = np.outer(*[np.where(spread > 0, spread, 1.0)] * 2)  # so that units do not set the rank
    inverse = np.linalg.pinv(plain / scale, 1e-10, hermitian=True)
    rank = max(float(np.trace(inverse @ (plain / scale))), 1.0)
    return max(float(np.trace(inverse @ (robust / scale))) / rank, 1.0)
