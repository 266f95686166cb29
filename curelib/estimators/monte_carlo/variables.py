"""Covariates on the scale on which they are imputed and used to predict each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import InputError, Problem
from curelib.data.cohort import Cohort
from curelib.likelihood.observations import distinct_formulas
from curelib.spec.codes import spell
from curelib.spec.formula import operands_of
from curelib.spec.model import ModelSpec

MAX_GRADES = 6  # a numeric column with no more values than this is imputed among those values
_RESTRICTED = ("log", "sqrt")


@dataclass(frozen=True)
class DiscreteVariable:
    """A factor, or a number with few values. It is coded by the position of its level."""

    name: str
    levels: pd.Index
    is_factor: bool

    @property
    def terms(self) -> list[str]:
        return [f"{self.name}[{spell(level)}]" for level in self.levels[1:].tolist()]

    def encode(self, column: pd.Series) -> Floats:
        codes = column.cat.codes if self.is_factor else self.levels.get_indexer(pd.Index(column))
        return np.where(column.isna(), np.nan, codes)

    def decode(self, coded: Floats) -> Any:
        codes = coded.astype(np.intp)
        if self.is_factor:
            return pd.Categorical.from_codes(codes, self.levels)
        return self.levels.to_numpy()[codes]

    def columns(self, coded: Floats) -> Floats:
        """The variable as a predictor, along a new last axis."""
        return np.equal.outer(coded, np.arange(1, len(self.levels))).astype(float)


@dataclass(frozen=True)
class ContinuousVariable:
    """A number, coded as a standard score, after its log or root if a formula takes that."""

    name: str
    function: str | None
    centre: float
    scale: float
    floor: float  # keeps an imputed value where every formula is defined

    @property
    def terms(self) -> list[str]:
        return [f"{self.function}({self.name})" if self.function else self.name]

    def encode(self, column: pd.Series) -> Floats:
        return (_transformed(column.to_numpy(), self.function) - self.centre) / self.scale

    def decode(self, coded: Floats) -> Any:
        values = self.centre + self.scale * coded
        if self.function:
            values = np.exp(values) if self.function == "log" else np.maximum(values, 0.0) ** 2
        return np.maximum(values, self.floor)

    def columns(self, coded: Floats) -> Floats:
        return coded[..., None]


Variable = DiscreteVariable | ContinuousVariable


def describe(column: pd.Series, model: ModelSpec) -> Variable:
    name = str(column.name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return DiscreteVariable(name, column.cat.categories, is_factor=True)
    seen = column.dropna().to_numpy()
    if len(distinct := np.unique(seen)) <= MAX_GRADES:
        return DiscreteVariable(name, pd.Index(distinct), is_factor=False)
    uses = _functions_applied(name, model)
    function = next((each for each in _RESTRICTED if any(use[:1] == [each] for use in uses)), None)
    is_nested = any(each in _RESTRICTED for use in uses for each in use[1:])
    values = _transformed(seen, function)
    floor = float(distinct[0]) if is_nested else -np.inf
    return ContinuousVariable(name, function, float(values.mean()), float(values.std()), floor)


def incomplete_names(cohort: Cohort) -> list[str]:
    return [str(name) for name, column in cohort.covariates.items() if column.isna().any()]


def require_fixed_in_time(cohort: Cohort, variables: Sequence[Variable]) -> None:
    """Refuse an incomplete covariate that changes over time: it is imputed once per subject."""
    counts = np.diff(cohort.first_record, append=len(cohort.covariates))
    problems = []
    for variable in variables:
        coded = variable.encode(cohort.covariates[variable.name])
        if not np.array_equal(coded, coded[cohort.first_record].repeat(counts), equal_nan=True):
            message = (
                f"The covariate {variable.name!r} has missing values and differs between the rows "
                "of a subject. Only covariates that are fixed in time can be imputed. Fill it in "
                'on every row, or set `data.missing_covariates` to "drop".'
            )
            problems.append(Problem(message, "data.missing_covariates", variable.name))
    if problems:
        raise InputError(problems)


def _functions_applied(name: str, model: ModelSpec) -> list[list[str]]:
    """For each use of a column in a formula, its functions, innermost first."""
    operands = (operand for formula in distinct_formulas(model) for operand in operands_of(formula))
    return [[call.function for call in each.calls] for each in operands if each.variable == name]


def _transformed(values: Floats, function: str | None) -> Floats:
    if function is None:
        return values
    return np.log(values) if function == "log" else np.sqrt(values)
