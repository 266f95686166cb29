"""The table that a draft is made from, and the parts that every layout of it shares."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
import pyarrow.compute as pc

from curelib.base.arrays import Floats
from curelib.data.cells import Cells
from curelib.data.dates import Dates, parse_dates
from curelib.data.draft import names
from curelib.data.kinds import holds_numbers
from curelib.data.numbers import matches
from curelib.data.profile import ColumnProfile, profile
from curelib.data.sheet import Sheet, words_of
from curelib.spec.codes import spell
from curelib.spec.reading import Code, DateOrder, ReadSettings

Draft = dict[str, Any]
INITIAL = "Start"

_UNKNOWN = (
    r"(?i)^(\[.*\]|'?-+|\?+|unk(nown)?|missing|blank(\(s\))?|n[./]?[adk]\.?|#[a-z/0]+[!?]"
    r"|not (available|applicable|reported|known|done|recorded|evaluated|stated))$"
)
_MOST_ODD_VALUES = 5
_MOST_ODD_TIMES = 50
_PLACEHOLDER_NUMBERS = (88, 98, 99, 888, 998, 999, 8888, 9998, 9999, 99999)


@dataclass
class Layout:
    """One way to read histories from the table: a model without covariates, and the reasons."""

    model: Draft
    notes: list[str] = field(default_factory=list)
    outcomes: set[str] = field(default_factory=set)  # columns that must not become covariates
    relapses: list[str] = field(default_factory=list)  # the states that the cured never enter
    rows: "DraftTable | None" = None  # the rows in use, if they are not the whole table


class DraftTable:
    """A sheet's columns, profiled as they are once words such as "unknown" count as missing."""

    def __init__(self, sheet: Sheet, settings: ReadSettings, whole: Sheet | None = None) -> None:
        self.sheet, self.settings, self.rows = sheet, settings, len(sheet.frame)
        self.whole = whole or sheet  # the file, of which `sheet` may hold only some rows
        self.missing_codes: dict[str, tuple[Code, ...]] = {}
        self.cells = cache(self._cells)
        self.times = cache(self._times)
        usable = [name for name in sheet.names if 0 < len(name) <= 500]
        usable = [name for name in usable if sheet.names.count(name) == 1]
        for name in usable:
            self.treat_as_missing(name, self._placeholders(name))
            self.treat_as_missing(name, self._placeholder_numbers(name))
        described = profile(sheet, self._settings()).columns
        self.columns = {own.name: self._as_date(own) for own in described if own.name in usable}
        self.id = next(filter(None, map(self.find, names.IDS)), None)

    @property
    def has_repeated_ids(self) -> bool:
        return self.id is not None and self.id.distinct < self.rows - self.id.missing

    def find(self, pattern: str) -> ColumnProfile | None:
        """The first column whose name matches."""
        named = (own for own in self.columns.values() if re.fullmatch(pattern, words_of(own.name)))
        return next(named, None)

    def described(self, name: str) -> str:
        """A column's label if its name says nothing of its meaning, and otherwise its name."""
        is_known = names.is_time(name) or names.is_status(name) or names.endpoint(name)
        return name if is_known else self.sheet.column_labels.get(name, name)

    def values(self, name: str) -> list[str]:
        codes, spellings = self.cells(name).labels
        return list(np.array([*spellings, ""], dtype=object)[codes])

    def dates(self, columns: Iterable[str], order: DateOrder | None = None) -> Dates:
        own = {"partial_dates": "mid_month", "date_order": order or self.settings.date_order}
        settings = self.settings.model_copy(update=own)
        return parse_dates(list(map(self.cells, columns)), settings, self.sheet.epoch)

    def treat_as_missing(self, name: str, codes: Iterable[Code]) -> None:
        """Codes that the analyst gave are final: an upload and its model must agree on them."""
        if (codes := tuple(codes)) and not self.settings.missing_values:
            self.missing_codes[name] = tuple(
                dict.fromkeys(self.missing_codes.get(name, ()) + codes)
            )
            self.cells.cache_clear()
            self.times.cache_clear()

    def discard_impossible_times(self, name: str) -> None:
        """Count a few negative or unreadable values in a time column as unknown."""
        cells = self.cells(name)
        odd = np.flatnonzero(cells.present & ~(self.times(name) >= 0))
        spellings = cells.at(odd).labels[1]
        is_few = len(spellings) <= _MOST_ODD_VALUES or (
            len(spellings) <= _MOST_ODD_TIMES and len(odd) <= self.rows / 20
        )
        if is_few and not cells.ambiguous.any():
            self.treat_as_missing(name, spellings)

    def _settings(self) -> ReadSettings:
        if not self.missing_codes:
            return self.settings
        return self.settings.model_copy(update={"missing_values": self.missing_codes})

    def _cells(self, name: str) -> Cells:
        own = {"missing_values": self.missing_codes[name]} if name in self.missing_codes else {}
        return Cells.of(
            self.sheet, self.sheet.names.index(name), self.settings.model_copy(update=own)
        )

    def _times(self, name: str) -> Floats:
        """Durations, or dates as day numbers in the order of day and month that all dates fit."""
        if self.columns[name].kind != "date":
            return self.cells(name).numbers
        return self._date_columns()[name]

    def _date_columns(self) -> dict[str, Floats]:
        dated = [name for name, own in self.columns.items() if own.kind == "date"]
        return dict(zip(dated, self.dates(dated).days, strict=True))

    def _placeholders(self, name: str) -> list[str]:
        cells = self.cells(name)
        labels = [label for label in cells.value_labels.values() if re.match(_UNKNOWN, label)]
        if cells.is_typed_number:
            return labels
        distinct = pc.unique(cells.text)
        found = distinct.filter(matches(distinct, _UNKNOWN)).to_pylist()
        return labels + sorted(found) if len(found) <= _MOST_ODD_VALUES else labels

    def _placeholder_numbers(self, name: str) -> list[Code]:
        """Numbers such as 99 or 9999, where they lie far above all the other values."""
        if re.fullmatch(names.ID_LIKE, words_of(name)) or not holds_numbers(self.cells(name)):
            return []
        values = self.cells(name).numbers
        is_suspect = np.isin(values, _PLACEHOLDER_NUMBERS)
        others = values[~is_suspect & np.isfinite(values)]
        if len(others) < max(30, is_suspect.sum()):
            return []
        found, counts = np.unique(values[is_suspect], return_counts=True)
        # A single such value may be the real end of a skewed column, so it must lie further out.
        return [int(own) for own in found[found > np.where(counts > 1, 2, 10) * others.max()]]

    def _as_date(self, column: ColumnProfile) -> ColumnProfile:
        """Values such as 20200131 or 2020-01 are dates if the column's name says so."""
        if column.kind != "date" and re.search(r"dat(e|um)\b|\bdt\b", words_of(column.name)):
            days = self.dates([column.name]).days[0]
            if np.isfinite(days).sum() > 0.8 * (self.rows - column.missing):
                return column.model_copy(update={"kind": "date"})
        return column


