"""The one tolerance within which two times are the same time."""

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats

TIE_TOLERANCE = 1e-9  # relative, so that the unit of time changes nothing


def merge_ties(*times: Floats) -> list[Floats]:
    """The arrays, with times that differ only by rounding replaced by the smallest of them.

    The tolerance is relative to the time, or to the median time if that is larger, so that a
    rounding error just above zero is zero. NaN stays NaN.
    """
    distinct = _distinct(times)
    scale = np.maximum(distinct[1:], distinct[len(distinct) // 2])
    is_repeat = np.concatenate([[False], np.diff(distinct) <= TIE_TOLERANCE * scale])
    if not is_repeat.any():
        return list(times)
    leader = np.maximum.accumulate(np.where(is_repeat, 0.0, distinct))
    repeats, replacements = pd.Index(distinct[is_repeat]), leader[is_repeat]
    merged = []
    for values in times:
        position = repeats.get_indexer(pd.Index(values))  # hashing is quicker than searching
        merged.append(np.where(position >= 0, replacements[position], values))
    return merged


def reset_clock(entry: Floats, exit: Floats, arrival: Floats) -> tuple[Floats, Floats]:
    """Entry and exit as time since arrival, with rounding errors from the subtraction merged."""
    start, stop = entry - arrival, exit - arrival
    merged_start, merged_stop = merge_ties(start, stop)
    keeps_length = merged_start < merged_stop  # a shifted stay may be shorter than the tolerance
    return np.where(keeps_length, merged_start, start), np.where(keeps_length, merged_stop, stop)


def smallest_gap(*times: Floats) -> float:
    """The smallest gap between distinct times, counting 0 as a time; 1 if all are zero."""
    gaps = np.diff(_distinct(times))
    return float(gaps.min()) if len(gaps) else 1.0


def _distinct(times: tuple[Floats, ...]) -> Floats:
    pooled: Floats = np.concatenate([[0.0], *(values[values > 0] for values in times)])
    pooled.sort()
    is_new: Bools = np.append(True, pooled[1:] != pooled[:-1])
    return pooled[is_new]
