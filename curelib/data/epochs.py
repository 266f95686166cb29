"""Dates that are stored as bare numbers. Each program counts from its own day zero."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.spec.reading import DateEpoch, ReadSettings

Doubt = Literal["assumed_excel", "unknown"]

YEARS = range(1850, 2200)  # placeholders such as 9999-12-31 are not dates
SECONDS_A_DAY = 86_400
DAY_ZERO: dict[DateEpoch, int] = {
    "excel": date(1899, 12, 30).toordinal(),
    "excel_1904": date(1904, 1, 1).toordinal(),
    "sas": date(1960, 1, 1).toordinal(),
    "stata": date(1960, 1, 1).toordinal(),
    "spss": date(1582, 10, 14).toordinal(),
    "r": date(1970, 1, 1).toordinal(),
}
# For a date with a time of day, these programs count seconds or milliseconds.
TICKS_A_DAY: dict[DateEpoch, int] = {
    **{"sas": SECONDS_A_DAY, "spss": SECONDS_A_DAY, "r": SECONDS_A_DAY},
    "stata": 1000 * SECONDS_A_DAY,
}

_FEWEST_DAYS = 3654  # a number under ten years of days is more likely a duration or a year
_MOST_DAYS = 73_050  # the end of 2099 in Excel
_ONLY_EXCEL = 32_873  # 1990 in Excel, but 2050 or later in SAS, Stata and R
_FEWEST_TICKS = 1e8  # larger than any count of days, and than any date written as 20200131


def as_days(
    columns: Sequence[Floats], settings: ReadSettings, file_epoch: DateEpoch | None
) -> tuple[list[Floats], Doubt | None]:
    """Columns of bare numbers as ordinal days, and what is in doubt about their epoch."""
    pooled = np.concatenate(columns)
    if not len(pooled := pooled[np.isfinite(pooled)]):
        return list(columns), None
    epoch, doubt = _choose(pooled, settings.date_epoch, file_epoch)
    return [_from_epoch(counts, epoch) for counts in columns], doubt


def _choose(
    counts: Floats, declared: DateEpoch | None, file_epoch: DateEpoch | None
) -> tuple[DateEpoch, Doubt | None]:
    if declared:
        return declared, None
    if file_epoch in ("excel", "excel_1904"):
        return file_epoch, None
    typical = np.median(counts)
    if _ONLY_EXCEL <= typical <= _MOST_DAYS:  # such numbers were imported from a spreadsheet
        return "excel", "assumed_excel"
    if file_epoch and (file_epoch != "spss" or typical > _FEWEST_TICKS):
        return file_epoch, None
    return "excel", "unknown"


def _from_epoch(counts: Floats, epoch: DateEpoch) -> Floats:
    if epoch not in TICKS_A_DAY:
        counts = np.where((counts >= _FEWEST_DAYS) & (counts <= _MOST_DAYS), counts, np.nan)
    elif (np.abs(counts) > _FEWEST_TICKS).any():
        counts = np.where(np.abs(counts) > _FEWEST_TICKS, counts, np.nan) / TICKS_A_DAY[epoch]
    elif not (np.abs(counts) >= _FEWEST_DAYS).any():
        return np.full(len(counts), np.nan)
    days = DAY_ZERO[epoch] + np.floor(counts)
    first, last = (date(year, 1, 1).toordinal() for year in (YEARS.start, YEARS.stop))
    return np.where((days >= first) & (days < last), days, np.nan)


def date_column(days: Floats, epoch: DateEpoch) -> pd.Series:
    """Days from an epoch as a column of dates.

    A value that no calendar holds makes the column text, so it is a problem only where it is used.
    """
    ordinals = DAY_ZERO[epoch] + np.floor(days)
    is_odd = (ordinals < 1) | (ordinals > date.max.toordinal())
    dates = pd.Series((np.where(is_odd, np.nan, ordinals) - DAY_ZERO["r"]).astype("datetime64[D]"))
    return dates.astype("str").mask(is_odd, "beyond the calendar") if is_odd.any() else dates
