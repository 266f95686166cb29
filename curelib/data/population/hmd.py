"""The text files of the Human Mortality Database: a title line, then columns set off by spaces."""

import codecs
import re

import numpy as np
import pandas as pd

from curelib.base.errors import InputError, Problem
from curelib.data.report import Reading
from curelib.data.sheet import Sheet

_HEADER = re.compile(r"[ \t]*Year[ \t]+Age[ \t]+(mx[ \t]+qx|Female[ \t]+Male)\b")
_SEX = re.compile(r"\b(female|male|total)s?\b", re.IGNORECASE)
_HEAD_BYTES = 2000


def is_hmd(content: bytes) -> bool:
    """Whether a file has the database's header, beneath a title."""
    return any(map(_HEADER.match, _lines(content[:_HEAD_BYTES])[1:5]))


def read_hmd(content: bytes) -> Sheet:
    """The columns sex, year, age and mx, from one file or from several joined end to end."""
    rows: list[tuple[int, str, str, str, str]] = []
    title, width = "", 0
    columns: dict[str, int] = {}  # for each sex, the position of its death rate
    for number, line in enumerate(_lines(content), start=1):
        cells = line.split()
        if _HEADER.match(line):
            columns, width = _rate_columns(title, cells), len(cells)
        elif cells and not cells[0][0].isdigit():
            title = line
        elif cells and len(cells) != width:
            message = f"Row {number} has {len(cells)} values, not {width}. Download the file again."
            raise InputError(Problem(message, row=number))
        elif cells:
            rows += [(number, sex, cells[0], cells[1], cells[at]) for sex, at in columns.items()]
    if not rows:
        raise InputError("The file has no rows beneath its header. Download it again.")
    frame = pd.DataFrame(rows, columns=["row", "sex", "year", "age", "mx"])
    return Sheet(frame.iloc[:, 1:], frame["row"].to_numpy(np.intp), Reading(format="text"))


def _lines(content: bytes) -> list[str]:
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()


def _rate_columns(title: str, header: list[str]) -> dict[str, int]:
    if "cohort" in title.lower():
        raise InputError(
            "This is a cohort table, whose years are years of birth. Use the period tables, such "
            "as fltper_1x1.txt and mltper_1x1.txt."
        )
    if "mx" in header:
        if not (sex := _SEX.search(title)):
            raise InputError("The title line does not name the sex. Use the file as it came.")
        return {sex[1].lower(): header.index("mx")}
    if "rate" not in title.lower():
        raise InputError("This file holds counts. Use the life tables, or the rates in Mx_1x1.txt.")
    return {name.lower(): at for at, name in enumerate(header) if at > 1}
