"""Formats a result's tables as cells of text, which the summary and the HTML report share."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.listing import counted
from curelib.report import wording
from curelib.report.series import series_of
from curelib.result.document import (
    CURE_PART,
    CURED,
    OF_CURED,
    Cell,
    Coefficient,
    Flag,
    ResultDocument,
    Table,
)

MAX_ROWS = 120  # of a table of curves
MAX_LISTED = 400  # rows of any other table
TIMES_SHOWN = 4

Formatter = Callable[[Sequence[float | None]], list[str]]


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


class FlagWords(NamedTuple):
    word: str
    meaning: str


FLAGS: dict[Flag, FlagWords] = {
    "infinite": FlagWords("infinite", "the likelihood keeps rising as the ratio goes to its limit"),
    "not_estimable": FlagWords("not estimable", "the data cannot tell this term from the others"),
    "no_events": FlagWords("no events", "nobody was seen to make this transition"),
}
_MEASURES = {
    "log_odds_ratio": ("Odds ratio", "Above 1, cure is more likely."),
    "log_hazard_ratio": ("Hazard ratio", "Above 1, the transition comes at a higher rate."),
    "log_time_ratio": ("Time ratio", "Above 1, the transition comes later."),
}


@dataclass(frozen=True)
class RatioGroup:
    """The coefficients of one part that are logarithms of one kind of ratio."""

    part: str
    kind: str
    measure: str
    coefficients: list[Coefficient]

    @property
    def title(self) -> str:
        return "Odds of cure" if self.part == CURE_PART else self.part

    @property
    def accelerated(self) -> bool:
        return self.kind == "log_time_ratio"


def effects(document: ResultDocument) -> list[RatioGroup]:
    parts: dict[tuple[str, str], RatioGroup] = {}
    for coefficient in document.coefficients:
        if coefficient.kind in _MEASURES:
            measure = _MEASURES[coefficient.kind][0]
            if coefficient.kind == "log_hazard_ratio":
                measure = document.declaration.hazard_ratio
            empty = RatioGroup(coefficient.part, coefficient.kind, measure, [])
            parts.setdefault((coefficient.part, coefficient.kind), empty).coefficients.append(
                coefficient
            )
    return list(parts.values())


def estimate_and_interval(
    coefficient: Coefficient, show: Formatter = wording.ratios
) -> tuple[str, str]:
    """Format an estimate and its interval.

    The value at which an infinite coefficient was held means nothing, so only its sign is shown.
    """
    if coefficient.flag == "infinite":
        [limit] = show([math.copysign(math.inf, coefficient.estimate or 1)])
        return f"infinite (to {limit})", wording.NO_VALUE
    if coefficient.flag:
        return FLAGS[coefficient.flag].word, wording.NO_VALUE
    estimate, *limits = show([coefficient.estimate, coefficient.lower, coefficient.upper])
    return estimate, wording.interval(*limits)


def ratio_tables(document: ResultDocument) -> list[DisplayTable]:
    """The tables of odds ratios, hazard ratios and time ratios, in that order."""
    events = {transition.name: transition.events for transition in document.data_report.transitions}
    tables, ratio_groups = [], effects(document)
    for kind, (_, reading) in _MEASURES.items():
        parts = [part for part in ratio_groups if part.kind == kind]
        if not parts:
            continue
        measure = parts[0].measure
        title = "Odds ratios of cure" if parts[0].part == CURE_PART else f"{measure}s"
        groups = [(_part_heading(part.part, events), part.coefficients) for part in parts]
        note = (document.declaration.hazard_ratio_reading or reading) + _cured_terms_note(parts)
        short = "Ratio" if document.declaration.subdistribution else measure
        tables.append(_coefficient_table(title, short, groups, wording.ratios, note))
    return tables


def baseline_tables(document: ResultDocument) -> list[DisplayTable]:
    """A table of the coefficients that are not ratios, if there are any."""
    families = {
        document.coefficients[index].part: baseline.family
        for baseline in document.baselines
        for index in baseline.parameters
    }
    parts: dict[str, list[Coefficient]] = {}
    for coefficient in document.coefficients:
        if coefficient.kind not in _MEASURES:
            parts.setdefault(coefficient.part, []).append(coefficient)
    names = {part: f"{part} ({family})" for part, family in families.items()}
    names[CURE_PART] = "Log odds of cure"
    groups = [(names.get(part, part), coefficients) for part, coefficients in parts.items()]
    note = "With every term at zero."
    title = "Baseline parameters"
    return [_coefficient_table(title, "Estimate", groups, wording.numbers, note)] if parts else []


def _part_heading(part: str, events: dict[str, int]) -> str:
    if part == CURE_PART:
        return ""
    return f"{part} ({counted(events[part], 'event')})" if part in events else part


def _cured_terms_note(parts: Sequence[RatioGroup]) -> str:
    terms = {coefficient.term for part in parts for coefficient in part.coefficients}
    note = ' "cured" compares the cured with the rest.' if CURED in terms else ""
    if any(term.endswith(OF_CURED) for term in terms):
        note += ' A term that ends in "|cured" is the effect among the cured.'
    return note


def _coefficient_table(
    title: str,
    measure: str,
    groups: Sequence[tuple[str, list[Coefficient]]],
    show: Formatter,
    note: str,
) -> DisplayTable:
    def cells(coefficient: Coefficient) -> list[str]:
        return [
            wording.one_line(coefficient.term),
            *estimate_and_interval(coefficient, show),
            wording.p_value(coefficient.p),
            wording.percent(coefficient.missing_information),
            wording.cell(coefficient.infinite_replicates or None),
        ]

    columns = ["Term", measure, "95% interval", "p", "Missing info.", "Infinite replicates"]
    filled = [
        (name, [cells(coefficient) for coefficient in coefficients])
        for name, coefficients in groups
    ]
    every_row = [row for _, rows in filled for row in rows]
    kept = [0, 1, *_columns_with_values(every_row, range(2, len(columns)))]
    lines: list[list[str]] = []
    for name, rows in filled:
        lines += [[wording.one_line(name)]] if name else []
        lines += [[row[index] for index in kept] for row in rows]
    flags = dict.fromkeys(
        coefficient.flag
        for _, coefficients in groups
        for coefficient in coefficients
        if coefficient.flag
    )
    note += "".join(f" {FLAGS[flag].word.capitalize()}: {FLAGS[flag].meaning}." for flag in flags)
    return DisplayTable(title, [columns[index] for index in kept], lines, note)


def _columns_with_values(rows: Sequence[Sequence[str]], among: Collection[int]) -> list[int]:
    return [index for index in among if any(row[index] != wording.NO_VALUE for row in rows)]


def display_table(table: Table, most_rows: int = MAX_ROWS) -> DisplayTable:
    """The table, cut to a length that can be read; its note says what was left out."""
    rows, note = _abridged(table, most_rows)
    names = [name for name in table.columns if any(row[name] is not None for row in rows)]
    text = [name for name in names if any(isinstance(row[name], str) for row in rows)]
    names = text + [name for name in names if name not in text]
    if {"lower", "upper"} <= set(names):
        names.remove("upper")
    return DisplayTable(
        wording.one_line(table.title),
        [_COLUMN_NAMES.get(name) or wording.heading(name) for name in names],
        _without_repeats([[_table_cell(row, name) for name in names] for row in rows], len(text)),
        wording.one_line(f"{table.note} {note}".strip()),
        labels=len(text),
    )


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


def _without_repeats(rows: list[list[str]], labels: int) -> list[list[str]]:
    """Blank the leading labels that repeat those of the row above, so that groups stand out."""
    shown = rows[:1]
    for above, row in pairwise(rows):
        same = next((index for index in range(labels) if row[index] != above[index]), labels)
        shown.append([""] * same + row[same:])
    return shown


def _table_cell(row: dict[str, Cell], column: str) -> str:
    value = row[column]
    if column == "lower":
        return wording.interval(wording.cell(value), wording.cell(row.get("upper")))
    if isinstance(value, float | int) and column in ("p", "time"):
        return wording.p_value(value) if column == "p" else wording.time(value)
    return wording.cell(value)


def _abridged(table: Table, most: int) -> tuple[list[dict[str, Cell]], str]:
    rows = [dict(zip(table.columns, values, strict=True)) for values in table.rows]
    curves = series_of(table)
    if curves and (len(rows) > most or len(rows) > 3 * TIMES_SHOWN * len(curves)):
        count = min(max(most // len(curves), 1), TIMES_SHOWN)
        rows = [
            curve.rows[index]
            for curve in curves
            for index in _evenly_spaced_rows(curve["time"], count)
        ]
    rows = rows[: most if curves else MAX_LISTED]
    if len(rows) == len(table.rows):
        return rows, ""
    return rows, f"Shown: {len(rows)} of the {len(table.rows):,} rows of table {table.name}."


def _evenly_spaced_rows(times: Floats, count: int) -> list[int]:
    """The index of the last time in each of `count` equal spans."""
    marks = np.linspace(times[0], times[-1], count + 1)[1:]
    return [int(index) for index in np.unique(np.searchsorted(times, marks, side="right") - 1)]