def model_of(states: Iterable[str], transitions: Iterable[tuple[str, str]], data: Draft) -> Draft:
    """A model with its absorbing states last, and without states that no transition touches."""
    pairs = {(source, to) for source, to in transitions if source != to}
    states = [state for state in states if any(state in pair for pair in pairs)]
    states.sort(key=lambda state: all(source != state for source, _ in pairs))
    listed = [{"from": a, "to": b} for a in states for b in states if (a, b) in pairs]
    return {"states": states, "transitions": listed, "data": data}


def origin_of(table: DraftTable, times: Iterable[str]) -> Draft:
    """If the times are dates, the `origin` key: a date that comes before nearly all of them."""
    if not (dated := [name for name in times if table.columns[name].kind == "date"]):
        return {}
    first = np.fmin.reduce([table.times(name) for name in dated])
    earlier = [
        name
        for name, own in table.columns.items()
        if own.kind == "date" and name not in dated and own.missing <= table.rows / 10
        if (table.times(name) > first).mean() < 0.05
    ]

    def merit(name: str) -> tuple[bool, bool, int, float]:
        words, days = words_of(name), table.times(name)
        is_named, is_birth = (bool(re.search(own, words)) for own in (names.ORIGIN, names.BIRTH))
        unusable = int((np.isnan(days) | (days > first)).sum())
        return not is_birth, is_named, -unusable, float(np.nanmean(days))

    if not earlier:
        return {}
    origin = max(earlier, key=merit)
    table.discard_impossible_times(origin)
    return {"origin": origin}


def as_code(spelling: str) -> Code:
    """A whole number is written as a number in the model, and anything else as text."""
    whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,8})(\.0+)?", spelling)
    return int(whole[1]) if whole else spelling


def state_name(text: str) -> str:
    name = "".join(filter(str.isprintable, spell(text))).replace("->", " ")[:90].strip()
    name = name[:1].upper() + name[1:]
    return f"{name} event" if name == INITIAL else name or "Event"
