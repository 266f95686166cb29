"""Opens the columns that a model names, and collects every problem found in them."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.errors import InputError, Problem
from curelib.base.listing import listing
from curelib.data.cells import Cells
from curelib.data.numbers import DecimalMark
from curelib.data.sheet import Sheet
from curelib.spec.base import suggestion
from curelib.spec.data import DataSpec
from curelib.spec.notices import Notice, Severity
from curelib.spec.reading import DateOrder

LISTED_OF_A_KIND = 25
DECLARE_MISSING = "If it stands for a missing value, add it to `data.missing_values`."
DROP_UNKNOWN = 'To leave such subjects out, set `data.missing_outcomes` to "drop".'

Description = str | Callable[[int], str]  # what is wrong with a row, and the remedy


class Fields:
    """A sheet's columns and their problems. Reading goes on past a bad cell, to find them all."""

    def __init__(
        self, sheet: Sheet, spec: DataSpec, may_impute: bool = True, to_fit: bool = True
    ) -> None:
        self.sheet = sheet
        self.spec = spec
        self.may_impute = may_impute  # messages advise imputation only if this is true
        self.to_fit = to_fit  # if false, the effects of covariates need not be estimable
        self.size = len(sheet.frame)
        self.problems: list[Problem] = []
        self.warnings: list[Notice] = []
        self.flawed = np.zeros(self.size, dtype=bool)  # rows that cannot be used
        self.left_out = np.zeros(self.size, dtype=bool)  # rows dropped for an unknown outcome
        self.date_order: DateOrder | None = None
        self._reported: dict[str, Bools] = {}  # cells that already have a problem, by column
        self._opened: dict[str, Cells] = {}
        self.id = self.column("data.id", spec.id) if spec.id else None

    def column(self, key: str, name: str) -> Cells:
        """The column `name`, which the model names at `key`. An absent one comes back empty."""
        if name not in self._opened:
            found = self.sheet.positions(name)
            self._opened[name] = (
                Cells.of(self.sheet, found[0], self.spec, is_id=key == "data.id")
                if len(found) == 1 and self.sheet.names[found[0]] not in self.sheet.unreadable
                else self._unusable(key, name, found)
            )
        return self._opened[name]

    def reject(self, chosen: Bools | Ints, column: Cells | None, description: Description) -> None:
        """Record a problem for each of the rows."""
        rows = np.flatnonzero(chosen) if chosen.dtype == bool else np.unique(chosen.astype(np.intp))
        if not len(rows := rows[~self.left_out[rows]]):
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

    def warn(self, code: str, message: str, severity: Severity | None = None) -> None:
        """Without a severity, the warning gets the usual one of its code."""
        given = {"severity": severity} if severity else {}
        notice = Notice.parse({"code": code, "message": message, **given})
        if notice not in self.warnings:
            self.warnings.append(notice)

    def number(self, row: int) -> int:
        """The row's number as the user sees it in the file."""
        return int(self.sheet.row_numbers[row])

    def stop_if_problems(self) -> None:
        if self.problems:
            raise InputError(self.problems)

    def numbers(self, column: Cells, remedy: str = DECLARE_MISSING) -> Floats:
        """NaN where a cell is missing or has a problem."""
        self.reject_first(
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

    def require(self, column: Cells, what: str, where: Bools | bool = True) -> None:
        self.reject(~column.present & where, column, f"the {what} is missing. Fill it in.")

    def unknown_outcome(self, rows: Bools, column: Cells | None, description: str) -> None:
        """Apply `data.missing_outcomes` to rows that lack a status or a time."""
        if self.spec.missing_outcomes == "error":
            self.reject(rows, column, f"{description} {DROP_UNKNOWN}")
        else:
            self.left_out |= rows
            self.flawed |= rows

    def require_outcome(self, column: Cells, what: str, where: Bools | bool = True) -> None:
        self.unknown_outcome(~column.present & where, column, f"the {what} is missing. Fill it in.")

    def _whose(self, row: int) -> str:
        return f" (id {self.id.shown(row)})" if self.id and self.id.present[row] else ""

    def reject_first(self, rows: Bools, column: Cells, description: Description) -> None:
        """Report only the first of the rows, because one setting would correct them all."""
        if rows.any():
            self.reject(np.flatnonzero(rows)[:1], column, description)
            self._reported[column.name] = rows | self._reported.get(column.name, False)
            self.flawed |= rows

    def _unusable(self, key: str, name: str, found: list[int]) -> Cells:
        """Record why a column cannot be used, and return an empty one in its place."""
        if len(found) > 1:
            text = f"the data have {len(found)} columns called {name!r}. Rename all but one."
        elif found:
            reason = self.sheet.unreadable[self.sheet.names[found[0]]]
            text = f"the column {name!r} {reason}. Save it as plain columns of numbers or text."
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
