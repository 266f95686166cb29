"""The columns that formulas use, each as numbers or as a factor."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.limits import Limits
from curelib.base.listing import listing
from curelib.data.cells import MISSING, Cells, recode, relabel
from curelib.data.fields import DECLARE_MISSING, Fields
from curelib.data.kinds import holds_dates, holds_numbers
from curelib.spec.codes import alike, find, spell
from curelib.spec.formula import ENTRY_TIME, operands_of
from curelib.spec.model import ModelSpec
from curelib.spec.reading import Codes
from curelib.spec.scanner import quoted
from curelib.spec.strata import strata_columns

Setting = TypeVar("Setting")

_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Covariate:
    """A covariate's value in each sheet row: a number, a position in `levels`, or NaN."""

    cells: Cells
    values: Floats
    levels: Sequence[str] | Sequence[float] | None = None  # sorted, or as in `data.levels`
    reference: int | None = None

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def differs(self, rows: Ints, others: Ints) -> Bools:
        own, other = self.values[rows], self.values[others]
        return np.not_equal(own, other) & ~(np.isnan(own) & np.isnan(other))

    def column(self, rows: Ints) -> Floats | pd.Categorical:
        """The values at `rows`. A factor keeps the levels seen there, with the reference first."""
        if self.levels is None:
            return self.values[rows]
        codes = np.nan_to_num(self.values[rows], nan=MISSING).astype(np.intp)
        seen = np.flatnonzero(np.bincount(codes[codes != MISSING])).tolist()
        seen.sort(key=lambda level: level != self.reference)
        position = np.full(len(self.levels) + 1, MISSING)
        position[seen] = range(len(seen))
        kind = pd.CategoricalDtype([self.levels[level] for level in seen])
        return pd.Categorical.from_codes(position[codes], dtype=kind)


def formulas_of(model: ModelSpec) -> Iterator[tuple[str, str]]:
    """Each formula in use, as a pair of its key in the model and its text."""
    for number, transition in enumerate(model.transitions):
        if transition.formula:
            yield f"transitions.{number}.formula", transition.formula
        elif transition.formula is None and model.formula:
            yield "formula", model.formula
    if model.cure and model.cure.formula:
        yield "cure.formula", model.cure.formula


def read_covariates(
    fields: Fields, model: ModelSpec, extra_columns: Iterable[str], limits: Limits
) -> dict[str, Covariate]:
    keys: dict[str, str] = {}
    as_factor: dict[str, set[bool]] = defaultdict(set)
    for key, formula in dict(formulas_of(model)).items():
        for operand in operands_of(formula):
            for name in operand.variables:
                if name != ENTRY_TIME:
                    keys.setdefault(name, key)
                    as_factor[name].add(operand.declares_factor)
                elif key == "cure.formula":
                    fields.refuse(key, f"cure is settled at time 0, so remove {ENTRY_TIME}.")
    for name in model.population.by if model.population else ():
        keys.setdefault(name, "population.by")
    for name, key in strata_columns(model).items():
        keys.setdefault(name, key)
    for name in extra_columns:
        keys.setdefault(name, "options.group")
    references = _by_column(fields, "data.reference", fields.spec.reference)
    orders = _by_column(fields, "data.levels", fields.spec.levels)
    covariates = {}
    for name, key in keys.items():
        cells = fields.column(key, name)
        reference, order = references.get(cells.name), orders.get(cells.name, ())
        declared = reference is not None or bool(order) or True in as_factor[name]
        if not declared and not is_factor(cells):
            covariates[name] = _numeric(fields, name, cells)
        elif not declared and len(cells.labels[1]) > 2 and holds_dates(cells):
            fields.refuse(key, f"{name!r} holds dates. Use a number, such as the year.", name)
        else:
            keep_numbers = as_factor[name] == {True, False}
            covariates[name] = _factor(fields, cells, reference, order, keep_numbers, limits)
    return covariates


def is_factor(cells: Cells) -> bool:
    if cells.value_labels and set(cells.labels[1]) <= set(cells.value_labels):
        return True
    if isinstance(cells.series.dtype, pd.CategoricalDtype):
        return True
    return not holds_numbers(cells) and not _is_logical(cells)


def _is_logical(cells: Cells) -> bool:
    if cells.is_typed_number:
        return False
    spellings = cells.labels[1]
    return bool(spellings) and all(spelling.lower() in _TRUTHS for spelling in spellings)


def _by_column(fields: Fields, key: str, settings: Mapping[str, Setting]) -> dict[str, Setting]:
    """The settings, keyed by each column's name as the sheet spells it."""
    return {fields.column(key, name).name: setting for name, setting in settings.items()}


def _numeric(fields: Fields, name: str, cells: Cells) -> Covariate:
    if not holds_numbers(cells):  # true and false
        codes, spellings = cells.labels
        truths = [_TRUTHS[spelling.lower()] for spelling in spellings]
        return Covariate(cells, np.array([*truths, np.nan])[codes])
    if labelled := cells.value_labels and set(cells.labels[1]) & set(cells.value_labels):
        labels = listing(f"{code} = {cells.value_labels[code]}" for code in sorted(labelled))
        fields.warn(
            "labelled_numbers",
            f"{cells.name!r} is used as a number, though some of its values have labels "
            f"({labels}). If they mean missing, add them to `data.missing_values`.",
        )
    remedy = f"Correct it, or if the column is a factor write C({quoted(name)}). {DECLARE_MISSING}"
    return Covariate(cells, fields.numbers(cells, remedy))


