"""What each column of a table holds, for an analyst who is about to write a model."""

from datetime import date

import numpy as np
import pyarrow.compute as pc
from pydantic import Field

from curelib.base.listing import counted, listing
from curelib.data.cells import Cells
from curelib.data.dates import parse_dates
from curelib.data.kinds import Kind, kind_of
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.base import Document
from curelib.spec.codes import alike
from curelib.spec.reading import ReadSettings

MOST_LEVELS = 30


class Level(Document):
    value: str
    label: str | None = None
    count: int


class ColumnProfile(Document):
    name: str
    label: str | None = Field(None, description="The column's label in the file.")
    kind: Kind
    missing: int
    distinct: int
    minimum: float | str | None = None
    median: float | str | None = None
    maximum: float | str | None = None
    levels: list[Level] = Field([], description="Listed where they are few.")
    notes: list[str] = Field([], description="What is ambiguous or odd, and what settles it.")


class Profile(Document):
    """A summary of each column. It holds patients' values, so viewers must not see it."""

    rows: int
    reading: Reading
    columns: list[ColumnProfile]


def profile(sheet: Sheet, settings: ReadSettings | None = None) -> Profile:
    settings = settings or ReadSettings()
    columns = [
        _describe(Cells.of(sheet, position, settings), sheet, settings)
        for position in range(len(sheet.names))
    ]
    return Profile(rows=len(sheet.frame), reading=sheet.reading, columns=columns)


def _describe(cells: Cells, sheet: Sheet, settings: ReadSettings) -> ColumnProfile:
    kind = kind_of(cells)
    notes: list[str] = []
    summary: list[float] | list[str] = []
    if kind in ("number", "date"):
        summary, notes = _summarise(cells, kind, sheet, settings)
    if cells.is_typed_number:
        distinct = len(np.unique(cells.numbers[cells.present]))
    else:
        distinct = pc.count_distinct(cells.text).as_py()
    if kind == "text" and distinct <= 1000:
        notes = _text_notes(cells.labels[1], sheet.reading)
    if reason := sheet.unreadable.get(cells.name):
        notes.append(f"The column {reason}, so a model cannot use it.")
    if sheet.names.count(cells.name) > 1:
        notes.append("Another column has the same name; rename one before a model uses it.")
    minimum, median, maximum = summary or [None] * 3
    return ColumnProfile(
        name=cells.name,
        label=sheet.column_labels.get(cells.name),
        kind=kind,
        missing=int((~cells.present).sum()),
        distinct=distinct,
        minimum=minimum,
        median=median,
        maximum=maximum,
        levels=_levels(cells) if distinct <= MOST_LEVELS and kind != "date" else [],
        notes=notes,
    )


def _summarise(
    cells: Cells, kind: Kind, sheet: Sheet, settings: ReadSettings
) -> tuple[list[float] | list[str], list[str]]:
    if kind == "date":
        dates = parse_dates([cells], settings, sheet.epoch)
        values, ambiguous = dates.days[0], dates.ambiguous[0]
        doubt = "Day and month could be either way round; a model may need `data.date_order`."
    else:
        values, ambiguous = cells.numbers, cells.ambiguous
        doubt = "A mark could be decimal or separate thousands; a model needs `data.decimal`."
    if ambiguous.any():
        return [], [doubt]
    notes = []
    if len(odd := np.flatnonzero(cells.present & np.isnan(values))):
        notes.append(
            f"{counted(len(odd), 'cell')} could not be read as a {kind}, such as "
            f"{cells.shown(odd[0])} in row {sheet.row_numbers[odd[0]]}. If that means missing, use "
            "`data.missing_values`."
        )
    known = values[~np.isnan(values)]
    summary = np.quantile(known, [0, 0.5, 1]).tolist() if len(known) else []
    if kind == "date":
        return [date.fromordinal(int(day)).isoformat() for day in summary], notes
    return summary, notes


def _text_notes(levels: list[str], reading: Reading) -> list[str]:
    notes = [
        f"The levels {listing(group)} differ only in case, spaces or punctuation."
        for group in alike(levels)[:5]
    ]
    if reading.encoding_assumed and not all(map(str.isascii, levels)):
        notes.append(f"Read as {reading.encoding}; if letters look wrong, set `data.encoding`.")
    return notes


def _levels(cells: Cells) -> list[Level]:
    codes, spellings = cells.labels
    counts = np.bincount(codes[codes >= 0], minlength=len(spellings))
    return [
        Level(value=value[:200], label=cells.value_labels.get(value), count=count)
        for value, count in sorted(zip(spellings, counts.tolist(), strict=True))
    ]
