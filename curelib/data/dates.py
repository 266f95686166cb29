"""Calendar dates as day numbers. The order of day and month is deduced or asked, never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import get_args

import numpy as np
import pyarrow.compute as pc

from curelib.base.arrays import Bools, Floats
from curelib.data.cells import MISSING, Cells
from curelib.data.numbers import ascii_digits
from curelib.spec.reading import DateOrder, ReadSettings

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
YEARS = range(1850, 2200)  # placeholders such as 9999-12-31 are not dates

_EXCEL_DAY_ZERO = date(1899, 12, 30).toordinal()
_EXCEL_SERIALS = range(3654, 73051)  # 1910 to 2099; a smaller number is likelier a duration
_TIME_OF_DAY = r"(?i)[T:, ]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d:?\d*)?$"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in range(3, 10)
}
_THREE_PARTS = re.compile(
    r"(\d{1,4}(?!\d)|[a-z]{3,9}(?![a-z]))[-/. ]*"
    r"(\d{1,2}(?!\d)|[a-z]{3,9})[-/., ]*(\d{1,4})\.?",
    re.ASCII,
)


@dataclass(frozen=True)
class Dates:
    days: list[Floats]  # of each column; NaN where a cell is missing or is no date
    ambiguous: list[Bools]  # cells that the orders still possible read differently
    order: DateOrder | None  # None where no cell depends on it


def parse_dates(columns: Sequence[Cells], settings: ReadSettings) -> Dates:
    """Read the columns together, since one date such as 31/01/2020 settles the order of all."""
    orders = (settings.date_order,) if settings.date_order else ORDERS
    days_of = cache(partial(_days, orders=orders, first_year=settings.first_year))
    codes, tables = [], []
    for column in columns:
        written = column.text.dictionary_encode()
        dates = pc.replace_substring_regex(written.dictionary, _TIME_OF_DAY, "").dictionary_encode()
        days = [days_of(text) for text in [*ascii_digits(dates.dictionary).to_pylist(), ""]]
        codes.append(np.asarray(pc.fill_null(dates.indices.take(written.indices), MISSING)))
        tables.append(np.array(days, dtype=np.float64))
    pooled = np.concatenate(tables)
    failures = np.isnan(pooled).sum(axis=0)
    best = np.flatnonzero(failures == failures.min())
    differing = [np.ptp(table[:, best], axis=1) > 0 for table in tables]
    return Dates(
        [table[code, best[0]] for table, code in zip(tables, codes, strict=True)],
        [differs[code] for differs, code in zip(differing, codes, strict=True)],
        settings.date_order or (orders[best[0]] if len(best) == 1 else None),
    )


def _days(text: str, orders: Sequence[DateOrder], first_year: int) -> list[int | None]:
    """The day that a spelling means under each order."""
    if number := re.fullmatch(r"(\d{4,8})(?:[.,]\d+)?", text, re.ASCII):
        return [_from_number(number[1], order) for order in orders]
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text[:40].lower())
    if not (found := _THREE_PARTS.fullmatch(plain)):
        return [None] * len(orders)
    parts = found.groups()
    # With a month's name, only a declared order can put a year of two digits first.
    forced: DateOrder | None = None
    if parts[0].isalpha():
        forced = "mdy"
    elif len(parts[0]) == 4:
        forced = "ymd"
    elif parts[1].isalpha() and (len(parts[2]) == 4 or tuple(orders) != ("ymd",)):
        forced = "dmy"
    return [_from_parts(parts, forced or order, first_year) for order in orders]


def _from_number(digits: str, order: DateOrder) -> int | None:
    if len(digits) == 8:
        year_first = _from_parts((digits[:4], digits[4:6], digits[6:]), "ymd", 0)
        return year_first or _from_parts((digits[:2], digits[2:4], digits[4:]), order, 0)
    return _EXCEL_DAY_ZERO + int(digits) if int(digits) in _EXCEL_SERIALS else None


def _from_parts(parts: Sequence[str], order: DateOrder, first_year: int) -> int | None:
    day, month, year = parts[order.index("d")], parts[order.index("m")], parts[order.index("y")]
    try:
        full_year = first_year + (int(year) - first_year) % 100 if len(year) == 2 else int(year)
        found = date(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return found.toordinal() if found.year in YEARS else None
