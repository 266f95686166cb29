"""A formula with its levels, knots and centring frozen, so that prediction needs no data."""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError, Problem
from curelib.base.listing import listing
from curelib.spec import transforms
from curelib.spec.base import Document, suggestion
from curelib.spec.codes import find, spell
from curelib.spec.formula import Formula, Operand, operands_of, parse, variables

MAX_COLUMNS = 10_000


class Design(Document):
    """Turns covariates into the columns of a linear predictor. There is no intercept column."""

    formula: Formula | None = None
    terms: list[str] = Field([], description="The name of each column.")
    levels: dict[str, list[str]] = Field({}, description="Of each factor, the reference first.")
    typical: dict[str, float | str] = Field({}, description="The median, or the reference level.")
    constants: dict[str, list[float]] = Field({}, description="Centres, scales and knots.")

    @classmethod
    def freeze(cls, formula: str | None, frame: pd.DataFrame) -> Self:
        """Learn all that the formula takes from the data. Missing values are passed over."""
        levels: dict[str, list[str]] = {}
        typical: dict[str, float | str] = {}
        constants: dict[str, list[float]] = {}
        for operand in operands_of(formula):
            name = operand.variable
            column = _column(frame, name)
            if column.isna().all():
                raise _error(name, "has no values. Fill it in, or remove it from the formula.")
            if operand.declares_factor or not _holds_numbers(column):
                levels[name] = _levels(operand, column)
                typical[name] = levels[name][0]
            else:
                values = _numbers(name, column.dropna())
                typical[name] = float(np.median(values))
                _transformed(operand, values, constants)
        return cls(
            formula=formula,
            terms=_term_names(formula, levels),
            levels=levels,
            typical=typical,
            constants=constants,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return variables(self.formula)

    @property
    def main_effects(self) -> int:
        """How many of the terms, which come first, are not interactions."""
        return sum(
            len(_names(term[0], self.levels)) for term in parse(self.formula) if len(term) == 1
        )

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """Shape (rows, terms), from a cohort's covariates or from values as a user gives them."""
        matrix = np.empty((len(frame), len(self.terms)), order="F")
        with np.errstate(over="ignore", invalid="ignore"):  # reported below, by term
            parts = {part: self._columns(part, frame) for part in operands_of(self.formula)}
            products = (
                reduce(np.multiply, columns)
                for term in parse(self.formula)
                for columns in product(*(parts[operand] for operand in term))
            )
            for position, values in enumerate(products):
                matrix[:, position] = values
        if not np.isfinite(matrix).all():
            term = self.terms[np.argmin(np.isfinite(matrix).all(axis=0))]
            raise InputError(f"The term {term} is too large to compute. Check its values.")
        return matrix

    def _columns(self, operand: Operand, frame: pd.DataFrame) -> Sequence[Any]:
        name = operand.variable
        column = _column(frame, name)
        if name not in self.levels:
            return _transformed(operand, _numbers(name, column), self.constants)
        positions = _level_positions(name, column, self.levels[name])
        return [positions == level for level in range(1, len(self.levels[name]))]


def typical_values(designs: Iterable[Design]) -> dict[str, float | str]:
    """The median or reference level of every variable of some designs."""
    return {name: value for design in designs for name, value in design.typical.items()}


def stands_for(name: str, term: str) -> bool:
    """Whether a term is `name`, or one of its levels or spline columns."""
    is_level = term.startswith(f"{name}[") and term.endswith("]") and "]:" not in term
    return term == name or is_level


def _error(name: str, text: str) -> InputError:
    return InputError(Problem(f"The covariate {name!r} {text}", column=name))


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame:
        hint = suggestion(name, map(str, frame.columns))
        raise _error(name, f"is needed but was not given.{hint}")
    return frame[name]


def _holds_numbers(column: pd.Series) -> bool:
    """Categories are numbers where one formula has `C(x)` and another `x`."""
    kind = column.dtype
    values = kind.categories if isinstance(kind, pd.CategoricalDtype) else column
    return pd.api.types.is_numeric_dtype(values)


def _levels(operand: Operand, column: pd.Series) -> list[str]:
    levels = [spell(level) for level in column.astype("category").cat.categories]
    if operand.calls and not operand.declares_factor:
        raise _error(operand.variable, f"is a factor, but {operand.label} needs numbers.")
    return levels


def _numbers(name: str, column: pd.Series) -> Floats:
    try:
        values = np.asarray(column, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise _error(name, f"must be a number, not {listing(column.head(3))}.") from None
    if not np.isfinite(values).all():
        raise _error(name, "has a missing or infinite value. Give a number.")
    return values


def _level_positions(name: str, column: pd.Series, levels: list[str]) -> Ints:
    if isinstance(values := column.array, pd.Categorical):
        codes, seen = values.codes, values.categories.to_numpy()
    else:
        codes, seen = pd.factorize(column.to_numpy())
    if (codes < 0).any():
        raise _error(name, f"has a missing value. Give one of {listing(levels)}.")
    position: dict[object, int] = {level: number for number, level in enumerate(levels)}
    known = [value if value in position else find(value, levels) for value in seen.tolist()]
    positions: Ints = np.array([position.get(level, -1) for level in known], dtype=np.intp)[codes]
    if (positions < 0).any():
        unknown = spell(seen[codes[np.argmin(positions)]])
        raise _error(name, f"has no level {unknown!r}. Its levels are {listing(levels)}.")
    return positions


def _transformed(
    operand: Operand, values: Floats, constants: dict[str, list[float]]
) -> list[Floats]:
    """Apply an operand's functions, adding to `constants` any that it lacks."""
    columns = [values]
    for depth, call in enumerate(operand.calls, start=1):
        label = Operand(operand.variable, operand.calls[:depth]).label
        if label not in constants:
            constants[label] = transforms.learn(call, columns[0], label)
        columns = transforms.apply(call, columns[0], constants[label], label)
    return columns


def _names(operand: Operand, levels: dict[str, list[str]]) -> list[str]:
    if operand.variable in levels:
        return [f"{operand.label}[{level}]" for level in levels[operand.variable][1:]]
    if degree := operand.calls and operand.calls[-1].degree:
        return [f"{operand.label}[{number + 1}]" for number in range(degree)]
    return [operand.label]


def _term_names(formula: str | None, levels: dict[str, list[str]]) -> list[str]:
    named = {operand: _names(operand, levels) for operand in operands_of(formula)}
    terms = [[named[operand] for operand in term] for term in parse(formula)]
    if sum(math.prod(map(len, term)) for term in terms) > MAX_COLUMNS:
        raise InputError(
            f"The formula {formula!r} has more than {MAX_COLUMNS} columns. "
            "Merge levels, or use fewer interactions."
        )
    return [":".join(parts) for term in terms for parts in product(*term)]
