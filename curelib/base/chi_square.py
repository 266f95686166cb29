"""Chi-square tests from a score or an estimate and its covariance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from curelib.base.arrays import Floats

SINGULAR = 1e-9  # an eigenvalue of a correlation matrix below this is rounding error


@dataclass(frozen=True)
class ChiSquare:
    """A chi-square test. With no degrees of freedom there is no test, and `statistic` is NaN."""

    statistic: float
    df: float

    @property
    def p(self) -> float:
        return float(chdtrc(self.df, self.statistic))


def quadratic_form(vector: Floats, covariance: Floats) -> ChiSquare:
    """v' V^-1 v, over the directions in which the data carry information."""
    varies = np.diag(covariance) > 0
    sd = np.sqrt(np.diag(covariance)[varies])
    correlation = covariance[np.ix_(varies, varies)] / np.outer(sd, sd)
    values, vectors = np.linalg.eigh(correlation)
    kept = values > SINGULAR
    if not kept.any():
        return ChiSquare(np.nan, 0)
    projections = (vector[varies] / sd) @ vectors[:, kept]
    return ChiSquare(float(projections**2 @ (1 / values[kept])), int(kept.sum()))
