"""Tables as they are displayed: cells of text, which the summary, report and exports share."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from curelib.base.arrays import Floats
from curelib.report import wording
from curelib.report.labels import PLAIN, Labels
from curelib.report.series import Series, series_of
from curelib.result.document import Cell, Table

MAX_ROWS = 120  # of a table of curves
MAX_LISTED = 400  # rows of any other table
FEW_TIMES = 12  # if the analyst chose no more times than this, all are shown

# A table of curves has the times that the analyst chose, every step that matters, or only some.
StoredTimes = Literal["chosen", "steps", "some"]

# Stored tables whose estimates are probabilities, and those whose estimates are lengths of time.
PROBABILITY_TABLES = {
    *("cumulative_incidence", "transition_probabilities", "occupancy", "prevalence"),
    *("net_survival", "net_survival_by_age", "crude_death"),
}
DURATION_TABLES = {"length_of_stay", "sojourn_times"}
_ESTIMATES = ("estimate", "se", "se_aalen", "lower", "upper", "observed", "expected")
_TIMES = ("time", "since")
_COLUMN_NAMES = {
    "lower": "95% interval",
    "se": "SE",
    "se_aalen": "SE (Aalen)",
    "aic": "AIC",
    "bic": "BIC",
    "delta_aic": "Delta AIC",
    "delta_bic": "Delta BIC",
    "log_likelihood": "Log-likelihood",
    "df": "df",
    "p": "p",
}
# A stored note names its table's columns, which a reader of the report does not see.
_IN_WORDS = {
    "the first event is `to`, and has happened": "each event comes first, and has happened",
    "state `to`": "each state",
    "`from`": "the starting state",
    "se is of Greenwood's type; se_aalen is of Aalen's": "standard errors are of Greenwood's type",
    "se is": "the standard error is",
    "se_aalen": "Aalen's standard error",
    "`since`": "the time shown",
}


@dataclass(frozen=True)
class DisplayTable:
    """A table whose cells are formatted as text.

    The first `labels` columns name a row. A row of one cell is a heading for the rows after it.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    labels: int = 1


def display_table(
    table: Table, labels: Labels = PLAIN, most_rows: int = MAX_ROWS, *, times: StoredTimes = "some"
) -> DisplayTable:
    """A stored table, cut to a length that can be read; its note says what was left out."""
    rows, left_out = _abridged(table, labels, most_rows, times)
    names = [name for name in table.columns if any(row[name] is not None for row in rows)]
    text = [name for name in names if any(isinstance(row[name], str) for row in rows)]
    names = text + [name for name in names if name not in text]
    if {"lower", "upper"} <= set(names):
        names.remove("upper")
    cells = [[_cell(table, row, name, labels) for name in names] for row in rows]
    return DisplayTable(
        wording.one_line(table.title),
        [_heading(table, name, labels) for name in names],
        without_repeats(cells, len(text)),
        f"{note_in_words(table, labels)} {left_out}".strip(),
        labels=len(text),
    )


def records(table: Table | None) -> list[dict[str, Cell]]:
    """A stored table's rows, each by column name. A table that is absent has none."""
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows] if table else []


def note_in_words(table: Table, labels: Labels) -> str:
    """The table's note, with no column's name in it, and with the unit of time."""
    note = wording.one_line(table.note)
    for stored, words in _IN_WORDS.items():
        note = re.sub(rf"(?<!\w){re.escape(stored)}", words, note)
    if unit := labels.time.unit:
        note = note.replace("per unit of time", f"per {unit[:-1]}")
    return note


def without_repeats(rows: list[list[str]], labels: int) -> list[list[str]]:
    """Blank the leading labels that repeat those of the row above, so that groups stand out."""
    shown = rows[:1]
    for above, row in pairwise(rows):
        same = next((index for index in range(labels) if row[index] != above[index]), labels)
        shown.append([""] * same + row[same:])
    return shown


def _heading(table: Table, column: str, labels: Labels) -> str:
    name = _COLUMN_NAMES.get(column) or wording.heading(column)
    is_time = column in _TIMES or (column == "estimate" and table.name in DURATION_TABLES)
    return labels.time.heading(name) if is_time else name


def _cell(table: Table, row: dict[str, Cell], column: str, labels: Labels) -> str:
    if column == "lower":
        ends = (_value(table, end, row.get(end), labels) for end in ("lower", "upper"))
        return wording.interval(*ends)
    return _value(table, column, row[column], labels)


def _value(table: Table, column: str, value: Cell, labels: Labels) -> str:
    if isinstance(value, str):
        return _text(column, value, labels)
    if value is None or isinstance(value, bool):
        return wording.cell(value)
    if column in _TIMES:
        return labels.time.number(value)
    if column in _ESTIMATES and table.name in PROBABILITY_TABLES:
        return wording.percent(value)
    if column in _ESTIMATES and table.name in DURATION_TABLES:
        return wording.number(value / labels.time.factor)
    if column in ("observed_count", "expected_count"):
        return f"{value:,.1f}"
    return wording.p_value(value) if column == "p" else wording.cell(value)


def _text(column: str, value: str, labels: Labels) -> str:
    if column in ("from", "to", "state", "response"):
        return labels.name(value)
    if column in ("part", "transition"):
        return labels.part(value)
    return labels.term(value) if column == "term" else wording.one_line(value)


def _abridged(
    table: Table, labels: Labels, most: int, stored: StoredTimes
) -> tuple[list[dict[str, Cell]], str]:
    rows, curves = records(table), series_of(table)
    if curves:
        times = np.unique(np.concatenate([curve["time"] for curve in curves]))
        if stored != "chosen" or len(times) > FEW_TIMES:
            wanted = labels.time.report_times(times[-1], times[0])
            times = wanted if len(wanted) else times[-1:]
        stride = -(-len(times) * len(curves) // most)
        rows = [row for curve in curves for row in _rows_at(curve, times[::-stride][::-1], stored)]
    rows = rows[: most if curves else MAX_LISTED]
    if len(rows) == len(table.rows):
        return rows, ""
    return rows, f"Shown: {len(rows)} of {len(table.rows):,} rows; export the table for the rest."


def _rows_at(curve: Series, times: Floats, stored: StoredTimes) -> list[dict[str, Cell]]:
    """A curve's rows at these times, as far as it goes.

    A time that the table lacks gets the row before it. Unless the curve is known to be level in
    between, that row shows its own time.
    """
    own, slack = curve["time"], 1 + 1e-9
    times = times[(own[0] <= times * slack) & (times <= own[-1] * slack)]
    positions = np.searchsorted(own, times * slack, "right") - 1
    if stored == "steps":
        return [
            curve.rows[at] | {"time": float(time)}
            for at, time in zip(positions, times, strict=True)
        ]
    return [curve.rows[position] for position in np.unique(positions)]
