"""Reads the time columns of a model, whether they hold durations or calendar dates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
from pandas.api.types import is_timedelta64_dtype

from curelib.base.arrays import Bools, Floats
from curelib.base.listing import listing
from curelib.data.cells import Cells, numeric_codes
from curelib.data.dates import DAYS_IN, Dates, parse_dates
from curelib.data.fields import DECLARE_MISSING, Fields
from curelib.data.ties import merge_ties

_LONGEST_LIFE = 120  # years
_LONG_FOLLOW_UP = 55  # years; a wrong epoch adds 56 or more
_SET_EPOCH = 'Set `data.date_epoch` to "excel", "excel_1904", "sas", "stata", "spss" or "r"'


def read_times(fields: Fields, columns: Mapping[str, Cells]) -> dict[str, Floats]:
    """All the time columns of a format, from time 0 and with ties merged. NaN is missing."""
    cells = list(columns.values())
    if fields.spec.origin:
        times = _since_origin(fields, fields.column("data.origin", fields.spec.origin), cells)
    else:
        times = [_durations(fields, column) for column in cells]
    if fields.spec.origin or fields.spec.unit:
        _warn_if_implausible(fields, cells, times)
    return dict(zip(columns, merge_ties(*times), strict=True))


def _durations(fields: Fields, column: Cells) -> Floats:
    values = fields.numbers(
        column, f"If times are dates, name the date of time 0 in `data.origin`. {DECLARE_MISSING}"
    )
    fields.reject(
        values < 0,
        column,
        lambda row: f"the time {column.shown(row)} is negative. Correct it. {DECLARE_MISSING}",
    )
    if isinstance(fields.spec.missing_values, tuple):
        _refuse_codes_that_are_times(fields, column)
    if is_timedelta64_dtype(column.series.dtype):  # typed durations were read as days
        values = values / DAYS_IN[fields.spec.unit or "days"]
    return np.where(values < 0, np.nan, values)


def _refuse_codes_that_are_times(fields: Fields, column: Cells) -> None:
    codes = [code for code in numeric_codes(column.missing_codes) if code >= 0]
    if codes and not column.present.all():
        fields.reject_first(
            np.isin(replace(column, missing_codes=()).numbers, codes),
            column,
            lambda row: (
                f"{column.shown(row)} may be a time or the code for a missing value. Give "
                '`data.missing_values` by column, as in {"age": [99]}.'
            ),
        )


def _since_origin(fields: Fields, origin: Cells, columns: list[Cells]) -> list[Floats]:
    dated = [origin, *columns]
    dates = parse_dates(dated, fields.spec, fields.sheet.epoch)
    fields.date_order = dates.order
    order = f" in the order {dates.order}" if dates.order else ""
    _settle_dayless(fields, dated, dates)
    for column, days, ambiguous in zip(dated, dates.days, dates.ambiguous, strict=True):
        _check_dates(fields, column, days, ambiguous, order)
    fields.require_outcome(origin, "date of time 0")
    _warn_of_conversions(fields, dated, dates)
    is_unsettled = any(ambiguous.any() for ambiguous in dates.ambiguous)
    if dates.epoch_doubt == "unknown":
        for column, bare in zip(dated, dates.bare, strict=True):
            _ask_for_epoch(fields, column, bare)
            is_unsettled |= bool(bare.any())
    if is_unsettled:
        fields.flawed[:] = True
        return [np.zeros(fields.size) for _ in columns]
    unit = DAYS_IN[fields.spec.unit or "days"]
    return [
        _after_origin(fields, column, origin, (days - dates.days[0]) / unit)
        for column, days in zip(columns, dates.days[1:], strict=True)
    ]


def _settle_dayless(fields: Fields, columns: Sequence[Cells], dates: Dates) -> None:
    """Apply `data.partial_dates`. The first column is the origin."""
    if fields.spec.partial_dates == "error":
        for column, dayless in zip(columns, dates.dayless, strict=True):
            _ask_for_day(fields, column, dayless)
    elif count := sum(int(dayless.sum()) for dayless in dates.dayless):
        fields.warn(
            "partial_dates",
            f"Dates without a day ({count:,} in all) were read as the 15th of their month, so "
            "times may be out by up to a month.",
        )
        origin = dates.days[0]
        for days, dayless in zip(dates.days[1:], dates.dayless[1:], strict=True):
            # Within one month, only the assumed day can have put a date before the origin.
            for row in np.flatnonzero((dayless | dates.dayless[0]) & (days < origin)):
                own, start = (date.fromordinal(int(day[row])) for day in (days, origin))
                if (own.year, own.month) == (start.year, start.month):
                    days[row] = origin[row]


def _ask_for_day(fields: Fields, column: Cells, dayless: Bools) -> None:
    fields.reject_first(
        dayless,
        column,
        lambda row: (
            f"{column.shown(row)} is not a date, as it has no day. To read such dates as the 15th, "
            'set `data.partial_dates` to "mid_month".'
        ),
    )


def _check_dates(fields: Fields, column: Cells, days: Floats, ambiguous: Bools, order: str) -> None:
    fields.reject_first(
        ambiguous,
        column,
        lambda row: (
            f"no date in the file shows which part of {column.shown(row)} is the day and "
            'which the month. Set `data.date_order` to "dmy", "mdy" or "ymd".'
        ),
    )
    fields.reject(
        column.present & np.isnan(days),
        column,
        lambda row: (
            f"{column.shown(row)} is not a date{order}. With `data.origin`, every time is a "
            f"date such as 2020-01-31, in one `data.date_order`. {DECLARE_MISSING}"
        ),
    )


def _ask_for_epoch(fields: Fields, column: Cells, bare: Bools) -> None:
    fields.reject_first(
        bare,
        column,
        lambda row: (
            f"{column.shown(row)} is a bare number, and the file does not say from which day it "
            f"counts. {_SET_EPOCH}, for the program that wrote it."
        ),
    )


def _warn_of_conversions(fields: Fields, columns: Sequence[Cells], dates: Dates) -> None:
    if swapped := [own.name for own, it in zip(columns, dates.half_converted, strict=True) if it]:
        fields.warn(
            "dates_half_converted",
            f"A spreadsheet seems to have swapped day and month in part of {listing(swapped)}: "
            "no converted date has a day above 12, and every date left as text has. Export the "
            "dates again from their source, with the year first.",
        )
    bare = [own.name for own, cells in zip(columns, dates.bare, strict=True) if cells.any()]
    if bare and dates.epoch_doubt == "assumed_excel":
        fields.warn(
            "date_epoch_assumed",
            f"Bare numbers in {listing(bare)} were read as dates in Excel's 1900 system. "
            f"{_SET_EPOCH}, to confirm or change that.",
        )


def _after_origin(fields: Fields, column: Cells, origin: Cells, times: Floats) -> Floats:
    fields.reject(
        times < 0,
        column,
        lambda row: (
            f"{column.shown(row)} is before {origin.shown(row)} in {origin.name!r}, so the "
            "time is negative. Correct one date, or for two-digit years set `data.first_year`."
        ),
    )
    return np.where(times < 0, np.nan, times)


def _warn_if_implausible(fields: Fields, columns: Sequence[Cells], times: Sequence[Floats]) -> None:
    spec = fields.spec
    unit_in_years = DAYS_IN[spec.unit or "days"] / DAYS_IN["years"]

    def beyond(years: int) -> list[str]:
        pairs = zip(columns, times, strict=True)
        return [column.name for column, own in pairs if (own * unit_in_years > years).any()]

    if names := beyond(_LONGEST_LIFE):
        causes = "the dates" if spec.origin else "`data.unit`"
        fields.warn(
            "implausible_follow_up",
            f"Follow-up in {listing(names)} exceeds {_LONGEST_LIFE} years. Check {causes}, and add "
            "any placeholder to `data.missing_values`.",
            severity="serious",
        )
    elif spec.origin and (names := beyond(_LONG_FOLLOW_UP)):
        fields.warn(
            "implausible_follow_up",
            f"Follow-up in {listing(names)} exceeds {_LONG_FOLLOW_UP} years. Unless time 0 is "
            "birth, check the dates, `data.date_epoch` and `data.first_year`.",
        )
