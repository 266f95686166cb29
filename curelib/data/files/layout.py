"""Finds the table among the titles, comments, blank rows and totals that people type around it."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from curelib.base.arrays import Ints
from curelib.base.errors import InputError, field_error
from curelib.base.limits import Limits
from curelib.base.listing import listing
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import find
from curelib.spec.reading import ReadSettings

HEAD_ROWS = 1100  # enough for any `header_row`, and for a sample of the table below it
_SEARCHED_ROWS = 100
_MOST_FOOTER_ROWS = 20
_NAME = re.compile(r"[^\W\d]|\W+[^\W\d]")
_UNIT = re.compile(
    r"(?i)[-\u2013%]+|[(\[].*[)\]]|days?|weeks?|months?|y(ea)?rs?|date|[dmy/.-]{8,10}|[mk]?g|[cm]m"
)
_TOTAL = re.compile(r"(?i)(grand |sub)?(total|sum|mean|average|count)s?( ?\(.*\))?:?")


def find_header(head: Sequence[Sequence[str]], settings: ReadSettings) -> int:
    """The position of the row with the most distinct names."""
    if settings.header_row:
        if settings.header_row > len(head) or not any(head[settings.header_row - 1]):
            raise field_error("data.header_row", f"row {settings.header_row} is empty; change it.")
        return settings.header_row - 1
    rows = head[:_SEARCHED_ROWS]
    if not any(map(any, rows)):
        raise InputError("The file is empty. It needs a row of column names, then the data.")

    def merit(position: int) -> tuple[int, bool, bool]:
        names = {cell for cell in rows[position] if _NAME.match(cell)}
        after_blank = position > 0 and not any(rows[position - 1])
        heads_rows = position + 1 < len(head) and any(head[position + 1])
        return len(names), any(rows[position]), after_blank and heads_rows

    return max(range(_comment_rows(rows), len(rows)), key=merit)


def _comment_rows(rows: Sequence[Sequence[str]]) -> int:
    """How many leading rows are comments. A header may also begin with #, if data follow it."""
    for position, row in enumerate(rows):
        if (cells := list(filter(None, row))) and not cells[0].startswith("#"):
            return position if len(cells) > 1 and all(map(_NAME.match, cells)) else 0
    return 0


def choose_table(names: list[str], settings: ReadSettings) -> tuple[str, list[str]]:
    """One of a file's sheets or data frames, and a note if others might have been meant."""
    if not names:
        raise InputError("The file holds no table with data rows. Check that it is the right one.")
    if settings.sheet:
        if (name := find(settings.sheet, names)) is None:
            text = f"the file has no table {settings.sheet!r}. Choose one of {listing(names)}."
            raise field_error("data.sheet", text)
        return name, []
    note = f"The first of the tables {listing(names)} was read. To choose, set `data.sheet`."
    return names[0], [note] if len(names) > 1 else []


def check_size(rows: int, columns: int, limits: Limits) -> None:
    sizes = {"rows": rows, "columns": columns, "cells": rows * columns}
    for name, size in sizes.items():
        if size > getattr(limits, name):
            raise InputError(
                f"The table has more than the limit of {getattr(limits, name):,} {name}. "
                "Remove what the analysis does not need."
            )


def _filled_rows_and_columns(frame: pd.DataFrame) -> tuple[Ints, list[int]]:
    """The rows that hold something, and the columns that hold something or have a name."""
    has_value, kept = np.zeros(len(frame), bool), []
    for place, name in enumerate(frame.columns):
        if name and has_value.all():  # this is usual after the first column
            kept.append(place)
            continue
        column = frame.iloc[:, place]
        filled = (column.notna() & (column != "")).to_numpy(bool)
        has_value |= filled
        if name or filled.any():
            kept.append(place)
    return np.flatnonzero(has_value), kept


def tidy(frame: pd.DataFrame, row_numbers: Ints, reading: Reading) -> Sheet:
    """Drop what is not data: empty rows, empty columns without a name, units, notes and totals."""
    rows, kept = _filled_rows_and_columns(frame)
    names = [frame.columns[place] or f"column {place + 1}" for place in kept]
    frame = frame.iloc[:, kept].set_axis(names, axis="columns")
    empty_rows, notes = len(frame) - len(rows), list(reading.notes)
    if extra := _extra_header_rows(frame, rows):
        notes.append(f"The rows up to {row_numbers[rows[extra - 1]]} are headers, and not data.")
        rows = rows[extra:]
    if len(rows) > 1 and _holds_units(frame.iloc[rows[0]]):
        notes.append(f"Row {row_numbers[rows[0]]} gives units, and is not read as data.")
        rows = rows[1:]
    if footer := _footer_length(frame, rows):
        notes.append(
            f"From row {row_numbers[rows[-footer]]} on, the file holds a total or a note, which "
            "is not read as data. If it is a subject, complete the row."
        )
        rows = rows[:-footer]
    if len(rows) < len(frame):
        frame = frame.iloc[rows].reset_index(drop=True)
    reading = reading.model_copy(update={"empty_rows": empty_rows, "notes": notes})
    return Sheet(frame, row_numbers[rows], reading)


def _filled_cells(row: pd.Series) -> dict[int, str]:
    return {place: str(cell) for place, cell in enumerate(row) if cell != "" and not pd.isna(cell)}


def _extra_header_rows(frame: pd.DataFrame, rows: Ints) -> int:
    """TCGA's clinical files follow the names with other names, and then a row of CDE ids."""
    is_ids = [str(frame.iat[row, 0]).startswith("CDE_ID:") for row in rows[:2]]
    return is_ids.index(True) + 1 if any(is_ids) else 0


def _holds_units(row: pd.Series) -> bool:
    return all(map(_UNIT.fullmatch, _filled_cells(row).values()))


def _footer_length(frame: pd.DataFrame, rows: Ints) -> int:
    count = 0
    for row in rows[:0:-1][:_MOST_FOOTER_ROWS]:
        cells = _filled_cells(frame.iloc[row])
        place, first = next(iter(cells.items()))
        # A word such as "total" that other rows have too is a level, as of a gastrectomy.
        is_total = _TOTAL.fullmatch(first) and (frame.iloc[:, place] == first).sum() == 1
        if not is_total and not (len(cells) == 1 < frame.shape[1] and is_note(first)):
            break
        count += 1
    return count


def is_note(cell: str) -> bool:
    """Whether a lone cell is a note, rather than the id at the start of an incomplete row."""
    return bool(re.search(r"[^\W\d]{2}.*\s|\s.*[^\W\d]{2}|^(```|#|\*)|^\D+$", cell))
