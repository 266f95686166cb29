"""The columns that a model names, read while every problem in them is collected."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.errors import InputError, Problem
from curelib.base.listing import listing
from curelib.data.cells import Cells, numeric_codes
from curelib.data.dates import DAYS_IN, parse_dates
from curelib.data.numbers import DecimalMark
from curelib.data.sheet import Sheet
from curelib.data.ties import merge_ties
from curelib.spec.base import suggestion
from curelib.spec.data import DataSpec
from curelib.spec.notices import Notice
from curelib.spec.reading import DateOrder

LISTED_OF_A_KIND = 25
DECLARE_MISSING = "If it stands for a missing value, add it to `data.missing_values`."

Description = str | Callable[[int], str]  # what is wrong with a row, and the remedy


class Fields:
    """Reading goes on past a bad cell, so that the user sees all problems at once."""

    def __init__(self, sheet: Sheet, spec: DataSpec, may_impute: bool = True) -> None:
        self.sheet = sheet
        self.spec = spec
        self.may_impute = may_impute  # if not, no message advises it
        self.size = len(sheet.frame)
        self.problems: list[Problem] = []
        self.warnings: list[Notice] = []
        self.flawed = np.zeros(self.size, dtype=bool)  # rows with a problem
        self.date_order: DateOrder | None = None
        self._reported: dict[str, Bools] = {}  # by column: a cell gets one problem at most
        self._opened: dict[str, Cells] = {}
        self.id = self.column("data.id", spec.id) if spec.id else None

    def column(self, key: str, name: str) -> Cells:
        """The column called `name`, which the model names at `key`; if there is none, a blank."""
        if name not in self._opened:
            found = self.sheet.positions(name)
            self._opened[name] = (
                Cells.of(self.sheet, found[0], self.spec, is_id=key == "data.id")
                if len(found) == 1
                else self._absent(key, name, len(found))
            )
        return self._opened[name]

    def reject(self, chosen: Bools | Ints, column: Cells | None, description: Description) -> None:
        """Record a problem for each of the rows."""
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else np.unique(chosen.astype(np.intp))
        if not len(rows):
            return
        name = column.name if column is not None else None
        if name is not None:
            reported = self._reported.setdefault(name, np.zeros(self.size, dtype=bool))
            rows = rows[~reported[rows]]
            reported[rows] = True
        self.flawed[rows] = True
        place = f", column {name!r}" if name is not None else ""
        for row in rows[:LISTED_OF_A_KIND].tolist():
            number = self.number(row)
            who = self._whose(row) if self.id is not column else ""
            text = description if isinstance(description, str) else description(row)
            self.problems.append(Problem(f"Row {number}{who}{place}: {text}", None, name, number))
        if (more := len(rows) - LISTED_OF_A_KIND) > 0:
            self.problems.append(Problem(f"Likewise in {more} more rows{place}.", column=name))

    def refuse(self, key: str, text: str, column: str | None = None) -> None:
        """Record a problem with a setting, as opposed to a row."""
        self.problems.append(Problem(f"{key}: {text}", field=key, column=column))

    def warn(self, code: str, message: str) -> None:
        self.warnings.append(Notice(code=code, message=message))

    def number(self, row: int) -> int:
        return int(self.sheet.row_numbers[row])

    def stop_if_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)

    def numbers(self, column: Cells, remedy: str = DECLARE_MISSING) -> Floats:
        """NaN where a cell is missing or has a problem."""
        self._reject_first(
            column.ambiguous,
            column,
            lambda row: (
                f"{column.shown(row)} may have a decimal mark or a thousands separator. "
                'Set `data.decimal` to "." or ",".'
            ),
        )
        self.reject(
            column.present & np.isnan(column.numbers),
            column,
            lambda row: f"{column.shown(row)} is not a number. {remedy}",
        )
        return column.numbers

    def times(self, columns: Mapping[str, Cells]) -> dict[str, Floats]:
        """All the time columns of a format, from time 0 and with ties merged. NaN is missing."""
        cells = list(columns.values())
        if self.spec.origin:
            times = self._since_origin(self.column("data.origin", self.spec.origin), cells)
        else:
            times = [self._durations(column) for column in cells]
        return dict(zip(columns, merge_ties(*times), strict=True))

    def require(self, column: Cells, what: str, where: Bools | bool = True) -> None:
        self.reject(~column.present & where, column, f"the {what} is missing. Fill it in.")

    def _whose(self, row: int) -> str:
        return f" (id {self.id.shown(row)})" if self.id and self.id.present[row] else ""

    def _durations(self, column: Cells) -> Floats:
        values = self.numbers(
            column,
            f"If times are dates, name the date of time 0 in `data.origin`. {DECLARE_MISSING}",
        )
        self.reject(
            values < 0,
            column,
            lambda row: f"the time {column.shown(row)} is negative. Correct it. {DECLARE_MISSING}",
        )
        if isinstance(self.spec.missing_values, tuple):
            self._refuse_codes_that_are_times(column)
        return np.where(values < 0, np.nan, values)

    def _refuse_codes_that_are_times(self, column: Cells) -> None:
        codes = [code for code in numeric_codes(column.missing_codes) if code >= 0]
        if codes and not column.present.all():
            uncoded = replace(column, missing_codes=())
            self._reject_first(
                np.isin(uncoded.numbers, codes),
                column,
                lambda row: (
                    f"{column.shown(row)} may be a time or the code for a missing value. Give "
                    '`data.missing_values` by column, as in {"age": [99]}.'
                ),
            )

    def _since_origin(self, origin: Cells, columns: list[Cells]) -> list[Floats]:
        dates = parse_dates([origin, *columns], self.spec)
        self.date_order = dates.order
        order = f" in the order {dates.order}" if dates.order else ""
        for column, days, ambiguous in zip(
            [origin, *columns], dates.days, dates.ambiguous, strict=True
        ):
            self._check_dates(column, days, ambiguous, order)
        self.require(origin, "date of time 0")
        if any(ambiguous.any() for ambiguous in dates.ambiguous):
            self.flawed[:] = True
            return [np.zeros(self.size) for _ in columns]
        unit = DAYS_IN[self.spec.unit or "days"]
        return [
            self._after_origin(column, origin, (days - dates.days[0]) / unit)
            for column, days in zip(columns, dates.days[1:], strict=True)
        ]

    def _check_dates(self, column: Cells, days: Floats, ambiguous: Bools, order: str) -> None:
        self._reject_first(
            ambiguous,
            column,
            lambda row: (
                f"no date in the file shows which part of {column.shown(row)} is the day and "
                'which the month. Set `data.date_order` to "dmy", "mdy" or "ymd".'
            ),
        )
        self.reject(
            column.present & np.isnan(days),
            column,
            lambda row: (
                f"{column.shown(row)} is not a date{order}. With `data.origin`, every time is a "
                f"date such as 2020-01-31, in one `data.date_order`. {DECLARE_MISSING}"
            ),
        )

    def _after_origin(self, column: Cells, origin: Cells, times: Floats) -> Floats:
        self.reject(
            times < 0,
            column,
            lambda row: (
                f"{column.shown(row)} is before {origin.shown(row)} in {origin.name!r}, so the "
                "time is negative. Correct one date, or for two-digit years set `data.first_year`."
            ),
        )
        return np.where(times < 0, np.nan, times)

    def _reject_first(self, rows: Bools, column: Cells, description: Description) -> None:
        """For rows that one setting would put right, the first stands for all."""
        if rows.any():
            self.reject(np.flatnonzero(rows)[:1], column, description)
            self._reported[column.name] |= rows
            self.flawed |= rows

    def _absent(self, key: str, name: str, count: int) -> Cells:
        if count:
            text = f"the data have {count} columns called {name!r}. Rename all but one."
        else:
            text = f"the data have no column {name!r}.{self._column_hints(name)}"
        self.refuse(key, text, name)
        self._reported[name] = np.ones(self.size, dtype=bool)
        self.flawed[:] = True
        blank = pd.Series(np.full(self.size, np.nan))
        return Cells(name, blank, (), frozenset(), {}, DecimalMark())

    def _column_hints(self, name: str) -> str:
        names, reading = self.sheet.names, self.sheet.reading
        hints = f"{suggestion(name, names)} The columns are {listing(names, 30)}."
        if reading.encoding_assumed:
            hints += " If letters look wrong, set `data.encoding`."
        if len(reading.sheets) > 1:
            hints += f" To read another of {listing(reading.sheets)}, set `data.sheet`."
        if reading.header_row:
            hints += f" If row {reading.header_row} is not the header, set `data.header_row`."
        return hints
