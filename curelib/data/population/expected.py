"""Finds subjects in a life table, and gives the hazard that each would have in the population."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError, Problem, field_error
from curelib.base.listing import listing
from curelib.data.cohort import Cohort
from curelib.data.population.calendar import AGES, YEARS, decimal_years, unit_in_years
from curelib.data.population.life_table import OLDEST, LifeTable
from curelib.data.population.rows import plain_name
from curelib.spec.codes import find, spell
from curelib.spec.model import ModelSpec
from curelib.spec.population import PopulationSpec, population_variables

BISECTIONS = 60


@dataclass(frozen=True)
class ExpectedMortality:
    """The population hazard of some subjects. Times and hazards are in the data's unit.

    In each method the last axis of the times runs over the subjects.
    """

    table: LifeTable
    stratum: Ints
    age: Floats  # in years, at time 0
    year: Floats
    unit: float  # in years

    @classmethod
    def of(cls, frame: pd.DataFrame, model: ModelSpec, table: LifeTable) -> "ExpectedMortality":
        """From rows of covariates: a cohort's, or values as a user gives them in a query."""
        assert model.population
        age_name, year_name, *_ = names = population_variables(model)
        for name in names:
            if name not in frame or frame[name].isna().any():
                raise _error(name, "is needed to look up the life table. Give it for everyone.")
        year = _in_range(year_name, _years(frame[year_name])[0], YEARS, "a calendar year")
        age, is_date = _years(frame[age_name])
        age = _in_range(age_name, np.where(is_date, year - age, age), AGES, "an age in years")
        return cls(table, _strata(frame, model.population, table), age, year, unit_in_years(model))

    @classmethod
    def of_cohort(cls, cohort: Cohort, model: ModelSpec) -> "ExpectedMortality":
        if cohort.life_table is None:
            raise field_error("life_table", "the model has `population`, so give a life table.")
        frame = cohort.covariates[list(population_variables(model))].iloc[cohort.first_record]
        return cls.of(frame, model, cohort.life_table)

    def take(self, subjects: Ints) -> "ExpectedMortality":
        return replace(
            self, stratum=self.stratum[subjects], age=self.age[subjects], year=self.year[subjects]
        )

    def hazard(self, times: Floats) -> Floats:
        elapsed = times * self.unit
        return self.unit * self.table.at(self.stratum, self.age + elapsed, self.year + elapsed)

    def between(self, entry: Floats | float, exit: Floats | float) -> Floats:
        """The cumulative hazard over (entry, exit]."""
        return self.since_birth(exit) - self.since_birth(entry)

    def since_birth(self, times: Floats | float) -> Floats:
        born = self.year - self.age
        return self.table.cumulative(self.stratum, born, self.age + times * self.unit)

    def time_of(self, start: Floats, exposure: Floats) -> Floats:
        """When the hazard since `start` has added up to `exposure`; infinity if it never does."""
        target = self.since_birth(start) + exposure
        low, high = start, start + 4 * OLDEST / self.unit
        never = self.since_birth(high) < target
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            reached = self.since_birth(middle) >= target
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(never, np.inf, high)

    def outside_table(self, entry: Floats | float, exit: Floats | float) -> dict[str, Floats]:
        """For each edge of the table, how many years beyond it each subject's follow-up goes."""
        table, first, last = self.table, entry * self.unit, exit * self.unit
        beyond = {
            "below_first_age": table.ages[0] - (self.age + first),
            "past_last_age": self.age + last - (table.last_age + 1),
        }
        if table.last_year is not None:
            beyond["before_first_year"] = table.years[0] - (self.year + first)
            beyond["past_last_year"] = self.year + last - (table.last_year + 1)
        return {edge: np.where(years > 1e-9, years, 0.0) for edge, years in beyond.items()}


