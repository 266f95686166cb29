"""Reads a table from a file or a data frame, for uploads, the command line and the library."""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from curelib.base.errors import InputError
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.data.cells import factorize
from curelib.data.files import layout, text
from curelib.data.files.unpack import unpack
from curelib.data.files.unsupported import refuse_if_unsupported
from curelib.data.report import FileFormat, Reading
from curelib.data.sheet import Sheet, index_as_columns
from curelib.spec.reading import ReadSettings

Source = pd.DataFrame | str | os.PathLike[str] | bytes

_SIGNATURES: dict[FileFormat, bytes] = {
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "spss": rb"\$FL[23]",
    "sas": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
    "parquet": rb"PAR1\x15",
    "r": rb"(RD[XAB][23]\n)?(X\n\x00\x00\x00[\x02\x03]|A\n[23]\n\d{6}\n)",
}
_FORMAT_NAMES = {"spss": "SPSS", "sas": "SAS"}


def read_table(
    source: Source, settings: ReadSettings | None = None, *, limits: Limits = DEFAULT_LIMITS
) -> Sheet:
    """Read a data frame, a path or a file's bytes. The content tells the format, not the name."""
    if isinstance(source, pd.DataFrame):
        layout.check_size(*source.shape, limits)
        sheet = _from_frame(source)
    else:
        content = file_content(source, limits)
        sheet = _from_bytes(content, settings or ReadSettings(), limits)
        sheet = replace(sheet, sha256=hashlib.sha256(content).hexdigest())
        layout.check_size(*sheet.frame.shape, limits)
    if sheet.frame.empty:
        raise InputError("The table has no data rows. Check that the export finished.")
    return sheet


def file_content(source: object, limits: Limits) -> bytes:
    """The bytes at a path, or the bytes given."""
    if isinstance(source, str | os.PathLike):
        try:
            with Path(source).expanduser().open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                _check_bytes(size, limits)
                source = file.read(size or limits.bytes + 1)  # a pipe has no size
        except OSError as error:
            raise InputError(f"Cannot read {source!s}: {error.strerror}. Check the path.") from None
    if not isinstance(source, bytes):
        kind = type(source).__name__
        raise InputError(f"The data must be a pandas data frame or a path, not a {kind}.")
    _check_bytes(len(source), limits)
    return source


def _check_bytes(size: int, limits: Limits) -> None:
    if size > limits.bytes:
        raise InputError(
            f"The file is larger than the limit of {limits.bytes:,} bytes. Compress it with gzip, "
            "or remove the columns that the analysis does not need."
        )


def _from_bytes(content: bytes, settings: ReadSettings, limits: Limits) -> Sheet:
    with _damage_reported("compressed"):
        content, compression = unpack(content, limits)
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, content)), None)
    if kind is None:
        refuse_if_unsupported(content)
        sheet = text.read(content, settings, limits)
    else:
        with _damage_reported(_FORMAT_NAMES.get(kind, kind.capitalize())):
            sheet = _from_binary(content, kind, settings, limits)
    return replace(sheet, reading=sheet.reading.model_copy(update={"compression": compression}))


def _from_binary(content: bytes, kind: FileFormat, settings: ReadSettings, limits: Limits) -> Sheet:
    """Each reader is imported when it is needed, as together they take a second to load."""
    if kind == "excel":
        from curelib.data.files import workbook

        return workbook.read(content, settings, limits)
    if kind == "parquet":
        from curelib.data.files import parquet

        return parquet.read(content, limits)
    if kind == "r":
        from curelib.data.files import r_data

        return r_data.read(content, settings, limits)
    from curelib.data.files import statistical

    return statistical.read(content, kind, settings, limits)


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    """On a damaged file the libraries raise errors of every type, and Rust code panics."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"The {kind} file cannot be read ({str(error)[:200]}). It may be cut short, damaged or "
            "locked with a password: save it again, or export it as CSV."
        ) from None


def _from_frame(frame: pd.DataFrame) -> Sheet:
    frame = index_as_columns(frame)
    return replace(Sheet.of_frame(frame, Reading(format="data_frame")), sha256=_hash(frame))


def _hash(frame: pd.DataFrame) -> str:
    digest = hashlib.sha256()
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values, spellings = column.to_numpy(), []
        else:
            values, seen = factorize(column)
            spellings = list(map(str, seen))
        digest.update(json.dumps([str(name), str(column.dtype), len(column), spellings]).encode())
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()
