"""Which covariate values and times the data cover, so that a prediction can warn outside them."""

import math
from functools import cache

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.data.cohort import Cohort
from curelib.result.document import Estimates, TransitionSummary
from curelib.spec.graph import Graph

MAX_SPANS = 50  # for each transition; beyond that, the shortest gaps are closed
FEW_VALUES = 8  # a numeric covariate with at most so many is offered as a list
COMMON_VALUE = 5  # records; a rarer value could be known for one patient's


def covariate_ranges(covariates: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """The range of each numeric column, rounded outwards so that it gives no patient's value."""
    ranges = {}
    for name, column in covariates.select_dtypes("number").items():
        low, high = float(column.min()), float(column.max())
        if math.isfinite(high - low):
            digits = 1 - math.floor(math.log10(high - low or abs(high) or 1.0))
            step = 10.0**-digits
            ends = math.floor(round(low / step, 9)), math.ceil(round(high / step, 9))
            ranges[str(name)] = (round(ends[0] * step, digits), round(ends[1] * step, digits))
    return ranges


def few_values(covariates: pd.DataFrame) -> dict[str, list[float]]:
    """The values of each numeric column that has only a few, none of them rare.

    Examples
    --------
    >>> few_values(pd.DataFrame({"grade": [3, 1, 2] * 5, "nodes": [0] * 14 + [17]}))
    {'grade': [1.0, 2.0, 3.0]}
    """
    found = {}
    for name, column in covariates.select_dtypes("number").items():
        # The first rows settle a continuous column, without hashing a million values.
        if column.iloc[:1000].nunique() <= FEW_VALUES:
            counts = column.value_counts()
            if 0 < len(counts) <= FEW_VALUES and counts.min() >= COMMON_VALUE:
                found[str(name)] = sorted(map(float, counts.index))
    return found


def with_spans(estimates: Estimates, cohort: Cohort, graph: Graph) -> list[TransitionSummary]:
    """The summaries of the transitions, each with the times at which someone was at risk of it."""
    stays, summaries = cohort.stays, []

    @cache
    def spans(state: int, resets: bool) -> list[tuple[float, float]]:
        inside = np.flatnonzero(stays.state == state)
        origin = stays.arrival[inside] if resets else 0.0
        return merged_spans(stays.entry[inside] - origin, stays.exit[inside] - origin)

    for summary in estimates.transitions:
        transition = graph.transition(summary.name)
        resets = transition.clock == "reset" and estimates.declaration.honours_reset_clock
        own = spans(transition.source, resets)
        summaries.append(summary.model_copy(update={"at_risk_spans": own}))
    return summaries


def merged_spans(entry: Floats, exit: Floats) -> list[tuple[float, float]]:
    """The union of the intervals (entry, exit].

    Examples
    --------
    >>> merged_spans(np.array([0.0, 1.0, 5.0]), np.array([2.0, 3.0, 6.0]))
    [(0.0, 3.0), (5.0, 6.0)]
    """
    if not len(entry):
        return []
    # No one is at risk where the k-th exit comes before entry number k + 1.
    entry, exit = np.sort(entry), np.sort(exit)
    widths = entry[1:] - exit[:-1]
    gaps = np.flatnonzero(widths > 0)
    gaps = np.sort(gaps[np.argsort(-widths[gaps], kind="stable")[: MAX_SPANS - 1]])
    starts, ends = np.append(entry[0], entry[gaps + 1]), np.append(exit[gaps], exit[-1])
    return list(zip(starts.tolist(), ends.tolist(), strict=True))
