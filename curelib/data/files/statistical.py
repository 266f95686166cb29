"""Stata, SPSS and SAS files, through ReadStat."""

import io
from collections.abc import Callable
from typing import Any

import pyreadstat

from curelib.base.limits import Limits
from curelib.data.files import layout
from curelib.data.files.unpack import check_unpacked
from curelib.data.report import FileFormat, Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import spell
from curelib.spec.reading import ReadSettings


def read(content: bytes, kind: FileFormat, settings: ReadSettings, limits: Limits) -> Sheet:
    """Coded columns keep their codes; the labels travel beside them."""
    reader = _reader(content, kind)
    encoding, assumed = settings.encoding, False
    _, header = reader(io.BytesIO(content), metadataonly=True, encoding=encoding or "ISO-8859-1")
    columns, row_bytes = header.number_columns, sum(header.variable_storage_width.values())
    layout.check_size(header.number_rows or 0, columns, limits)
    check_unpacked((header.number_rows or 0) * row_bytes, limits)
    # A header need not give the number of rows, so stop just past the most that are allowed.
    most = min(
        limits.rows, limits.cells // max(columns, 1), limits.unpacked_bytes // max(row_bytes, 1)
    )
    try:
        frame, header = reader(io.BytesIO(content), row_limit=most + 1, encoding=encoding)
    except UnicodeError:
        encoding, assumed = "cp1252", True
        frame, header = reader(io.BytesIO(content), row_limit=most + 1, encoding=encoding)
    check_unpacked(len(frame) * row_bytes, limits)
    labels = {
        name: {spell(code): spell(label) for code, label in own.items()}
        for name, own in header.variable_value_labels.items()
    }
    reading = Reading(
        format=kind, encoding=encoding or header.file_encoding, encoding_assumed=assumed
    )
    return Sheet.of_frame(frame, reading, labels)


def _reader(content: bytes, kind: FileFormat) -> Callable[..., tuple[Any, Any]]:
    if kind == "stata":
        return pyreadstat.read_dta
    if kind == "spss":
        return pyreadstat.read_sav
    return pyreadstat.read_xport if content.startswith(b"HEADER") else pyreadstat.read_sas7bdat
