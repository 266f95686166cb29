"""A life table, and its hazard along a life in which age and calendar time advance together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import Field

from curelib.base.arrays import Floats, Ints
from curelib.spec.base import Document

OLDEST = 125  # beyond this age the hazard stays as it was, even though the calendar moves on


class StoredLifeTable(Document):
    """What a result keeps of a life table: enough to predict, and to fit its own data again."""

    sha256: str = Field(description="Of the file that it was read from.")
    columns: list[str]
    strata: list[list[str]] = Field(description="For each stratum, its level of each column.")
    years: list[int] = Field(description="A row holds from its year until the next one listed.")
    ages: list[int] = Field(description="Likewise.")
    last_year: int | None = Field(description="The last year covered; null if it has no years.")
    hazard: list[list[list[float]]] = Field(description="Per year, by stratum, year and age.")
    notes: list[str] = Field([], description="What was filled in or assumed in reading it.")


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Hazards per year, constant within each cell. Past an edge, the cell at the edge holds.

    Examples
    --------
    Someone who is 60.5 at the start of 2000 spends half of that year at each of two ages.

    >>> hazard = np.array([[[0.02, 0.04]]])
    >>> table = LifeTable((), ((),), np.array([2000]), np.array([60, 61]), 2000, hazard)
    >>> stratum, born = np.zeros(2, int), np.full(2, 2000 - 60.5)
    >>> np.diff(table.cumulative(stratum, born, np.array([60.5, 61.5]))).round(6).tolist()
    [0.03]
    """

    columns: tuple[str, ...]
    strata: tuple[tuple[str, ...], ...]
    years: Ints
    ages: Ints
    last_year: int | None
    hazard: Floats  # (strata, years, ages)
    sha256: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def from_stored(cls, stored: StoredLifeTable) -> "LifeTable":
        return cls(
            tuple(stored.columns),
            tuple(map(tuple, stored.strata)),
            np.array(stored.years, np.intp),
            np.array(stored.ages, np.intp),
            stored.last_year,
            np.array(stored.hazard, float),
            stored.sha256,
            tuple(stored.notes),
        )

    def stored(self) -> StoredLifeTable:
        return StoredLifeTable(
            sha256=self.sha256,
            columns=list(self.columns),
            strata=[list(levels) for levels in self.strata],
            years=self.years.tolist(),
            ages=self.ages.tolist(),
            last_year=self.last_year,
            hazard=self.hazard.tolist(),
            notes=list(self.notes),
        )

    @property
    def last_age(self) -> int:
        """The oldest age covered, if the last age group is as wide as the one before it."""
        return int(self.ages[-1] + np.diff(self.ages[-2:]).max(initial=1) - 1)

    def levels(self, column: int) -> list[str]:
        return list(dict.fromkeys(stratum[column] for stratum in self.strata))

    def part(self, strata: Ints, first_year: float = -np.inf) -> "LifeTable":
        """Some of the strata, from the row that holds in `first_year` on."""
        first = max(int(np.searchsorted(self.years, first_year, "right")) - 1, 0)
        return replace(
            self,
            strata=tuple(self.strata[number] for number in strata),
            years=self.years[first:],
            hazard=self.hazard[strata, first:],
        )

    def at(self, stratum: Ints, age: Floats, year: Floats) -> Floats:
        """The hazard in the cell of each whole age and whole year. The arguments broadcast."""
        year = year - np.maximum(age - OLDEST, 0.0)
        cell: Floats = self.hazard[stratum, _row(self.years, year), _row(self.ages, age)]
        return cell

    def cumulative(self, stratum: Ints, born: Floats, age: Floats) -> Floats:
        """The exact integral of the hazard from birth, in the year `born`, up to `age`.

        Someone born a share f of the way through year k spends 1 - f of each year of age on one
        diagonal of the table, and f on the next. Running sums along the diagonals therefore give
        the integral in a few look-ups, however long the life. The arguments broadcast.
        """
        first, sums = self._diagonal_sums
        born = np.clip(born - first, 0.0, sums.shape[1] - 2)
        diagonal = born.astype(np.intp)
        late = born - diagonal
        whole = np.minimum(age, OLDEST).astype(np.intp)
        part = age - whole
        before_new_year = np.where(whole < OLDEST, np.minimum(part, 1 - late), part)
        cell = (stratum * sums.shape[1] + diagonal) * sums.shape[2] + whole
        total = np.zeros(cell.shape)
        for offset, share, time in (
            (0, 1 - late, before_new_year),
            (sums.shape[2], late, part - before_new_year),
        ):
            reached = sums.take(cell + offset)
            total += share * reached + time * (sums.take(cell + (offset + 1)) - reached)
        return total

    @cached_property
    def _diagonal_sums(self) -> tuple[int, Floats]:
        """The first year of birth, and the sums up to each age: (strata, years of birth, ages)."""
        ages = np.arange(OLDEST + 1)
        born = np.arange(self.years[0] - OLDEST - 1, self.years[-1] + 2)
        cells = self.hazard[:, _row(self.years, born[:, None] + ages), _row(self.ages, ages)]
        sums = np.zeros((*cells.shape[:2], len(ages) + 1))
        np.cumsum(cells, axis=2, out=sums[..., 1:])
        return int(born[0]), sums


def _row(starts: Ints, values: Floats | Ints) -> Ints:
    """The row that holds each value. A table of whole numbers is quicker than a search."""
    of_whole = np.searchsorted(starts, np.arange(starts[0], starts[-1] + 1), "right") - 1
    rows: Ints = of_whole[np.clip(values, starts[0], starts[-1]).astype(np.intp) - starts[0]]
    return rows
