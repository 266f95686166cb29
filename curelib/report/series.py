"""A result's tidy table, taken apart into the curves that it holds."""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats
from curelib.result.document import Cell, Table


@dataclass(frozen=True)
class Series:
    """One curve of a table: the rows that agree in all the text columns, in order of time."""

    key: dict[str, str]
    rows: list[dict[str, Cell]]

    def __getitem__(self, column: str) -> Floats:
        """A column's values, with NaN where there is none."""
        return np.array([row.get(column) for row in self.rows], dtype=float)

    @property
    def group(self) -> str:
        return self.key.get("group", "")

    @property
    def subject(self) -> str:
        """What the curve is of: a state or a transition."""
        parts = [value for column, value in self.key.items() if column != "group"]
        return ("->" if {"from", "to"} <= set(self.key) else ", ").join(parts)


def series_of(table: Table) -> list[Series]:
    """The curves in a table. There are none unless it has a `time` column."""
    if "time" not in table.columns:
        return []
    curves: dict[tuple[tuple[str, str], ...], list[dict[str, Cell]]] = {}
    for values in table.rows:
        row = dict(zip(table.columns, values, strict=True))
        key = tuple((name, value) for name, value in row.items() if isinstance(value, str))
        if row["time"] is not None:
            curves.setdefault(key, []).append(row)
    return [
        Series(dict(key), sorted(rows, key=lambda row: float(row["time"] or 0)))
        for key, rows in curves.items()
    ]
