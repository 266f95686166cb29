"""Array types, and operations on parallel arrays that are sorted into runs."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

FEW_TIMES = 1000  # searching among so few is quicker than sorting

Arrays = TypeVar("Arrays")
Scalar = TypeVar("Scalar", bound=np.generic)


def sums_by(index: Ints, values: Floats, size: int) -> Floats:
    """Entry k is the sum of the values whose index is k."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def total_before(times: Floats, moments: Floats, weights: Floats | None = None) -> Floats:
    """For each of the sorted `times`, the total weight of the `moments` strictly before it."""
    if weights is None or (weights == 1).all():  # sorting alone is several times quicker
        return np.searchsorted(np.sort(moments), times).astype(float)
    if len(times) <= FEW_TIMES:
        next_time = np.searchsorted(times, moments, "right")
        return sums_by(next_time, weights, len(times) + 1).cumsum()[:-1]
    order = np.argsort(moments)
    return np.append(0.0, weights[order].cumsum())[np.searchsorted(moments[order], times)]


def is_every_position(index: Ints, size: int) -> bool:
    """Whether `index` is 0, 1, ..., `size` - 1, given that it lies in that range."""
    return len(index) == size and bool((index[1:] > index[:-1]).all())


def select(arrays: Arrays, chosen: Bools | Ints) -> Arrays:
    """The chosen entries of a dataclass of parallel arrays."""
    if chosen.dtype == bool and chosen.all():
        return arrays
    table: Any = arrays
    chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    return type(arrays)(*(getattr(table, column.name)[chosen] for column in fields(table)))


def join(parts: list[Arrays]) -> Arrays:
    """Concatenate dataclasses of parallel arrays, field by field."""
    if len(parts) == 1:
        return parts[0]
    first: Any = parts[0]
    columns = ([getattr(part, column.name) for part in parts] for column in fields(first))
    return type(parts[0])(*map(np.concatenate, columns))


def order_by(keys: Iterable[NDArray[Any]], size: int) -> Ints:
    """The stable order by the first key, then the next; several times quicker than `np.lexsort`."""
    code, span = np.zeros(size, np.int64), 1
    for key in keys:
        distinct, rank = np.unique(key, return_inverse=True)
        if span * len(distinct) > 2**62:
            code, span = np.unique(code, return_inverse=True)[1], size
        code, span = code * len(distinct) + rank, span * len(distinct)
        if len(distinct) == size:  # no tie is left for a later key
            break
    return np.argsort(code, kind="stable")


def starts(*keys: Ints | Floats) -> Bools:
    """Where a run of equal keys begins."""
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def ends(key: Ints) -> Bools:
    """Where a run of equal keys ends."""
    return np.roll(starts(key), -1)


def previous(values: NDArray[Scalar]) -> NDArray[Scalar]:
    """Each entry's predecessor. The first gets the last, so mask it with `starts`."""
    return np.roll(values, 1)


def latest(marked: Bools) -> Ints:
    """For each position, the index of the last marked position at or before it."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
