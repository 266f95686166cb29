"""The table of patients' characteristics, at the start of follow-up."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from curelib.analysis.description.grid import SMALLEST_COUNT, DescribedCohort
from curelib.base.arrays import Bools, Floats, Ints, sums_by
from curelib.result.document import Cell, Table
from curelib.spec.codes import spell

FEW_VALUES = 6  # a column with no more whole numbers than this is counted like a factor
MAX_LEVELS = 50  # a factor with more is probably an identifier, and is left out
COLUMNS = [
    *("group", "characteristic", "level", "subjects", "share"),
    *("median", "lower_quartile", "upper_quartile"),
]


def patients_table(described: DescribedCohort) -> Table:
    """For each group: a row for its size, then one for each number and each level of a factor."""
    cohort, groups = described.cohort, described.groups
    rows: list[list[Cell]] = [
        [group, None, None, int(own.sum()), _share(cohort.weights, own), None, None, None]
        for group, own in groups.items()
    ]
    for name in map(str, cohort.covariates if groups else ()):
        column = cohort.covariates[name].iloc[cohort.first_record]
        if (found := levels_of(column)) is None:
            rows += _number_rows(described, name, column.to_numpy(dtype=float))
        elif len(found[0]) <= MAX_LEVELS:
            rows += _level_rows(described, name, *found)
    note = (
        "At the start of follow-up. Shares are of the subjects whose value is known. Nothing is "
        f"given from which a count of fewer than {SMALLEST_COUNT} would follow."
    )
    note += " Shares and quartiles are weighted, and counts are not." * described.is_weighted
    return Table(
        name="patients", title="Patients' characteristics", columns=COLUMNS, rows=rows, note=note
    )


def levels_of(column: pd.Series) -> tuple[list[str], Ints] | None:
    """The levels of a column that divides subjects into groups, and each subject's level or -1."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        # The first rows settle it for most numbers, and save sorting them all.
        for values in (column.iloc[:1000].dropna().unique(), column.dropna()):
            if len(pd.unique(values)) > FEW_VALUES or (values % 1).any():
                return None
    level_of, levels = pd.factorize(column, sort=True)
    return [spell(level) for level in levels], level_of.astype(np.intp)


def _share(weights: Floats, members: Bools) -> float:
    return float(weights[members].sum() / weights.sum())


def _level_rows(
    described: DescribedCohort, name: str, levels: list[str], level_of: Ints
) -> Iterator[list[Cell]]:
    weights, counts, totals = described.cohort.weights, {}, {}
    for group, members in described.groups.items():
        known = members & (level_of >= 0)
        counts[group] = np.bincount(level_of[known], minlength=len(levels))
        totals[group] = sums_by(level_of[known], weights[known], len(levels))
    # A hidden count in one group would follow from the other groups and the whole cohort.
    rest = counts[None] - sum(own for group, own in counts.items() if group is not None)
    in_groups = np.concatenate([*counts.values(), rest])
    any_small = bool(((in_groups > 0) & (in_groups < SMALLEST_COUNT)).any())
    for group, own in counts.items():
        hidden = _hidden_levels(own) if group is None else np.full(len(levels), any_small)
        for level, count, total, is_hidden in zip(levels, own, totals[group], hidden, strict=True):
            share = float(total / totals[group].sum()) if own.any() else None
            shown = [None, None] if is_hidden else [int(count), share]
            yield [group, name, level, *shown, None, None, None]


def _hidden_levels(counts: Ints) -> Bools:
    """The small levels, and enough others that the total does not give them away."""
    hidden = (counts > 0) & (counts < SMALLEST_COUNT)
    for level in np.argsort(counts, kind="stable") if hidden.any() else ():
        if counts[hidden].sum() >= 2 * SMALLEST_COUNT:
            break
        hidden[level] = counts[level] > 0
    return hidden


def _number_rows(described: DescribedCohort, name: str, values: Floats) -> Iterator[list[Cell]]:
    for group, members in described.groups.items():
        known = members & ~np.isnan(values)
        count, quartiles = int(known.sum()), [None] * 3
        if count >= 2 * SMALLEST_COUNT:
            lower, median, upper = _quartiles(values[known], described.cohort.weights[known])
            outer = [lower, upper] if count >= 4 * SMALLEST_COUNT else [None, None]
            yield [group, name, None, count, None, median, *outer]
        else:
            yield [group, name, None, None, None, *quartiles]


def _quartiles(values: Floats, weights: Floats) -> list[float]:
    """The three quartiles, rounded to three digits of the distance between the outer ones."""
    shares = [0.25, 0.5, 0.75]
    if np.ptp(weights) == 0:
        quartiles = np.quantile(values, shares)
    else:
        quartiles = np.quantile(values, shares, weights=weights, method="inverted_cdf")
    digits = 2 - math.floor(math.log10(np.ptp(quartiles) or abs(quartiles[1]) or 1.0))
    return [round(float(quartile), digits) for quartile in quartiles]
