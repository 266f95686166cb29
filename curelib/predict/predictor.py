"""The numerical work for one history: estimates, intervals, and what they will cost."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.predict.answer import Contrast, Curves, EstimatedCurves, Intervals, PatientPrediction
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios
from curelib.predict.forecast import Forecast
from curelib.predict.history import History
from curelib.predict.perturbations import ParameterPerturbations
from curelib.predict.population import Population, batches
from curelib.spec.query import Query

# Errors of the grid average out over a cohort, and cancel between nearby parameter vectors.
COHORT_RESOLUTION = 0.25
INTERVAL_RESOLUTION = 0.08
SMALL_COHORT = 50  # distinct rows; these are computed as finely as one patient
INTERVAL_WORK = 2e9  # a cohort's intervals use as many of its rows as this pays for,
INTERVAL_ROWS = 64  # but at least so many
CALL_WORK = 3e6  # what any evaluation costs, however small its scenarios


def cohort_resolution(population: Population) -> float:
    return 1.0 if len(population) <= SMALL_COHORT else COHORT_RESOLUTION


class PatientPredictor:
    """Patients who share a history, or a cohort that is given one."""

    def __init__(
        self,
        model: FittedModel,
        query: Query,
        history: History,
        perturbations: ParameterPerturbations | None,
        resolution: float = 1.0,
    ) -> None:
        self.model = model
        self.query = query
        self.history = history
        self.perturbations = perturbations
        self.times, self.asked = np.unique(query.times, return_inverse=True)
        self.settings: list[Mapping[str, object]] = [{}, *filter(None, [query.contrast])]
        self.forecast = self._forecast(resolution)

    def _forecast(self, resolution: float) -> Forecast:
        with_matrix = self.query.transition_probabilities
        return Forecast(self.model, self.history, self.times, resolution, with_matrix)

    @cached_property
    def _coarse(self) -> Forecast:
        return self._forecast(INTERVAL_RESOLUTION)

    @property
    def _row_work(self) -> float:
        """Of the intervals, for each row of covariates."""
        return self.perturbations.count * self._coarse.work if self.perturbations else 0.0

    @property
    def _interval_rows(self) -> int:
        return max(INTERVAL_ROWS, int(INTERVAL_WORK / max(self._row_work, 1.0)))

    def work(self, rows: int, averaged: bool) -> float:
        """Roughly the nanoseconds that `average` or `each` will take."""
        varied = min(rows, self._interval_rows) if averaged else rows
        calls = 1 + (0 if averaged or not self.perturbations else rows)
        estimates = rows * self.forecast.work + varied * self._row_work
        return len(self.settings) * (estimates + calls * CALL_WORK)

    def average(self, population: Population) -> PatientPrediction:
        values = [
            population.with_values(setting).average(self.forecast, self.model.parameters)[..., 0]
            for setting in self.settings
        ]
        return self._answer(values, population.sample(self._interval_rows))

    def each(self, frame: pd.DataFrame) -> Iterator[PatientPrediction]:
        for rows in batches(self.forecast, len(frame)):
            part = Population(frame.iloc[rows], np.ones(rows.stop - rows.start))
            profiles = [
                CovariateProfiles(self.model, part.with_values(one).frame) for one in self.settings
            ]
            values = [
                self.forecast.values(Scenarios(one, self.model.parameters)) for one in profiles
            ]
            for row in range(len(part)):
                alone = Population(part.frame.iloc[row : row + 1], np.ones(1))
                yield self._answer([one[..., row] for one in values], alone)

    def _answer(self, values: list[Floats], sample: Population) -> PatientPrediction:
        changes = [self._changes(sample, setting) for setting in self.settings]
        own, *others = map(self._estimated, values, changes)
        contrast = None
        if others:
            difference = self._estimated(values[1] - values[0], changes[1] - changes[0], True)
            contrast = Contrast(alternative=others[0], difference=difference)
        return PatientPrediction(**dict(own), landmark=self.history.landmark, contrast=contrast)

    def _changes(self, sample: Population, setting: Mapping[str, object]) -> Floats:
        """How far each variation of the parameters moves each value."""
        if self.perturbations is None:
            return np.empty(0)
        sample, coarse, estimate = sample.with_values(setting), self._coarse, self.model.parameters
        changes = [np.empty((*coarse.shape, 0))]
        held = 2 * len(estimate.jumps)
        for part in batches(coarse, self.perturbations.count, held=held):
            values = sample.average(coarse, estimate.beside(self.perturbations.parameters(part)))
            changes.append(values[..., 1:] - values[..., :1])
        return np.concatenate(changes, axis=-1)

    def _estimated(self, values: Floats, changes: Floats, signed: bool = False) -> EstimatedCurves:
        def curves(table: Floats) -> Curves:
            return self.forecast.curves(table[:, self.asked])

        intervals = None
        if self.perturbations:
            limits = self.perturbations.intervals(values, changes, self.forecast.ceiling, signed)
            intervals = Intervals(
                method=self.perturbations.method,
                se=curves(limits.se),
                lower=curves(limits.lower),
                upper=curves(limits.upper),
            )
        return EstimatedCurves(**dict(curves(values)), intervals=intervals)
