"""Estimates and intervals for one history: for each of some patients, or averaged over a cohort."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.predict.answer import (
    Approximation,
    Contrast,
    Curves,
    EstimatedCurves,
    Intervals,
    PatientPrediction,
)
from curelib.predict.cohort_sample import CohortSampler
from curelib.predict.cost import MAX_SECONDS, Workload, batches
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios
from curelib.predict.history import History
from curelib.predict.occupancy import INTERVAL_RESOLUTION
from curelib.predict.perturbations import ParameterPerturbations
from curelib.predict.profiles import WeightedProfiles, set_columns
from curelib.predict.relative import forecast_type
from curelib.spec.query import Query

COHORT_RESOLUTION = 0.25  # errors of the grid average out over a cohort
SMALL_COHORT = 50  # a cohort with no more distinct rows is computed as finely as one patient


def cohort_resolution(cohort: WeightedProfiles) -> float:
    return 1.0 if len(cohort) <= SMALL_COHORT else COHORT_RESOLUTION


class PatientPredictor:
    """Predictions for patients who share a history, or for a cohort that is given one.

    Arrays of estimates are (outcomes, quantities, times). The outcomes are the prediction and, with
    a contrast, the alternative and then their difference.
    """

    def __init__(
        self,
        model: FittedModel,
        query: Query,
        history: History,
        perturbations: ParameterPerturbations | None,
        resolution: float = 1.0,
        max_seconds: float = MAX_SECONDS,
    ) -> None:
        self.model = model
        self.history = history
        self.perturbations = perturbations
        times, self._asked = np.unique(query.times, return_inverse=True)
        self._settings: list[Mapping[str, object]] = [{}, *filter(None, [query.contrast])]
        matrix = query.transition_probabilities
        forecast = partial(forecast_type(model), model, history, times, with_matrix=matrix)
        self._fine = forecast(resolution)
        self._coarse = forecast(INTERVAL_RESOLUTION) if perturbations else self._fine
        draws = perturbations.count if perturbations else 0
        self.workload = Workload(self._fine, self._coarse, draws, len(self._settings), max_seconds)
        copies = (3 if query.contrast else 1) * (4 if perturbations else 1)
        self.values_per_answer = copies * self._fine.shape[0] * len(query.times)

    def average(self, cohort: WeightedProfiles) -> tuple[PatientPrediction, Approximation | None]:
        """The cohort's mean prediction, and its sampling error if only a sample was evaluated."""
        sampler, ceiling = CohortSampler(self.model, cohort, self._settings), self._fine.ceiling
        estimates = sampler.average(self._means, ceiling, self.workload.rows)
        intervals = None
        if self.perturbations:
            evaluate = partial(self._intervals, estimates.values)
            intervals = sampler.average(evaluate, ceiling, self.workload.interval_rows)
        answer = self._answer(estimates.values, intervals.values if intervals else None)
        interval_rows = intervals.rows if intervals else None
        if min(estimates.rows, interval_rows or len(cohort)) == len(cohort):
            return answer, None
        error = math.hypot(estimates.error, intervals.error if intervals else 0.0)
        return answer, Approximation(error=error, rows=estimates.rows, interval_rows=interval_rows)

    def each(self, frame: pd.DataFrame) -> Iterator[PatientPrediction]:
        """A prediction for each row of covariates."""
        for rows in batches(self._fine, len(frame)):
            patients = frame.iloc[rows]
            values = _with_difference([self._values(patients, one) for one in self._settings])
            for row in range(len(patients)):
                intervals = None
                if self.perturbations:
                    patient = WeightedProfiles.one_by_one(patients.iloc[row : row + 1])
                    intervals = self._intervals(values[..., row], patient)[..., 0]
                yield self._answer(values[..., row], intervals)

    def _values(self, patients: pd.DataFrame, setting: Mapping[str, object]) -> Floats:
        profiles = CovariateProfiles(self.model, set_columns(patients, setting))
        return self._fine.values(Scenarios(profiles, self.model.parameters))

    def _means(self, profiles: WeightedProfiles) -> Floats:
        """The estimates, with a last axis for the profiles' averages."""
        changed = map(profiles.with_values, self._settings)
        means = [one.average(self._fine, self.model.parameters)[:, :, 0] for one in changed]
        return _with_difference(means)

    def _intervals(self, estimates: Floats, profiles: WeightedProfiles) -> Floats:
        """Standard errors, lower and upper limits: (3, outcomes, quantities, times, averages)."""
        assert self.perturbations
        changes = [self._changes(profiles.with_values(setting)) for setting in self._settings]
        intervals = np.empty((3, *estimates.shape, profiles.weights.shape[1]))
        for average in range(intervals.shape[-1]):
            for outcome, change in enumerate(_with_difference([c[..., average] for c in changes])):
                found = self.perturbations.intervals(
                    estimates[outcome], change, self._fine.ceiling, signed=outcome == 2
                )
                intervals[:, outcome, ..., average] = found.se, found.lower, found.upper
        return intervals

    def _changes(self, profiles: WeightedProfiles) -> Floats:
        """How far each perturbation moves each value: (quantities, times, draws, averages)."""
        assert self.perturbations
        coarse, estimate, count = self._coarse, self.model.parameters, self.perturbations.count
        changes = np.empty((*coarse.shape, count, profiles.weights.shape[1]))
        for draws in batches(coarse, count, extra=2 * len(estimate.jumps)):
            values = profiles.average(coarse, estimate.beside(self.perturbations.parameters(draws)))
            changes[:, :, draws] = values[:, :, 1:] - values[:, :, :1]
        return changes

    def _answer(self, estimates: Floats, intervals: Floats | None) -> PatientPrediction:
        own, *others = (
            self._estimated(values, None if intervals is None else intervals[:, outcome])
            for outcome, values in enumerate(estimates)
        )
        contrast = Contrast(alternative=others[0], difference=others[1]) if others else None
        return PatientPrediction(**dict(own), landmark=self.history.landmark, contrast=contrast)

    def _estimated(self, values: Floats, limits: Floats | None) -> EstimatedCurves:
        intervals = None
        if self.perturbations and limits is not None:
            se, lower, upper = map(self._curves, limits)
            intervals = Intervals(method=self.perturbations.method, se=se, lower=lower, upper=upper)
        return EstimatedCurves(**dict(self._curves(values)), intervals=intervals)

    def _curves(self, values: Floats) -> Curves:
        return self._fine.curves(values[:, self._asked])


def _with_difference(by_setting: list[Floats]) -> Floats:
    """The arrays stacked, followed by the second minus the first if there are two."""
    return np.stack([*by_setting, *(other - by_setting[0] for other in by_setting[1:])])
