"""A formula with its levels, knots and centring frozen, so that prediction needs no data."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import Field

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError, Problem
from curelib.base.listing import listing
from curelib.spec import penalised_splines, transforms
from curelib.spec.base import Document, suggestion
from curelib.spec.codes import find, spell
from curelib.spec.formula import Formula, Term, operands_of, parse, variables
from curelib.spec.operands import EACH, FACTOR_FUNCTIONS, Operand

MAX_COLUMNS = 10_000

Levels = dict[str, list[str]]  # by column
Constants = dict[str, list[float]]  # by the label of the call that learned them


@dataclass(frozen=True)
class DesignColumn:
    """A column of a design: the product of one column from each operand of its term."""

    term: Term
    factors: tuple[str, ...]  # the names of those columns

    @property
    def name(self) -> str:
        return ":".join(self.factors)

    @property
    def pspline(self) -> Operand | None:
        splines = (each for each in self.term if each.outermost == penalised_splines.PSPLINE)
        return next(splines, None)

    @property
    def is_penalised(self) -> bool:
        spline = self.pspline
        return bool(spline and f"{spline.label}[{penalised_splines.LINEAR}]" not in self.factors)

    @property
    def curve(self) -> str:
        """The name without the number of its pspline's column, which one curve's columns share."""
        pairs = zip(self.term, self.factors, strict=True)
        return ":".join(each.label if each == self.pspline else name for each, name in pairs)


class Design(Document):
    """Turns covariates into the columns of a linear predictor. There is no intercept column."""

    formula: Formula | None = None
    terms: list[str] = Field([], description="The name of each column.")
    levels: dict[str, list[str]] = Field({}, description="Each factor's levels, reference first.")
    typical: dict[str, float | str] = Field({}, description="The median, or the reference level.")
    constants: dict[str, list[float]] = Field({}, description="Centres, scales and knots.")

    @classmethod
    def freeze(cls, formula: str | None, frame: pd.DataFrame) -> Self:
        """Learn the levels and constants of a formula from data, ignoring missing values."""
        levels: dict[str, list[str]] = {}
        typical: dict[str, float | str] = {}
        constants: dict[str, list[float]] = {}
        for operand in operands_of(formula):
            name = operand.variable
            for used in operand.variables:
                if _column(frame, used).isna().all():
                    raise _error(used, "has no values. Fill it in, or remove it from the formula.")
            if operand.declares_factor or not _holds_numbers(frame[name]):
                levels[name] = _levels(operand, frame[name])
                typical[name] = levels[name][0]
            else:
                typical |= _learn_numeric(operand, frame, constants)
        return cls(
            formula=formula,
            terms=[column.name for column in _design_columns(formula, levels, constants)],
            levels=levels,
            typical=typical,
            constants=constants,
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return variables(self.formula)

    @property
    def columns(self) -> list[DesignColumn]:
        """What each of `terms` is made of."""
        return _design_columns(self.formula, self.levels, self.constants)

    @property
    def main_effects(self) -> int:
        """The number of terms that are not interactions. They come first."""
        alone = (term[0] for term in parse(self.formula) if len(term) == 1)
        return sum(len(_names(operand, self.levels, self.constants)) for operand in alone)

    def matrix(self, frame: pd.DataFrame) -> Floats:
        """Shape (rows, terms), from a cohort's covariates or from values as a user gives them."""
        matrix = np.empty((len(frame), len(self.terms)), order="F")
        with np.errstate(all="ignore"):  # a value that is not finite is reported with its term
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
        if name not in self.levels:
            return _transformed(operand, frame, self.constants)[_first_level(operand, {}) :]
        positions = _level_positions(name, _column(frame, name), self.levels[name])
        first = _first_level(operand, self.levels)
        return [positions == level for level in range(first, len(self.levels[name]))]


def typical_values(designs: Iterable[Design]) -> dict[str, float | str]:
    """The median or reference level of every variable of some designs."""
    return {name: value for design in designs for name, value in design.typical.items()}