def _factor(
    fields: Fields,
    cells: Cells,
    reference: object,
    order: Codes,
    keep_numbers: bool,
    limits: Limits,
) -> Covariate:
    codes, spellings = cells.labels
    if len(spellings) > limits.terms + 1:
        fields.refuse(
            "formula",
            f"{cells.name!r} would be a factor of {len(spellings)} levels, such as "
            f"{listing(spellings, 3)}; the limit is {limits.terms} terms. Merge levels, or "
            "correct the column if it should hold numbers.",
            cells.name,
        )
        return Covariate(cells, np.zeros(len(cells.series)))
    numbers = _level_numbers(cells)
    if numbers is not None:
        spellings = [spell(number) for number in numbers]
    names = [cells.value_labels.get(spelling, spelling) for spelling in spellings]
    wanted = cells.value_labels.get(spell(reference), reference)
    codes, names = relabel(codes, names)
    is_numeric = numbers is not None and not cells.value_labels
    levels = sorted(names, key=float) if is_numeric else sorted(names)
    if order:
        levels = _in_given_order(fields, cells, levels, order)
    elif reference is None:
        _warn_if_order_is_lost(fields, cells, levels)
    position = {level: number for number, level in enumerate(levels)}
    codes = recode(codes, [position[name] for name in names])
    _point_out_doubts(fields, cells, levels)
    return Covariate(
        cells,
        np.where(codes == MISSING, np.nan, codes),
        [float(level) for level in levels] if is_numeric and keep_numbers else levels,
        None if reference is None else _reference(fields, cells, wanted, levels),
    )


def _in_given_order(fields: Fields, cells: Cells, levels: list[str], order: Codes) -> list[str]:
    """The levels as `data.levels` orders them. It may list levels that the data do not have."""
    found = (find(cells.value_labels.get(spell(code), code), levels) for code in order)
    listed = list(dict.fromkeys(level for level in found if level is not None))
    if unlisted := [level for level in levels if level not in listed]:
        fields.refuse(
            f"data.levels.{cells.name}",
            f"{cells.name!r} also has the levels {listing(unlisted)}. Add them to the list, or to "
            "`data.missing_values`.",
            cells.name,
        )
    return listed + unlisted


def _warn_if_order_is_lost(fields: Fields, cells: Cells, levels: list[str]) -> None:
    declared = [level for level in cells.declared_levels if level in levels]
    if declared and declared[0] != levels[0]:
        fields.warn(
            "factor_order_ignored",
            f"The data put {declared[0]!r} first among the levels of {cells.name!r}, but the "
            f"reference is {levels[0]!r}, the first in sorted order. To choose, set `data.levels`.",
            severity="note",
        )


def _level_numbers(cells: Cells) -> Floats | None:
    """The value of each spelling, if all are numbers and none is a code like 007."""
    codes, spellings = cells.labels
    if _is_logical(cells):
        return np.array([_TRUTHS[spelling.lower()] for spelling in spellings])
    if any(spelling[0] == "0" and spelling[1:2].isdigit() for spelling in spellings):
        return None
    if not all(re.search(r"\d", spelling) for spelling in spellings):
        return None
    example = np.zeros(len(spellings) + 1, dtype=np.intp)
    example[codes] = np.arange(len(codes))
    numbers = cells.at(example[:-1]).numbers
    # As codes, 1.1 and 1.10 are different levels.
    is_one_to_one = len(np.unique(numbers)) == len({re.sub("[.,]0+$", "", s) for s in spellings})
    return numbers if is_one_to_one and not np.isnan(numbers).any() else None


def _reference(fields: Fields, cells: Cells, wanted: object, levels: list[str]) -> int | None:
    if (level := find(wanted, levels)) is not None:
        return levels.index(level)
    if levels and fields.to_fit:
        advice = " If letters look wrong, set `data.encoding`."
        fields.refuse(
            f"data.reference.{cells.name}",
            f"{cells.name!r} has no level {spell(wanted)!r}. Choose one of {listing(levels)}."
            + (advice if fields.sheet.reading.encoding_assumed else ""),
            cells.name,
        )
    return None


def _point_out_doubts(fields: Fields, cells: Cells, levels: list[str]) -> None:
    if groups := alike(levels):
        fields.warn(
            "similar_levels",
            f"{cells.name!r} has levels that differ only in case, spaces or punctuation: "
            f"{'; '.join(map(listing, groups[:5]))}. They are kept apart; if they mean the same, "
            "spell them alike in the data.",
        )
    reading = fields.sheet.reading
    if reading.encoding_assumed and (accented := [name for name in levels if not name.isascii()]):
        fields.warn(
            "encoding_assumed",
            f"The file is not UTF-8 and does not say what it is, so {cells.name!r} was read as "
            f"{reading.encoding}: {listing(accented, 3)}. If that looks wrong, set "
            "`data.encoding`, for example to cp1250 or cp1251.",
        )
