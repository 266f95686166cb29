"""The cure fraction within each level of the cure model's factors, and of `group`.

See "The cure fraction by group" in docs/results.md for how the intervals are found.
"""

import math

import numpy as np
from scipy.special import expit, logit

from curelib.analysis.description.grid import MAX_GROUPS, SMALLEST_COUNT
from curelib.analysis.description.patients import levels_of
from curelib.base.arrays import Bools, Floats
from curelib.base.intervals import Z
from curelib.data.cohort import Cohort
from curelib.result.document import Cell, ResultDocument, Table

NOTE = (
    "The mean fitted probability of cure among the subjects in each level. The levels may differ "
    "in other covariates too, which the odds ratios adjust for. The intervals are approximate: "
    "they follow the overall fraction's interval as first fitted, and a bootstrap leaves them as "
    "they are."
)


def cure_by_group_table(cohort: Cohort, document: ResultDocument) -> Table:
    rows: list[list[Cell]] = []
    if document.cure and document.cure.predictor.coefficients:
        fractions = _CureFractions(cohort, document)
        for name in dict.fromkeys([*fractions.variables, document.provenance.options.group]):
            found = levels_of(cohort.covariates[name].iloc[fractions.records]) if name else None
            if not found or len(found[0]) > MAX_GROUPS:
                continue
            for number, level in enumerate(found[0]):
                if (members := found[1] == number).sum() >= SMALLEST_COUNT:
                    rows.append([name, level, *fractions.among(members)])
    return Table(
        name="cure_by_group",
        title="Cure fraction by group",
        columns=["characteristic", "level", "estimate", "lower", "upper"],
        rows=rows,
        note=NOTE,
    )


class _CureFractions:
    """Means of the fitted probability of cure, over subjects who have all its covariates."""

    def __init__(self, cohort: Cohort, document: ResultDocument) -> None:
        assert document.cure
        predictor, self._overall = document.cure.predictor, document.cure.fraction
        design = document.designs[predictor.design]
        self.variables = list(design.variables)
        frame = cohort.covariates[self.variables].iloc[cohort.first_record]
        complete = frame.notna().all(axis=1).to_numpy()
        self.records, self._weights = cohort.first_record[complete], cohort.weights[complete]
        self._matrix = np.column_stack([design.matrix(frame[complete]), np.ones(complete.sum())])
        positions = [*predictor.coefficients, *predictor.shifts]
        coefficients = [document.coefficients[position] for position in positions]
        self._probabilities = expit(self._matrix @ [each.estimate or 0.0 for each in coefficients])
        self._infinite = np.array([each.flag == "infinite" for each in coefficients])
        stored = document.uncertainty and document.uncertainty.covariance
        self._covariance = np.array(stored)[np.ix_(positions, positions)] if stored else None
        self._overall_gradient = self._log_odds(np.ones(len(self.records), dtype=bool))[1]

    def among(self, members: Bools) -> list[Cell]:
        """The estimate and its limits."""
        fraction, gradient, sampling = self._log_odds(members)
        halves = self._half_widths(gradient, sampling)
        if halves is None:
            return [fraction, None, None]
        return [fraction, *expit(logit(fraction) + halves * [-1, 1]).tolist()]

    def _log_odds(self, members: Bools) -> tuple[float, Floats, float]:
        """A fraction, the gradient of its log odds, and their variance from who was sampled."""
        shares = members * self._weights / (self._weights @ members)
        fraction = float(shares @ self._probabilities)
        slope = max(fraction * (1 - fraction), 1e-100)
        gradient = (shares * self._probabilities * (1 - self._probabilities)) @ self._matrix
        sampling = np.sum((shares * (self._probabilities - fraction)) ** 2)
        return fraction, gradient / slope, float(sampling) / slope**2

    def _half_widths(self, gradient: Floats, sampling: float) -> Floats | None:
        """Below and above the log odds; None if an infinite coefficient decides the fraction.

        The part of the error that a level shares with the overall fraction takes that fraction's
        interval, which may be a skewed profile. The rest is taken to be normal.
        """
        overall, covariance, common = self._overall, self._covariance, self._overall_gradient
        if covariance is None or overall.lower is None or overall.upper is None:
            return None
        variance = float(common @ covariance @ common)
        if not variance > 0 or (np.abs(gradient[self._infinite]) > 1e-3).any():
            return None
        slope = float(gradient @ covariance @ common) / variance
        own = max(float(gradient @ covariance @ gradient) - slope**2 * variance, 0.0)
        limits = np.clip([overall.lower, overall.estimate or 0.0, overall.upper], 1e-12, 1 - 1e-12)
        shared = np.diff(logit(limits))[:: 1 if slope > 0 else -1]
        return np.asarray(np.hypot(slope * shared, Z * math.sqrt(own + sampling)))
