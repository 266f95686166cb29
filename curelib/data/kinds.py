"""What a column holds, judged by most of its cells. The other cells are then errors."""

from typing import Literal

import numpy as np

from curelib.data.cells import Cells
from curelib.data.dates import parse_dates
from curelib.data.numbers import is_number
from curelib.spec.reading import ReadSettings

Kind = Literal["number", "date", "text", "empty"]


def kind_of(cells: Cells) -> Kind:
    if not cells.present.any():
        return "empty"
    if holds_numbers(cells):
        return "number"
    return "date" if holds_dates(cells) else "text"


def holds_numbers(cells: Cells) -> bool:
    if cells.is_typed_number:
        return True
    sample = _sample(cells, 500).text.drop_null()
    return bool(2 * is_number(sample).sum() >= len(sample))


def holds_dates(cells: Cells) -> bool:
    sample = _sample(cells, 100)
    days = parse_dates([sample], ReadSettings()).days[0]
    return bool(2 * np.isfinite(days).sum() > sample.present.sum())


def _sample(cells: Cells, size: int) -> Cells:
    """About `size` evenly spaced cells. In a mostly empty column, only filled cells are taken."""
    length = len(cells.series)
    sample = cells.at(np.arange(0, length, length // size + 1))
    if sample.present.sum() >= size / 10:
        return sample
    rows = np.flatnonzero(cells.present)
    return cells.at(rows[:: len(rows) // size + 1])
