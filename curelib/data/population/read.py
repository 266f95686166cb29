"""Reads a life table from a data frame, a file, or the Human Mortality Database's pair of files."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from curelib.base.errors import InputError
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.data.population.grid import MAX_CELLS, life_table_of
from curelib.data.population.hmd import is_hmd, read_hmd
from curelib.data.population.life_table import LifeTable
from curelib.data.population.rows import read_rows
from curelib.data.read import Source, file_content, read_table
from curelib.data.sheet import Sheet

LifeTableSource = Source | Sequence[Source] | LifeTable

FIELD = "life_table"
MAX_BYTES = 2**26
MAX_HMD_BYTES = 2**24


def read_life_table(source: LifeTableSource, limits: Limits = DEFAULT_LIMITS) -> LifeTable:
    """Read and check a life table. The layouts are in docs/methods/net-survival.md.

    Examples
    --------
    >>> popmort = pd.DataFrame({"_age": [60, 61], "_year": 2000, "prob": [0.99, 0.98]})
    >>> read_life_table(popmort).hazard.round(4).tolist()
    [[[0.0101, 0.0202]]]
    """
    if isinstance(source, LifeTable):
        return source
    limits = replace(limits, bytes=min(limits.bytes, MAX_BYTES), rows=min(limits.rows, MAX_CELLS))
    try:
        sheet = _sheet(source, limits)
        return life_table_of(read_rows(sheet), sheet.sha256)
    except InputError as error:
        raise InputError(
            replace(problem, message=f"{FIELD}: {problem.message}", field=FIELD)
            for problem in error.problems
        ) from None


def joined_files(sources: Sequence[Source], limits: Limits = DEFAULT_LIMITS) -> bytes:
    """The content of one file, or of the Human Mortality Database's files end to end."""
    contents = [file_content(source, limits) for source in sources]
    if len(contents) != 1 and not (contents and all(map(is_hmd, contents))):
        raise InputError(
            "Only the Human Mortality Database's text files can be given together, one for each "
            "sex. Put any other life table in one file, with a column for the sex."
        )
    ended = (each if each.endswith(b"\n") else each + b"\n" for each in contents[:-1])
    return b"".join([*ended, contents[-1]])


def _sheet(source: Source | Sequence[Source], limits: Limits) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return read_table(source, limits=limits)
    is_several = isinstance(source, list | tuple)
    content = joined_files(source if is_several else [source], limits)  # type: ignore[arg-type, list-item]
    if not is_hmd(content):
        return read_table(content, limits=limits)
    if len(content) > MAX_HMD_BYTES:
        raise InputError(f"The files are over {MAX_HMD_BYTES:,} bytes. Give one country's tables.")
    return replace(read_hmd(content), sha256=hashlib.sha256(content).hexdigest())
