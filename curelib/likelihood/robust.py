"""What weights and clusters change in the estimates of a likelihood fit, besides the covariance.

The fit used weights of mean 1. Log-likelihoods are reported with the weights as they were given,
as other programs report them. See docs/methods/weights.md.
"""

import math

import numpy as np

from curelib.likelihood.information import ObservedInformation
from curelib.likelihood.probabilities import fraction_with_gradient
from curelib.likelihood.sandwich import Sandwich
from curelib.likelihood.solution import Solution
from curelib.result.document import DesignEffects, Estimate, Estimates, TransitionSummary
from curelib.result.parts import families_of, probability


def under_sampling(
    estimates: Estimates, solution: Solution, curvature: ObservedInformation | None
) -> Estimates:
    """The estimates with a robust cure fraction, a design-based AIC and no BIC.

    A fit without weights or clusters is returned as it is.
    """
    cohort = solution.structure.observations.cohort
    if cohort.clusters is None:
        return estimates
    unit, log_likelihood = cohort.mean_weight, solution.point.log_likelihood
    changes: dict[str, object] = {
        "log_likelihood": unit * log_likelihood,
        "aic": None,
        "bic": None,
        "trace": [unit * value for value in estimates.trace],
        "starts": [
            start.model_copy(update={"log_likelihood": unit * start.log_likelihood})
            for start in estimates.starts
        ],
        "transitions": [_as_weighted(each, estimates, solution) for each in estimates.transitions],
    }
    if curvature and (sandwich := curvature.sandwich) and estimates.uncertainty:
        fraction_effect = None
        if estimates.cure:
            fraction, fraction_effect = robust_fraction(solution, curvature)
            changes["cure"] = estimates.cure.model_copy(update={"fraction": fraction})
        changes |= {
            "aic": 2 * sandwich.effective_parameters - 2 * log_likelihood,
            "uncertainty": estimates.uncertainty.model_copy(update={"method": "sandwich"}),
            "design_effects": DesignEffects(
                coefficients=_coefficient_effects(estimates, sandwich),
                cure_fraction=fraction_effect,
            ),
        }
    return estimates.model_copy(update=changes)


def robust_fraction(
    solution: Solution, curvature: ObservedInformation
) -> tuple[Estimate, float | None]:
    """The cure fraction, with an error that includes the covariate mix, and its design effect."""
    sandwich, covariance = curvature.sandwich, curvature.covariance
    assert sandwich
    assert covariance is not None
    fraction, gradient = fraction_with_gradient(solution)
    own = list(solution.structure.terms.cure)
    robust, plain = (
        float(gradient @ each[np.ix_(own, own)] @ gradient)
        for each in (covariance, sandwich.model_covariance)
    )
    robust += 2 * float(gradient @ sandwich.mix_covariance[own]) + sandwich.mix_variance
    return probability(fraction, robust), robust / plain if min(robust, plain) > 0 else None


def _coefficient_effects(estimates: Estimates, sandwich: Sandwich) -> list[float | None]:
    pairs = zip(estimates.coefficients, np.diag(sandwich.model_covariance), strict=True)
    return [each.se**2 / plain if each.se and plain > 0 else None for each, plain in pairs]


def _as_weighted(
    summary: TransitionSummary, estimates: Estimates, solution: Solution
) -> TransitionSummary:
    """The summary, with the log-likelihood that the weights as given would have."""
    observations = solution.structure.observations
    unit, value = observations.cohort.mean_weight, summary.log_likelihood
    if value is None:
        return summary
    if families_of(estimates).get(summary.name) == "cox":  # the unit is in each risk set's sum too
        transition = observations.graph.transition(summary.name)
        spells = observations.spells(transition)
        events = observations.cohort.weights[spells.subject[spells.to == transition.target]]
        value -= math.log(unit) * float(events.sum())
    return summary.model_copy(update={"log_likelihood": unit * value})
