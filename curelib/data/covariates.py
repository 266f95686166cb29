"""The columns that formulas use, each as numbers or as a factor."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.limits import Limits
from curelib.base.listing import listing
from curelib.data.cells import MISSING, Cells, recode, relabel
from curelib.data.fields import DECLARE_MISSING, Fields
from curelib.data.kinds import holds_dates, holds_numbers
from curelib.spec.codes import alike, find, spell
from curelib.spec.formula import ENTRY_TIME, operands_of, quoted
from curelib.spec.model import ModelSpec

_TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass(frozen=True)
class Covariate:
    """By row of the sheet: numbers, or for a factor positions in `levels`. NaN is missing."""

    cells: Cells
    values: Floats
    levels: Sequence[str] | Sequence[float] | None = None  # sorted
    reference: int | None = None

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def differs(self, rows: Ints, others: Ints) -> Bools:
        own, other = self.values[rows], self.values[others]
        return np.not_equal(own, other) & ~(np.isnan(own) & np.isnan(other))

    def column(self, rows: Ints) -> Floats | pd.Categorical:
        """For a factor, only the levels that these rows have, the reference first."""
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
    """Each formula in use, after the key that holds it."""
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
            if operand.variable != ENTRY_TIME:
                keys.setdefault(operand.variable, key)
                as_factor[operand.variable].add(operand.declares_factor)
            elif key == "cure.formula":
                fields.refuse(key, f"cure is settled at time 0, so remove {ENTRY_TIME}.")
    for name in extra_columns:
        keys.setdefault(name, "options.group")
    references = _references(fields)
    covariates = {}
    for name, key in keys.items():
        cells = fields.column(key, name)
        reference = references.get(cells.name)
        declared = reference is not None or True in as_factor[name]
        if not declared and not _is_factor(cells):
            covariates[name] = _numeric(fields, name, cells)
        elif not declared and len(cells.labels[1]) > 2 and holds_dates(cells):
            fields.refuse(key, f"{name!r} holds dates. Use a number, such as the year.", name)
        else:
            keep_numbers = as_factor[name] == {True, False}
            covariates[name] = _factor(fields, cells, reference, keep_numbers, limits)
    return covariates


def _is_factor(cells: Cells) -> bool:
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


def _references(fields: Fields) -> dict[str, object]:
    """By the sheet's spelling of the column. A reference for a column not in use does no harm."""
    return {
        fields.column("data.reference", name).name: level
        for name, level in fields.spec.reference.items()
    }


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
    fields: Fields, cells: Cells, reference: object, keep_numbers: bool, limits: Limits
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
    position = {level: number for number, level in enumerate(levels)}
    codes = recode(codes, [position[name] for name in names])
    _point_out_doubts(fields, cells, levels)
    return Covariate(
        cells,
        np.where(codes == MISSING, np.nan, codes),
        [float(level) for level in levels] if is_numeric and keep_numbers else levels,
        None if reference is None else _reference(fields, cells, wanted, levels),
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
    if levels:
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
            f"{cells.name!r} has levels that differ only in case or spaces: "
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
