"""Stata, SPSS and SAS files, through ReadStat."""

import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyreadstat
from pandas.api.types import is_numeric_dtype

from curelib.base.limits import Limits
from curelib.data.epochs import TICKS_A_DAY, date_column
from curelib.data.files import layout
from curelib.data.files.unpack import check_unpacked
from curelib.data.report import FileFormat, Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import spell
from curelib.spec.reading import DateEpoch, ReadSettings

_EPOCHS: dict[FileFormat, DateEpoch] = {"stata": "stata", "spss": "spss", "sas": "sas"}
# The display formats of dates that are stored as days, and of those stored as seconds or less.
# ReadStat converts only the commonest, and fails on a value beyond the calendar.
_DATE_FORMATS: dict[DateEpoch, tuple[str | None, str]] = {
    "stata": (r"%-?t?d.*", r"%-?t[cC].*"),
    "spss": (None, r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*"),
    "sas": (
        r"(?i)(DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|MINGUO|NENGO"
        r"|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEK(DAY|[UVW])"
        r"|(B|E|IS)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|H(EB)?DATE)[\d.]*",
        r"(?i)(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*"
        r"|(B|E|IS)8601(D[NTXZ]|LX)|[A-Z]{3}DFDT)[\d.]*",
    ),
}


def read(content: bytes, kind: FileFormat, settings: ReadSettings, limits: Limits) -> Sheet:
    """Coded columns keep their codes, and the sheet holds their value labels."""
    reader = _reader(content, kind)
    _, header = reader(io.BytesIO(content), metadataonly=True, encoding="ISO-8859-1")
    columns, row_bytes = header.number_columns, sum(header.variable_storage_width.values())
    layout.check_size(header.number_rows or 0, columns, limits)
    check_unpacked((header.number_rows or 0) * row_bytes, limits)
    # A header need not give the number of rows, so stop just past the most that are allowed.
    most = min(
        limits.rows, limits.cells // max(columns, 1), limits.unpacked_bytes // max(row_bytes, 1)
    )
    read_rows = partial(reader, row_limit=most + 1, disable_datetime_conversion=True)
    frame, header, encoding = _decoded(read_rows, content, settings.encoding)
    check_unpacked(len(frame) * row_bytes, limits)
    epoch = _EPOCHS[kind]
    for name, display in header.original_variable_types.items():
        if is_numeric_dtype(frame[name]) and (ticks := _ticks_a_day(epoch, display or "")):
            frame[name] = date_column(frame[name].to_numpy(dtype=float) / ticks, epoch)
    reading = Reading(
        format=kind,
        encoding=encoding or header.file_encoding,
        encoding_assumed=encoding != settings.encoding,
    )
    return replace(
        Sheet.of_frame(frame, reading),
        value_labels={
            name: {spell(code): spell(own[code]) for code in sorted(own, key=_code_order)}
            for name, own in header.variable_value_labels.items()
        },
        column_labels={name: own for name, own in header.column_names_to_labels.items() if own},
        epoch=epoch,
    )


def _decoded(
    read_rows: Callable[..., tuple[Any, Any]], content: bytes, declared: str | None
) -> tuple[Any, Any, str | None]:
    """The rows, the header and the encoding that read them. One odd byte must not stop the file."""
    for encoding in (declared, "cp1252"):
        with suppress(UnicodeError, pyreadstat.ReadstatError):
            return *read_rows(io.BytesIO(content), encoding=encoding), encoding
    return *read_rows(io.BytesIO(content), encoding="ISO-8859-1"), "ISO-8859-1"


def _code_order(code: float | str) -> tuple[bool, float | str]:
    return isinstance(code, str), code


def _ticks_a_day(epoch: DateEpoch, display: str) -> int | None:
    """How many stored units make a day, if the display format is that of a date."""
    in_days, in_ticks = _DATE_FORMATS[epoch]
    if re.fullmatch(in_ticks, display):
        return TICKS_A_DAY[epoch]
    return 1 if in_days and re.fullmatch(in_days, display) else None


def _reader(content: bytes, kind: FileFormat) -> Callable[..., tuple[Any, Any]]:
    if kind == "stata":
        return pyreadstat.read_dta
    if kind == "spss":
        return pyreadstat.read_sav
    return pyreadstat.read_xport if content.startswith(b"HEADER") else pyreadstat.read_sas7bdat
