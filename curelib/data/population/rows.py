"""Finds the ages, years, strata and hazards among a life table's columns, and checks each cell."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import InputError
from curelib.base.listing import listing
from curelib.data.cells import Cells, relabel
from curelib.data.fields import Fields
from curelib.data.population.life_table import OLDEST
from curelib.data.sheet import Sheet
from curelib.spec.data import DataSpec

Measure = Literal["hazard", "survival", "death"]

# Names are compared in lower case, without spaces or punctuation. Earlier ones are preferred.
AGE_NAMES = ("age", "attainedage", "agegroup", "agegrp", "agestart", "ageyears", "agex", "x")
YEAR_NAMES = ("year", "calendaryear", "period", "years", "yr")
MEASURE_NAMES: dict[Measure, tuple[str, ...]] = {
    "hazard": ("hazard", "haz", "rate", "mx", "nmx", "mortalityrate", "deathrate", "hazardrate"),
    "survival": ("prob", "px", "npx", "survival", "surv", "survivalprobability", "survprob", "p"),
    "death": ("qx", "nqx", "probabilityofdeath", "deathprobability", "deathprob", "probdeath", "q"),
}
# In the actuarial notation a probability covers the whole age group. Otherwise it is for one year.
OVER_THE_GROUP = frozenset({"px", "npx", "qx", "nqx"})
OTHER_FUNCTIONS = frozenset({"ax", "nax", "lx", "nlx", "dx", "ndx", "tx", "ex", "deaths"})
YEARS = (1600, 2300)
MAX_LEVELS = 2000
LARGEST_HAZARD = 20.0  # per year; raw rates among a few centenarians reach about 6
_SPAN = re.compile(
    r"(?i)(?P<under><|under)?\s*(?P<first>\d+)(?:[.,]0+)?"
    r"(?:\s*(?:-|\u2013|to)\s*(?P<last>\d+))?\s*(?:years?)?\s*(?:\+|and over|or more)?\s*(?:years)?"
)


@dataclass(frozen=True)
class Spans:
    """The first whole age, or year, of each row; and the last, where a label like 5-9 gives it."""

    first: Ints
    last: Ints  # -1 where it is not given


@dataclass(frozen=True)
class LifeTableRows:
    """A life table's rows, each checked by itself."""

    numbers: Ints  # as the file shows them
    ages: Spans
    years: Spans | None
    factors: dict[str, tuple[Ints, list[str]]]  # column -> each row's level, and the levels
    column: str  # the one that gave the hazard
    hazard: Floats  # NaN where the cell is empty, and infinite where no one survives
    is_over_the_group: bool  # the hazard is still to be divided by the width of the age group
    is_probability: bool


def read_rows(sheet: Sheet) -> LifeTableRows:
    fields = Fields(sheet, DataSpec(format="competing"))
    age, year = _column(fields, AGE_NAMES), _column(fields, YEAR_NAMES)
    values = {kind: _column(fields, names) for kind, names in MEASURE_NAMES.items()}
    measure = next((kind for kind, cells in values.items() if cells), None)
    if age is None or measure is None:
        raise InputError(
            "It needs a column `age`, and one of `hazard` (per year), `prob` (of surviving a year) "
            f"and `qx` (of dying). Its columns are {listing(sheet.names, 30)}: rename them."
        )
    fields.stop_if_problems()
    value = values[measure]
    assert value
    ages = _spans(fields, age, "age", 0, OLDEST)
    years = _spans(fields, year, "year", *YEARS) if year else None
    hazard = _hazard(fields, value, measure, ages.first)
    fields.stop_if_problems()
    cell = ages.first + (OLDEST + 1) * (years.first if years else 0)
    factors = _factors(fields, {age.name, year.name if year else ""}, pd.factorize(cell)[0])
    fields.stop_if_problems()
    over_the_group = plain_name(value.name) in OVER_THE_GROUP
    return LifeTableRows(
        sheet.row_numbers,
        ages,
        years,
        factors,
        value.name,
        hazard,
        over_the_group,
        is_probability=measure != "hazard",
    )


def plain_name(name: str) -> str:
    """A name as it is compared, so that Stata's `_age` is `age`."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _column(fields: Fields, names: tuple[str, ...]) -> Cells | None:
    own = {plain_name(name): name for name in reversed(fields.sheet.names)}
    return next((fields.column("columns", own[name]) for name in names if name in own), None)


def _spans(fields: Fields, cells: Cells, what: str, lowest: int, highest: int) -> Spans:
    fields.require(cells, what)
    codes, spellings = cells.labels
    ends = np.full((len(spellings) + 1, 2), -1)
    for own, spelling in zip(ends, spellings, strict=False):
        if found := _SPAN.fullmatch(spelling[:40]):
            first, last = (min(int(found[end] or -1), highest + 1) for end in ("first", "last"))
            own[:] = (0, first - 1) if found["under"] else (first, last)
    starts, stops = ends[codes].T
    fields.reject(
        (starts < lowest) | (starts > highest) | ((stops >= 0) & (stops < starts)),
        cells,
        lambda row: (
            f"{cells.shown(row)} is not a whole {what} from {lowest} to {highest}, or a range of "
            "them. Correct it."
        ),
    )
    return Spans(starts, stops)


def _hazard(fields: Fields, cells: Cells, measure: Measure, age: Ints) -> Floats:
    values = fields.numbers(cells, "Correct it.")
    if measure == "hazard":
        wrong, kind = (values < 0) | (values > LARGEST_HAZARD), "a hazard per person-year"
    else:
        wrong, kind = (values < 0) | (values > 1), "a probability, from 0 to 1"
    fields.reject(
        wrong,
        cells,
        lambda row: (
            f"{cells.shown(row)} is not {kind}. Correct it; if the column is per 100 or per 1,000, "
            "divide it."
        ),
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        hazard = {"hazard": values, "survival": -np.log(values), "death": -np.log1p(-values)}
    young = hazard[measure][(age < 60) & ~np.isnan(values)]
    if not fields.problems and len(young) and np.median(young) > 1:
        meaning = {"hazard": "a hazard", "survival": "surviving", "death": "dying"}[measure]
        raise InputError(
            f"By its name the column {cells.name!r} is for {meaning}, but then most people under "
            "60 would die within a year. Call it `hazard` if it is a rate per person-year, `prob` "
            "if it is the probability of surviving, or `qx` if it is that of dying."
        )
    return np.asarray(np.abs(hazard[measure]))  # -log(1) is -0


def _factors(fields: Fields, used: set[str], cell: Ints) -> dict[str, tuple[Ints, list[str]]]:
    """The further columns that may tell populations apart, such as sex.

    Other measures are passed over, and so is a column that only follows the age or the year.
    """
    measures = OTHER_FUNCTIONS.union(*MEASURE_NAMES.values())
    factors = {}
    for name in fields.sheet.names:
        if name in used or plain_name(name) in measures or name in fields.sheet.unreadable:
            continue
        cells = fields.column("columns", name)
        codes, spellings = cells.labels
        example = np.empty(cell.max() + 1, np.intp)
        example[cell] = codes
        follows_the_cell = len(spellings) > 1 and bool((example[cell] == codes).all())
        if 0 < len(spellings) <= min(MAX_LEVELS, max(len(cell) // 2, 1)) and not follows_the_cell:
            factors[name] = relabel(codes, [cells.value_labels.get(s, s) for s in spellings])
    return factors
