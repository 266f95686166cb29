"""Lays a life table's rows out by stratum, year and age, and refuses repeats and holes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints, latest
from curelib.base.errors import InputError, Problem
from curelib.base.listing import counted, listing, plain_listing
from curelib.data.cells import MISSING
from curelib.data.population.life_table import LifeTable
from curelib.data.population.rows import LifeTableRows

MAX_STRATA = 2000
MAX_CELLS = 5_000_000
# From this age on so few are alive that published tables have gaps, or close with certain death.
SPARSE_AGE = 85


def life_table_of(rows: LifeTableRows, sha256: str) -> LifeTable:
    grid = _CellGrid(rows)
    grid.refuse_repeats()
    grid.refuse_gaps_in_age()
    hazard = np.full(grid.shape, np.nan)
    hazard.flat[grid.cell] = rows.hazard
    has_row = np.zeros(grid.shape, bool)
    has_row.flat[grid.cell] = True
    widths = np.diff(grid.ages, append=2 * grid.ages[-1] - grid.ages[-2:][0]).clip(min=1)
    if rows.is_over_the_group:
        hazard /= widths

    # A year that is listed without any value, as for a war, counts as skipped.
    kept = ~(np.isnan(hazard) & has_row).all(axis=(0, 2))
    is_gap = ~np.isfinite(hazard)
    above_the_top = ~np.logical_or.accumulate(has_row[..., ::-1], axis=2)[..., ::-1]
    fillable = is_gap & (grid.ages >= SPARSE_AGE) & (has_row | above_the_top)
    fillable[..., 0] = False
    if not kept.any():
        raise InputError(f"The column {rows.column!r} is empty. Fill it in.")
    grid.refuse_holes(is_gap & ~fillable & kept[:, None], hazard)
    hazard = hazard[:, kept]
    filled: Floats = hazard.take(latest(np.isfinite(hazard).ravel())).reshape(hazard.shape)

    notes = _notes(rows, int(fillable[:, kept].sum()), grid.years[~kept], widths)
    last_year = None
    if rows.years:
        last_year = int(np.maximum(rows.years.first, rows.years.last)[~np.isnan(rows.hazard)].max())
    columns = tuple(grid.factors)
    years = grid.years[kept]
    return LifeTable(columns, grid.strata, years, grid.ages, last_year, filled, sha256, (*notes,))


class _CellGrid:
    """The cell of each row, in an array of shape (strata, years, ages)."""

    def __init__(self, rows: LifeTableRows) -> None:
        self.rows = rows
        self.ages, age = np.unique(rows.ages.first, return_inverse=True)
        first_years = rows.years.first if rows.years else np.zeros_like(age)
        self.years, year = np.unique(first_years, return_inverse=True)
        self.factors = _stratifying(rows.factors, year * len(self.ages) + age)
        stratum = _combinations([codes for codes, _ in self.factors.values()], len(age))
        examples = np.unique(stratum, return_index=True)[1]
        self.shape = (len(examples), len(self.years), len(self.ages))
        if len(examples) > MAX_STRATA or np.prod(self.shape) > MAX_CELLS:
            raise InputError(
                f"It has {len(examples):,} combinations of {listing(self.factors)}; the limits are "
                f"{MAX_STRATA:,} of them and {MAX_CELLS:,} cells. Keep only what the study needs."
            )
        factors = self.factors.values()
        levels = [
            tuple("" if codes[row] == MISSING else names[codes[row]] for codes, names in factors)
            for row in examples
        ]
        self.strata = tuple(sorted(levels))
        rank = {each: number for number, each in enumerate(self.strata)}
        stratum = np.array([rank[each] for each in levels])[stratum]
        self.cell: Ints = np.ravel_multi_index((stratum, year, age), self.shape)

    def place(self, cell: int) -> str:
        stratum, year, age = np.unravel_index(cell, self.shape)
        levels = zip(self.factors, self.strata[stratum], strict=True)
        parts = [f"{name} {level!r}" for name, level in levels]
        parts += [f"year {self.years[year]}"] if self.rows.years else []
        return ", ".join([*parts, f"age {self.ages[age]}"])

    def refuse_repeats(self) -> None:
        repeats = np.flatnonzero(pd.Index(self.cell).duplicated())
        if len(repeats):
            cell = int(self.cell[repeats[0]])
            first, second = self.rows.numbers[np.flatnonzero(self.cell == cell)[:2]].tolist()
            message = (
                f"Rows {first} and {second} are both for {self.place(cell)} "
                f"({counted(len(repeats), 'repeat')} in all). Remove one, or add the column that "
                "tells them apart."
            )
            raise InputError(Problem(message, row=second))

    def refuse_gaps_in_age(self) -> None:
        """A step from one age to the next is a hole unless it is the width of an age group."""
        widths, ends = np.diff(self.ages), np.full(len(self.ages), -1)
        np.maximum.at(ends, self.cell % len(self.ages), self.rows.ages.last)
        is_labelled = ends[:-1] >= 0
        is_gap = np.where(is_labelled, ends[:-1] + 1 != self.ages[1:], _is_too_wide(widths))
        for at in np.flatnonzero(is_gap)[:1]:
            raise InputError(
                f"The ages go from {self.ages[at]} to {self.ages[at + 1]}, which leaves a hole or "
                "an overlap. Add the rows in between, or label each age group, as in 5-9."
            )

    def refuse_holes(self, holes: Bools, hazard: Floats) -> None:
        if not holes.any():
            return
        cell = int(np.flatnonzero(holes)[0])
        others = f" The same goes for {counted(int(holes.sum()) - 1, 'more cell')}."
        row = next(iter(self.rows.numbers[self.cell == cell].tolist()), None)
        if row is None:
            message = f"There is no row for {self.place(cell)}. Add it."
        elif np.isnan(hazard.flat[cell]):
            message = f"Row {row}, for {self.place(cell)}, has no value. Fill it in."
        else:
            message = f"Row {row} says that no one survives at {self.place(cell)}. Correct it."
        raise InputError(Problem(message + others * (int(holes.sum()) > 1), row=row))


def _is_too_wide(widths: Ints) -> Bools:
    """Steps in age that skip a row: before a single year or a step half as wide, or at the end."""
    too_wide = np.zeros(len(widths), bool)
    too_wide[:-1] = (widths[:-1] > widths[1:]) & (
        (widths[1:] == 1) | (widths[:-1] == 2 * widths[1:])
    )
    if len(widths) > 5 and (widths[:-1] == 1).all():
        too_wide[-1] = widths[-1] > 1
    return too_wide


def _combinations(columns: list[Ints], size: int) -> Ints:
    """Number the distinct rows of these columns of codes."""
    number = np.zeros(size, np.intp)
    for codes in columns:
        number = pd.factorize(number * (codes.max() + 2) + codes + 1)[0]
    return number


def _stratifying(
    factors: dict[str, tuple[Ints, list[str]]], age_and_year: Ints
) -> dict[str, tuple[Ints, list[str]]]:
    """Leave out columns, such as counts or remarks, that vary within a population's own rows.

    Such a column splits the strata further, yet tells no rows of one age and year apart.
    """
    kept = dict(factors)
    size = len(age_and_year)
    for name in sorted(factors, key=lambda name: -len(factors[name][1])):
        others = _combinations([codes for own, (codes, _) in kept.items() if own != name], size)
        with_it = _combinations([others, kept[name][0]], size)
        cells = [_combinations([each, age_and_year], size).max() for each in (others, with_it)]
        if with_it.max() > others.max() and cells[0] == cells[1]:
            del kept[name]
    return kept


def _notes(rows: LifeTableRows, filled: int, empty_years: Ints, widths: Ints) -> Iterator[str]:
    if filled:
        yield (
            f"{counted(filled, 'cell')} at ages from {SPARSE_AGE} up had no value, or certain "
            "death, and took the hazard of the age below."
        )
    if len(empty_years):
        years = plain_listing(map(str, empty_years))
        yield f"The years {years} have no values, so the year before them holds."
    if rows.is_probability and widths.max() > 1:
        span = "the whole of its age group" if rows.is_over_the_group else "one year"
        yield (
            f"Each value of {rows.column!r} was taken to cover {span}. Columns called qx or px "
            "cover the group, and those with other names one year."
        )
