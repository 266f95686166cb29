"""Bounds on the size of an analysis, set above what a national registry brings."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    """Input past any of these is refused before the work it would cause is done."""

    bytes: int = 2**30  # of a file as it is stored
    unpacked_bytes: int = 2**31  # of what a compressed file or workbook holds
    rows: int = 20_000_000
    columns: int = 2_000
    cells: int = 300_000_000  # rows x columns
    states: int = 100
    terms: int = 500  # columns of one formula's design matrix


DEFAULT_LIMITS = Limits()
