"""Rows of covariates with weights: one patient, or a cohort with its equal rows merged."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.data.cohort import Cohort
from curelib.predict.cost import batches
from curelib.predict.fitted import CovariateProfiles, FittedModel, ParameterDraws, Scenarios
from curelib.predict.forecast import Forecast


@dataclass(frozen=True)
class WeightedProfiles:
    """Each column of `weights`, (profiles, averages), sums to 1 and defines one average."""

    frame: pd.DataFrame
    weights: Floats

    @classmethod
    def of_cohort(cls, frame: pd.DataFrame, weights: Floats | None = None) -> "WeightedProfiles":
        """The distinct rows of a frame, shuffled in a way that does not depend on their order."""
        if len(frame) == 1 or frame.columns.empty:
            return cls.one_by_one(frame.iloc[:1])
        # Sorting 64-bit hashes is many times quicker than sorting the rows.
        hashes = pd.util.hash_pandas_object(frame, index=False).to_numpy()
        _, rows, profile = np.unique(hashes, return_index=True, return_inverse=True)
        totals = np.bincount(profile, weights)
        return cls(frame.iloc[rows], totals[:, None] / totals.sum())

    @classmethod
    def one_by_one(cls, frame: pd.DataFrame) -> "WeightedProfiles":
        """Rows that are each an average of their own."""
        return cls(frame, np.eye(len(frame)))

    def __len__(self) -> int:
        return len(self.weights)

    def heaviest(self, count: int) -> "WeightedProfiles":
        """The average of the `count` profiles of a cohort that have the most weight."""
        rows = np.argsort(-self.weights[:, 0], kind="stable")[:count]
        return WeightedProfiles(
            self.frame.iloc[rows], self.weights[rows] / self.weights[rows].sum()
        )

    def with_values(self, values: Mapping[str, object]) -> "WeightedProfiles":
        return WeightedProfiles(set_columns(self.frame, values), self.weights)

    def average(self, forecast: Forecast, parameters: ParameterDraws) -> Floats:
        """The weighted means of the forecast: (quantities, times, draws, averages)."""
        draws = parameters.coefficients.shape[1]
        total = np.zeros((forecast.size * draws, self.weights.shape[1]))
        for rows in batches(forecast, len(self), draws):
            profiles = CovariateProfiles(forecast.model, self.frame.iloc[rows])
            values = forecast.values(Scenarios(profiles, parameters))
            total += values.reshape(len(total), -1) @ self.weights[rows]
        ceiling = forecast.ceiling[..., None, None]
        return np.clip(total.reshape(*forecast.shape, draws, -1), 0.0, ceiling)


def set_columns(frame: pd.DataFrame, values: Mapping[str, object]) -> pd.DataFrame:
    """A shallow copy of the frame, with each of these columns set to one value."""
    changed = frame.copy(deep=False)
    for name, value in values.items():
        changed[name] = pd.Series(value, frame.index, dtype=object)
    return changed


def baseline_covariates(cohort: Cohort, model: FittedModel) -> pd.DataFrame:
    """The covariates at the start of follow-up, indexed by the subjects who have them all."""
    names = [name for name in model.variables if name in cohort.covariates]
    frame = cohort.covariates[names].iloc[cohort.first_record]
    return frame.reset_index(drop=True).dropna()
