"""The one reader behind uploads, the command line and the library."""

import hashlib
import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from curelib.data.cells import factorize
from curelib.data.files import layout, text
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.errors import InputError
from curelib.limits import DEFAULT_LIMITS, Limits
from curelib.spec.reading import ReadSettings

Source = pd.DataFrame | str | os.PathLike[str] | bytes


def read_table(
    source: Source, settings: ReadSettings | None = None, *, limits: Limits = DEFAULT_LIMITS
) -> Sheet:
    """Read a data frame, a path or a file's bytes. The content tells the format, not the name."""
    if isinstance(source, pd.DataFrame):
        layout.check_size(*source.shape, limits)
        sheet = _from_frame(source)
    else:
        content = _content(source, limits)
        sheet = _from_bytes(content, settings or ReadSettings(), limits)
        sheet = replace(sheet, sha256=hashlib.sha256(content).hexdigest())
        layout.check_size(*sheet.frame.shape, limits)
    if sheet.frame.empty:
        raise InputError("The table has no data rows. Check that the export finished.")
    return sheet


def _content(source: object, limits: Limits) -> bytes:
    if isinstance(source, str | os.PathLike):
        try:
            with Path(source).expanduser().open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                _check_bytes(size, limits)
                source = file.read(size or limits.bytes + 1)  # a pipe has no size
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error.strerror}. Check the path.") from None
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
    return text.read(content, settings, limits)


def _from_frame(frame: pd.DataFrame) -> Sheet:
    """A named index counts as a column, since it is often the id."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if named:
        frame = frame.reset_index(named)
    return Sheet(frame, np.arange(1, len(frame) + 1), Reading(format="data_frame"), _hash(frame))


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
