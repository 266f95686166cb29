"""Chooses a draft's covariates, and gives the reason for each column that it leaves out."""

import re
from collections.abc import Collection

import numpy as np

from curelib.base.arrays import Bools
from curelib.data.covariates import is_factor
from curelib.data.draft import names
from curelib.data.draft.codings import binary_coding, status_merit
from curelib.data.draft.table import DraftTable
from curelib.data.sheet import words_of
from curelib.spec.formula import ENTRY_TIME

MOST_COVARIATES = 10
_MOST_LEVELS = 10
_MOST_INCOMPLETE = 0.01  # the share of rows that the covariates together may cost
_LATE = "it may be an outcome, or known only after time 0"


def choose_covariates(
    table: DraftTable,
    times: Collection[str],
    statuses: Collection[str],
    outcomes: Collection[str],
    origin: str | None,
) -> tuple[list[str], dict[str, str]]:
    """The columns for the formula, and for each of the other unused columns a reason."""
    chosen: list[str] = []
    reasons: dict[str, str] = {}
    incomplete: Bools = np.zeros(table.rows, dtype=bool)
    for name in table.columns:
        if name in times or name in statuses:
            continue
        reason = _LATE if name in outcomes else _objection(table, name)
        if not reason and _follows_outcome(table, name, times, statuses, origin):
            reason = "its values follow those of the outcome"
        missing = incomplete | ~table.cells(name).present
        if not reason and missing.sum() > max(_MOST_INCOMPLETE * table.rows, 1):
            reason = "its missing values would leave out too many subjects"
        if not reason and len(chosen) == MOST_COVARIATES:
            reason = f"a draft takes the first {MOST_COVARIATES} covariates"
        if reason:
            reasons[name] = reason
        else:
            chosen.append(name)
            incomplete = missing
    return chosen, reasons


def is_category(table: DraftTable, name: str) -> bool:
    """Whether a column is a factor, or holds numbers that are codes, as those of histology are."""
    is_named = re.fullmatch(names.CATEGORY, words_of(name)) and table.columns[name].distinct > 2
    return is_factor(table.cells(name)) or bool(is_named)


def _objection(table: DraftTable, name: str) -> str:
    column, described = table.columns[name], table.described(name)
    if re.fullmatch(names.ID_LIKE, words_of(name)) or _numbers_the_rows(table, name):
        return "it looks like an id"
    if re.fullmatch(names.CENTRE, words_of(name)) and column.kind == "number":
        return "it looks like the code of a centre"
    if column.distinct < 2:
        return "it does not vary"
    if column.kind == "date":
        return "it holds dates"
    # A time is seldom known at the start, and as a covariate it would foretell survival.
    is_time = column.kind == "number" and names.is_time(described)
    is_status = binary_coding(table, name) and status_merit(table, name) >= 2
    if is_time or is_status or names.is_outcome(name) or names.is_outcome(described):
        return _LATE
    if re.search(r"days? to birth", words_of(name)) and table.find(r"age\b.*"):
        return "it repeats the age"
    if names.is_bookkeeping(name):
        return "it looks like bookkeeping"
    if name == ENTRY_TIME or "`" in name:
        return "a formula cannot use its name"
    if is_category(table, name) and column.distinct > min(_MOST_LEVELS, table.rows / 2):
        return "it has too many levels"
    if column.kind == "number" and column.notes:
        return "some of its cells are not numbers; see `data.missing_values` and `data.decimal`"
    return ""


def _numbers_the_rows(table: DraftTable, name: str) -> bool:
    column = table.columns[name]
    if column.kind != "number" or column.distinct < max(table.rows, 20):
        return False
    values = table.cells(name).numbers
    is_whole = (values == np.rint(values)).all()
    return bool(
        is_whole
        and ((np.diff(values) > 0).all() or np.ptp(values) < table.rows or table.rows > 200)
    )


def _follows_outcome(
    table: DraftTable,
    name: str,
    times: Collection[str],
    statuses: Collection[str],
    origin: str | None,
) -> bool:
    """Whether a column is nearly a copy of a time, or nearly determines a status."""
    if table.rows < 30:  # in a small table, that happens by chance
        return False
    cells = table.cells(name)
    for time in times if table.columns[name].kind == "number" else ():
        both = np.array([cells.numbers, table.times(time) - (table.times(origin) if origin else 0)])
        both = both[:, np.isfinite(both).all(axis=0)]
        if (
            both.shape[1] > 10
            and np.ptp(both, axis=1).all()
            and abs(np.corrcoef(both)[0, 1]) > 0.95
        ):
            return True
    is_factor = table.columns[name].distinct <= _MOST_LEVELS
    own = cells.labels[0] + 1 if is_factor else cells.present.astype(np.intp)
    outcomes = [table.cells(status).labels[0] + 1 for status in statuses]
    for codes in outcomes + [table.cells(time).present.astype(np.intp) for time in times]:
        counts = np.zeros((own.max() + 1, codes.max() + 1))
        np.add.at(counts, (own, codes), 1)
        errors, without = table.rows - counts.max(axis=1).sum(), table.rows - counts.sum(0).max()
        if without >= 10 and errors <= 0.1 * without:
            return True
    return False