def stands_for(name: str, term: str) -> bool:
    """Whether a term is `name`, or one of its levels or spline columns.

    A name may end as a term does, in a period or `|cured`.
    """
    stem, bar, ending = name.partition("|")
    if bar and term != name and term.endswith(bar + ending):
        name, term = stem, term.removesuffix(bar + ending)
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
    """A column has numeric categories when one formula uses `C(x)` and another uses `x`."""
    kind = column.dtype
    values = kind.categories if isinstance(kind, pd.CategoricalDtype) else column
    return pd.api.types.is_numeric_dtype(values)


def _levels(operand: Operand, column: pd.Series) -> list[str]:
    levels = [spell(level) for level in column.astype("category").cat.categories]
    if any(call.function not in (*FACTOR_FUNCTIONS, EACH) for call in operand.calls):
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


def _learn_numeric(operand: Operand, frame: pd.DataFrame, constants: Constants) -> dict[str, float]:
    """Add the operand's constants to `constants`, and return the median of each of its columns."""
    if operand.outermost == EACH and not operand.inner.calls:
        name = operand.variable
        raise _error(name, f"holds numbers. For a slope at each value, write each(factor({name})).")
    columns = {name: frame[name] for name in operand.variables}
    for name, column in columns.items():
        if not _holds_numbers(column):
            raise _error(name, f"is a factor, but {operand.label} needs numbers.")
    if operand.calls:
        with np.errstate(all="ignore"):
            _transformed(operand, pd.DataFrame(columns).dropna(), constants)
    return {name: float(np.median(_numbers(name, own.dropna()))) for name, own in columns.items()}


def _transformed(operand: Operand, frame: pd.DataFrame, constants: Constants) -> list[Floats]:
    """Apply a numeric operand's calls, adding to `constants` any that it lacks."""
    if not operand.calls:
        return [_numbers(operand.variable, _column(frame, operand.variable))]
    call, label = operand.calls[-1], operand.label
    columns = _transformed(operand.inner, frame, constants)
    if call.function == EACH:
        return columns
    if isinstance(call.other, Operand):
        other = _transformed(call.other, frame, constants)[0]
        return [transforms.operate(call, columns[0], other, label)]
    if call.other is not None:
        return [transforms.operate(call, columns[0], call.other, label)]
    if label not in constants:
        constants[label] = transforms.learn(call, columns[0], label)
    return transforms.apply(call, columns[0], constants[label], label)


def _first_level(operand: Operand, levels: Levels) -> int:
    """1 if the operand's first level is a reference and so has no column, and otherwise 0."""
    has_levels = operand.variable in levels or operand.outermost == "cut"
    return int(has_levels and operand.outermost != EACH)


def _names(operand: Operand, levels: Levels, constants: Constants) -> list[str]:
    coded = operand.inner if operand.outermost == EACH else operand
    if operand.variable in levels:
        suffixes = levels[operand.variable]
    elif coded.outermost == "cut":
        suffixes = transforms.group_names(coded.calls[-1], constants[coded.label])
    elif coded.outermost == penalised_splines.PSPLINE:
        suffixes = penalised_splines.column_names(coded.calls[-1].degree or 0)
    elif degree := operand.calls and operand.calls[-1].degree:
        suffixes = [str(number + 1) for number in range(degree)]
    else:
        return [operand.label]
    return [f"{coded.label}[{suffix}]" for suffix in suffixes[_first_level(operand, levels) :]]


def _design_columns(
    formula: str | None, levels: Levels, constants: Constants
) -> list[DesignColumn]:
    named = {operand: _names(operand, levels, constants) for operand in operands_of(formula)}
    terms = [[named[operand] for operand in term] for term in parse(formula)]
    if sum(math.prod(map(len, term)) for term in terms) > MAX_COLUMNS:
        raise InputError(
            f"The formula {formula!r} has more than {MAX_COLUMNS} columns. "
            "Merge levels, or use fewer interactions."
        )
    pairs = zip(parse(formula), terms, strict=True)
    return [DesignColumn(term, parts) for term, names in pairs for parts in product(*names)]
