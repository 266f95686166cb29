"""The effective degrees of freedom of a penalised spline, and the penalty that gives as many."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.patterns import CovariatePatterns
from curelib.likelihood.observations import Observations
from curelib.likelihood.terms import ParameterTable, SmoothSpec

LOGISTIC_INFORMATION = 0.1  # roughly that of one subject, whose cure status is often unknown
# The least penalty, as a share of the information in the best determined direction. It keeps the
# fit finite where the data cannot give the degrees of freedom that were asked for.
WEAKEST = 1e-9


def strength_for(df: float, information: Floats) -> float:
    """The penalty under which a curve has `df` degrees of freedom, one of which is linear.

    `information` holds the eigenvalues of the information on the penalised coefficients.
    """
    information = np.maximum(information, 0.0)
    largest = float(information.max(initial=0.0)) or 1.0

    def excess(log_strength: float) -> float:
        return float(1 + (information / (information + np.exp(log_strength))).sum() - df)

    from scipy.optimize import brentq  # slow to import

    low, high = np.log(largest * np.array([WEAKEST, 1e6]))
    return float(np.exp(brentq(excess, low, high) if excess(low) > 0 else low))


def first_strengths(terms: ParameterTable, observations: Observations) -> list[float]:
    """A penalty for each spline that needs no fit, from its columns' spread and the events."""
    return [
        strength_for(smooth.df, _rough_information(smooth, terms, observations))
        for smooth in terms.smooths
    ]


def _rough_information(
    smooth: SmoothSpec, terms: ParameterTable, observations: Observations
) -> Floats:
    if smooth.parameters[0] in terms.cure:
        design, columns = observations.cure_patterns(), terms.cure[1:]
        total = LOGISTIC_INFORMATION * observations.cohort.weights.sum()
        information = total * _covariance(design, [columns.index(k) for k in smooth.parameters])
    else:
        information = np.zeros((len(smooth.parameters),) * 2)
        users = {
            spec.transition: spec for spec in terms.specs if smooth.parameters[0] in spec.columns
        }
        for transition, spec in users.items():
            spells = observations.spells(transition)
            events = observations.cohort.weights[spells.subject[spells.to == transition.target]]
            if len(events):
                places = [spec.columns.index(k) for k in smooth.parameters]
                information += events.sum() * _covariance(observations.patterns(transition), places)
    linear = information[0, 1:] / np.sqrt(information[0, 0] or 1.0)
    return np.linalg.eigvalsh(information[1:, 1:] - np.outer(linear, linear))


def _covariance(design: CovariatePatterns, columns: list[int]) -> Floats:
    counts = design.per_pattern(np.ones(design.row_count))
    return np.cov(design.matrix[:, columns], rowvar=False, aweights=counts, bias=True)