def levels_in_data(spec: PopulationSpec, table: LifeTable) -> dict[str, list[str]]:
    """The table's levels of each column of `by`, as the data spell them."""
    return {
        name: list(spec.codes.get(name) or table.levels(_table_column(name, table)))
        for name in spec.by
    }


def _error(name: str, text: str) -> InputError:
    return InputError(Problem(f"The covariate {name!r} {text}", column=name))


def _years(column: pd.Series) -> tuple[Floats, np.ndarray]:
    """Numbers as they are and ISO dates as decimal years, and which were dates. Others are NaN."""
    if pd.api.types.is_numeric_dtype(column.dtype):
        return column.to_numpy(float), np.zeros(len(column), bool)
    codes, seen = pd.factorize(column)
    numbers, days = np.full((2, len(seen)), np.nan)
    for at, value in enumerate(map(spell, seen)):
        try:
            days[at] = date.fromisoformat(value[:10]).toordinal() if "-" in value[1:] else np.nan
            numbers[at] = float(value) if np.isnan(days[at]) else np.nan
        except ValueError:
            continue
    return np.fmax(numbers, decimal_years(days))[codes], ~np.isnan(days)[codes]


def _in_range(name: str, values: Floats, limits: tuple[int, int], what: str) -> Floats:
    if not ((values >= limits[0]) & (values <= limits[1])).all():
        raise _error(
            name, f"must be {what} from {limits[0]} to {limits[1]}, or a date: 1990-12-31."
        )
    return values


def _strata(frame: pd.DataFrame, spec: PopulationSpec, table: LifeTable) -> Ints:
    columns = [_table_column(name, table) for name in spec.by]
    strata: dict[tuple[str, ...], int] = {}
    for number, levels in enumerate(table.strata):
        earlier = strata.setdefault(tuple(levels[column] for column in columns), number)
        if earlier != number:
            pairs = zip(table.columns, levels, table.strata[earlier], strict=True)
            differing = listing(name for name, own, other in pairs if own != other)
            raise field_error(
                "population.by",
                f"the life table has separate rows by {differing}. Add that here, or keep the rows "
                "of one level in the life table.",
            )
    combination = np.zeros(len(frame), np.intp)
    found: list[tuple[str, ...]] = [()]  # the table's levels for each combination so far
    for name, column in zip(spec.by, columns, strict=True):
        codes, seen = pd.factorize(frame[name])
        matched = list(_matched_levels(name, list(map(spell, seen)), spec, table.levels(column)))
        combination, pairs_seen = pd.factorize(combination * len(seen) + codes)
        found = [(*found[pair // len(seen)], matched[pair % len(seen)]) for pair in pairs_seen]
    if absent := [" & ".join(levels) for levels in found if levels not in strata]:
        raise field_error(
            "population.by",
            f"the life table has no rows for {listing(absent)} of {listing(spec.by)}. Add them.",
        )
    return np.array([strata[levels] for levels in found], np.intp)[combination]


def _table_column(name: str, table: LifeTable) -> int:
    names = [plain_name(column) for column in table.columns]
    if plain_name(name) not in names:
        raise field_error(
            "population.by",
            f"the life table has no column {name!r} with a full set of rows for each level. "
            f"Besides age and year it has {listing(table.columns) or 'none'}. Give the column one "
            "name in both tables, or remove it here.",
        )
    return names.index(plain_name(name))


def _matched_levels(
    name: str, seen: list[str], spec: PopulationSpec, levels: list[str]
) -> Iterator[str]:
    codes = spec.codes.get(name, {})
    found = {level: find(codes.get(find(level, codes) or "", level), levels) for level in seen}
    if unmatched := sorted(level for level, match in found.items() if match is None):
        raise field_error(
            "population.by",
            f"{name!r} has the levels {listing(unmatched)}, and the life table has "
            f"{listing(levels)}. Spell them alike, or pair them in `population.codes`, as in "
            '{"sex": {"1": "male", "2": "female"}}.',
        )
    return (str(found[level]) for level in seen)
