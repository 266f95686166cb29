"""The middle of the sandwich: how the scores of a fitted likelihood vary between clusters.

By Fisher's identity, a subject's score is the sum of their rows' scores weighted by the posterior
of the cure status. So one sum covers every transition, the cure model and delayed entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.data.cohort import Cohort
from curelib.hazards.cluster_scores import (
    ClusteredRows,
    ClusterScores,
    ScoreColumns,
    cluster_scores,
    cluster_shares,
    sum_of_squares,
)
from curelib.hazards.flatness import free_basis
from curelib.likelihood.probabilities import prior_cure
from curelib.likelihood.solution import FittedComponent, Solution


@dataclass(frozen=True)
class ScoreDirections:
    """Changes in one component's parameters, and the columns in which their scores are added."""

    coefficients: Floats  # (p, len(coefficient_columns))
    coefficient_columns: Ints
    log_jumps: Floats  # (k, len(jump_columns))
    jump_columns: Ints


@dataclass(frozen=True)
class Sandwich:
    """What a robust covariance adds to the result."""

    model_covariance: Floats  # of the parameters, from the information alone
    # The trace of inverse information x variance of the score. It replaces the number of
    # parameters in AIC (Takeuchi, 1976; Lumley and Scott, 2015).
    effective_parameters: float
    mean_design_effect: float
    # The cure fraction also varies with the covariates that were sampled. These are the variance
    # of that part, and its covariance with each parameter.
    mix_variance: float
    mix_covariance: Floats


def score_covariance(solution: Solution, directions: Sequence[ScoreDirections]) -> Floats:
    """The covariance of the scores in the columns, and then of the cohort's mean cure probability.

    `directions` has an entry for each of the solution's components.
    """
    cohort = solution.structure.observations.cohort
    assert cohort.clusters is not None
    signed = solution.point.score_weights if solution.likelihood.latent else []
    parts, width = [], 0
    for number, (fitted, own) in enumerate(zip(solution.components, directions, strict=True)):
        scores = _scores(fitted, cohort, signed[number] if number < len(signed) else fitted.weights)
        parts.append(
            ScoreColumns(scores.of_coefficients(), own.coefficients, own.coefficient_columns)
        )
        parts += scores.of_log_jumps(own.log_jumps, own.jump_columns)
        width = max(width, 1 + np.append(own.coefficient_columns, own.jump_columns).max(initial=-1))
    shares = cluster_shares(cohort.clusters, cohort.weights)
    if solution.structure.model.cure:
        terms = prior_cure(solution) * cohort.weights / cohort.weights.sum()
        mix = sums_by(cohort.clusters, terms, 0) - shares * terms.sum()
        parts.append(ScoreColumns(mix[:, None], np.ones((1, 1)), np.array([width])))
    return sum_of_squares(parts, width + 1, shares)


def effective_parameters(fitted: FittedComponent, cohort: Cohort) -> float:
    """`Sandwich.effective_parameters`, for a component that does not depend on the cure status."""
    assert cohort.clusters is not None
    basis = free_basis(fitted.information.coefficients, fitted.unbounded)[0]
    count, free = basis.shape
    scores = _scores(fitted, cohort, fitted.weights).of_coefficients()
    shares = cluster_shares(cohort.clusters, cohort.weights)
    squares = sum_of_squares([ScoreColumns(scores, basis, np.arange(free))], free, shares)
    return float(np.trace(squares) + count - free)


def _scores(fitted: FittedComponent, cohort: Cohort, score_weights: Floats) -> ClusterScores:
    assert cohort.clusters is not None
    rows = ClusteredRows(
        fitted.theta,
        fitted.information,
        fitted.weights,
        score_weights,
        cohort.clusters[fitted.component.subject],
        int(cohort.clusters.max()) + 1,
    )
    return cluster_scores(fitted.component.block, rows)
