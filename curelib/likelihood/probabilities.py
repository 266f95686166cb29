"""The fitted probabilities of cure, of each subject and of the cohort."""

import numpy as np
from scipy.special import expit

from curelib.base.arrays import Floats
from curelib.hazards.patterns import CovariatePatterns
from curelib.likelihood.delayed_entry import late_first_stays
from curelib.likelihood.solution import Solution
from curelib.result import parts
from curelib.result.document import Cure, Estimate, LinearPredictor

HISTOGRAM_BINS = 20


def prior_cure(solution: Solution) -> Floats:
    """Each subject's probability of cure given their covariates alone."""
    design = solution.structure.observations.cure_patterns()
    return design.per_row(_cure_by_pattern(solution, design))


def posterior_cure(solution: Solution) -> Floats:
    """Each subject's probability of cure given their history too."""
    posterior = solution.likelihood.statuses.may_be_cured.astype(float)
    uncured, cured = solution.point.status_weights
    posterior[solution.likelihood.mixture.latent] = cured / (cured + uncured)
    return posterior


def cure_fraction(solution: Solution, covariance: Floats | None) -> Estimate:
    """The mean probability of cure over the cohort, with a Wald interval given the covariates."""
    fraction, gradient = fraction_with_gradient(solution)
    variance, own = np.nan, solution.structure.terms.cure
    if covariance is not None:
        variance = float(gradient @ covariance[np.ix_(own, own)] @ gradient)
    return parts.probability(fraction, variance)


def fraction_with_gradient(solution: Solution) -> tuple[float, Floats]:
    """The weighted mean probability of cure, and its gradient in the cure model's coefficients."""
    observations = solution.structure.observations
    design, weights = observations.cure_patterns(), observations.cohort.weights
    by_pattern = _cure_by_pattern(solution, design)
    shares = design.per_pattern(weights) / weights.sum()
    slope = shares * by_pattern * (1 - by_pattern)
    return float(shares @ by_pattern), np.append(slope.sum(), slope @ design.matrix)


def cure_of(solution: Solution, covariance: Floats | None) -> Cure:
    structure, statuses = solution.structure, solution.likelihood.statuses
    assert structure.model.cure
    intercept, *slopes = structure.terms.cure
    return Cure(
        fraction=cure_fraction(solution, covariance),
        predictor=LinearPredictor(
            design=structure.observations.design_number(structure.model.cure.formula),
            coefficients=slopes,
            centre=[0.0] * len(slopes),
            shifts=[intercept],
        ),
        zero_tail=statuses.zero_tail,
        zero_tails=statuses.zero_tails,
        defined_at=structure.model.cure.defined_at,
        late_entrants=len(late_first_stays(structure.observations.cohort)),
        known_cured=int((~statuses.may_be_uncured).sum()),
        known_not_cured=int((~statuses.may_be_cured).sum()),
        prior_histogram=histogram(prior_cure(solution)),
        posterior_histogram=histogram(posterior_cure(solution)),
    )


def histogram(probabilities: Floats) -> list[int]:
    return [int(count) for count in np.histogram(probabilities, HISTOGRAM_BINS, (0.0, 1.0))[0]]


def _cure_by_pattern(solution: Solution, design: CovariatePatterns) -> Floats:
    values = np.nan_to_num(solution.values[list(solution.structure.terms.cure)])
    probabilities: Floats = expit(values[0] + design.matrix @ values[1:])
    return probabilities
