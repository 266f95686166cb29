"""Calendar dates as day numbers. The order of day and month is deduced or asked, never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache, partial
from typing import get_args

import numpy as np
import pyarrow.compute as pc

from curelib.base.arrays import Bools, Floats, Ints
from curelib.data import epochs
from curelib.data.cells import MISSING, Cells
from curelib.data.numbers import ascii_digits
from curelib.spec.reading import DateEpoch, DateOrder, ReadSettings

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)

_COMPACT = re.compile(r"(\d{8})(?:[.,]\d+)?", re.ASCII)  # as in 20200131
_BARE_NUMBER = re.compile(r"-?\d{1,15}(?:[.,]\d+)?", re.ASCII)
_YEAR_LAST = re.compile(r"\d\d?[-/. ]+\d\d?[-/. ]+(\d\d|\d{4})\.?", re.ASCII)
# 2020-01, 202001 and 20200199, where registries write an unknown day as 99 or 00; or 01/2020.
_YEAR_MONTH = re.compile(r"((?:18|19|2\d)\d\d)(?:[-/.]?(\d\d)(?:[-/.]?(?:99|00|xx|unk?))?)", re.I)
_MONTH_YEAR = re.compile(
    r"(?:(?:99|00|xx|unk?)[-/. ]?)?(\d\d?(?=\D)|[a-z]{3,9})[-/. ]?(\d{4})", re.I
)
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
    """Several columns of dates. Each list has an entry for each column."""

    days: list[Floats]  # NaN where a cell is missing or is not a date
    ambiguous: list[Bools]  # cells whose day depends on an order that is not settled
    order: DateOrder | None  # None where no cell depends on it
    bare: list[Bools]  # cells that were read as a count of days from some epoch
    epoch_doubt: epochs.Doubt | None
    half_converted: list[bool]
    dayless: list[Bools]  # cells with only a year and a month; see `ReadSettings.partial_dates`


@dataclass(frozen=True)
class _Spellings:
    """The distinct spellings of a column. The last is empty, and stands for a missing cell."""

    of_cell: Ints
    texts: list[str]
    counts: Floats  # the value of each spelling that is a bare number, and NaN for the others
    mid_months: Floats  # the 15th of the month, for each spelling that has no day

    @classmethod
    def of(cls, column: Cells) -> "_Spellings":
        written = column.text.dictionary_encode()
        dates = pc.replace_substring_regex(written.dictionary, _TIME_OF_DAY, "").dictionary_encode()
        texts = [*ascii_digits(dates.dictionary).to_pylist(), ""]
        counts = [
            float(text.replace(",", "."))
            if _BARE_NUMBER.fullmatch(text) and not _COMPACT.fullmatch(text)
            else np.nan
            for text in texts
        ]
        of_cell = np.asarray(pc.fill_null(dates.indices.take(written.indices), MISSING))
        mid_months = np.array(list(map(_mid_month, texts)), dtype=np.float64)
        return cls(of_cell, texts, np.where(np.isnan(mid_months), counts, np.nan), mid_months)


def parse_dates(
    columns: Sequence[Cells], settings: ReadSettings, file_epoch: DateEpoch | None = None
) -> Dates:
    """Read the columns together, since one date such as 31/01/2020 settles the order of all."""
    orders = (settings.date_order,) if settings.date_order else ORDERS
    days_of = cache(partial(_days, orders=orders, first_year=settings.first_year))
    spellings = [_Spellings.of(column) for column in columns]
    tables = [np.array(list(map(days_of, own.texts)), dtype=np.float64) for own in spellings]
    failures = np.isnan(np.concatenate(tables)).sum(axis=0)
    best = np.flatnonzero(failures == failures.min())
    mid_months = [own.mid_months for own in spellings]
    has_written_dates = any(np.isfinite(own).any() for own in [*tables, *mid_months])
    counted, doubt = epochs.as_days([own.counts for own in spellings], settings, file_epoch)
    days = [np.fmax(table[:, best[0]], own) for table, own in zip(tables, counted, strict=True)]

    dayless = [np.isnan(own) & np.isfinite(mid) for own, mid in zip(days, mid_months, strict=True)]
    half_converted = _half_converted(spellings, days)
    if settings.partial_dates == "mid_month":
        days = list(map(np.where, dayless, mid_months, days))

    def by_cell(values: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [value[own.of_cell] for value, own in zip(values, spellings, strict=True)]

    return Dates(
        days=by_cell(days),
        ambiguous=by_cell([np.ptp(table[:, best], axis=1) > 0 for table in tables]),
        order=settings.date_order or (orders[best[0]] if len(best) == 1 else None),
        bare=by_cell([np.isfinite(own) for own in counted]),
        # If every date is a bare number, the epoch cancels out of the differences.
        epoch_doubt=doubt if has_written_dates else None,
        half_converted=half_converted,
        dayless=by_cell(dayless),
    )


def _half_converted(spellings: Sequence[_Spellings], days: Sequence[Floats]) -> list[bool]:
    """Find columns that a spreadsheet opened with day and month the wrong way round.

    It converts, wrongly, each date whose day could be a month, and leaves the others as text. So
    no converted date has a day above 12, and no date left as text has a day below 13.
    """
    fitting = np.zeros((len(spellings), 2), dtype=np.intp)  # converted dates, and dates as text
    for column, (own, ordinals) in enumerate(zip(spellings, days, strict=True)):
        known = np.flatnonzero(np.isfinite(ordinals))
        is_text = [bool(_YEAR_LAST.fullmatch(own.texts[at])) for at in known]
        if is_text == [date.fromordinal(int(ordinals[at])).day > 12 for at in known]:
            fitting[column] = is_text.count(False), is_text.count(True)
    converted, left_as_text = fitting.sum(axis=0)
    chance = (12 / 30) ** converted * (18 / 30) ** left_as_text
    return [bool(left_as_text and chance < 0.05 and count) for count in fitting[:, 0]]


def _days(text: str, orders: Sequence[DateOrder], first_year: int) -> list[int | None]:
    """The day that a written date means under each order."""
    if compact := _COMPACT.fullmatch(text):
        return [_from_compact(compact[1], order) for order in orders]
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


def _mid_month(text: str) -> int | None:
    if found := _YEAR_MONTH.fullmatch(text):
        return _from_parts((found[1], found[2], "15"), "ymd", 0)
    if found := _MONTH_YEAR.fullmatch(text):
        return _from_parts((found[2], found[1].lower(), "15"), "ymd", 0)
    return None


def _from_compact(digits: str, order: DateOrder) -> int | None:
    year_first = _from_parts((digits[:4], digits[4:6], digits[6:]), "ymd", 0)
    return year_first or _from_parts((digits[:2], digits[2:4], digits[4:]), order, 0)


def _from_parts(parts: Sequence[str], order: DateOrder, first_year: int) -> int | None:
    day, month, year = parts[order.index("d")], parts[order.index("m")], parts[order.index("y")]
    try:
        full_year = first_year + (int(year) - first_year) % 100 if len(year) == 2 else int(year)
        found = date(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day))
    except ValueError:
        return None
    return found.toordinal() if found.year in epochs.YEARS else None
