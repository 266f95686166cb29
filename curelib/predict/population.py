"""Covariate rows with weights: one patient, or a cohort with its equal rows merged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.data.cohort import Cohort
from curelib.predict.fitted import CovariateProfiles, FittedModel, ParameterDraws, Scenarios
from curelib.predict.forecast import Forecast
from curelib.predict.occupancy import chunks

BATCH_CELLS = 2**23  # array entries that a solver holds at once: 64 MB
LARGEST_BATCH = 2048  # wider arrays no longer fit the cache


@dataclass(frozen=True)
class Population:
    frame: pd.DataFrame
    weights: Floats  # summing to 1

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Population":
        """The distinct rows of a frame, in an order that does not depend on the frame's."""
        if len(frame) == 1 or frame.columns.empty:
            return cls(frame.iloc[:1], np.ones(1))
        counts = frame.groupby(list(frame.columns), dropna=False, observed=True).size()
        return cls(counts.index.to_frame(index=False), counts.to_numpy() / len(frame))

    def __len__(self) -> int:
        return len(self.weights)

    def with_values(self, values: Mapping[str, object]) -> "Population":
        return Population(set_columns(self.frame, values), self.weights)

    def sample(self, most: int) -> "Population":
        """At most so many rows, taken at even steps through the weights."""
        if len(self) <= most:
            return self
        taken = np.searchsorted(np.cumsum(self.weights), (np.arange(most) + 0.5) / most)
        rows, counts = np.unique(taken, return_counts=True)
        return Population(self.frame.iloc[rows], counts / most)

    def average(self, forecast: Forecast, parameters: ParameterDraws) -> Floats:
        """The mean of the forecast at each parameter vector: (quantities, times, draws)."""
        draws = parameters.coefficients.shape[1]
        total = np.zeros((*forecast.shape, draws))
        for rows in batches(forecast, len(self), draws):
            scenarios = Scenarios(
                CovariateProfiles(forecast.model, self.frame.iloc[rows]), parameters
            )
            total += forecast.values(scenarios).reshape(*total.shape, -1) @ self.weights[rows]
        return np.minimum(total, forecast.ceiling[..., None])


def set_columns(frame: pd.DataFrame, values: Mapping[str, object]) -> pd.DataFrame:
    changed = frame.copy(deep=False)
    for name, value in values.items():
        changed[name] = pd.Series(value, frame.index, dtype=object)
    return changed


def batches(forecast: Forecast, count: int, members_each: int = 1, held: int = 0) -> list[slice]:
    """Parts of range(count) that fit in memory, each member holding `held` entries besides."""
    each = max(forecast.memory + held, BATCH_CELLS // LARGEST_BATCH)
    return chunks(count, members_each * each, BATCH_CELLS)


def baseline_covariates(cohort: Cohort, model: FittedModel) -> pd.DataFrame:
    """The covariates at the start of follow-up, of the subjects who have them all."""
    names = [name for name in model.variables if name in cohort.covariates]
    frame = cohort.covariates[names].iloc[cohort.first_record]
    return frame.reset_index(drop=True).dropna()
