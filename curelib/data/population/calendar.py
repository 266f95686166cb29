"""Each subject's age and calendar year at time 0, from numbers or dates, and `data.period`."""

from dataclasses import replace
from datetime import date

import numpy as np

from curelib.base.arrays import Floats, Ints, select
from curelib.data.account import Tally
from curelib.data.cells import Cells
from curelib.data.cohort import CENSORED, Stays
from curelib.data.covariates import Covariate
from curelib.data.dates import DAYS_IN, parse_dates
from curelib.data.fields import DECLARE_MISSING, Fields
from curelib.data.histories import Histories
from curelib.data.kinds import holds_dates, holds_numbers
from curelib.data.ties import TIE_TOLERANCE
from curelib.spec.model import ModelSpec
from curelib.spec.population import population_variables, year_column

AGES, YEARS = (0, 120), (1750, 2200)
_DAY_ZERO = date(1970, 1, 1).toordinal()  # NumPy's


def decimal_years(days: Floats) -> Floats:
    """The year of each ordinal day, plus the share of that year gone by when the day begins.

    Examples
    --------
    >>> decimal_years(np.array([date(2000, 7, 2).toordinal()], float)).tolist()
    [2000.5]
    """
    dates = (days - _DAY_ZERO).astype("datetime64[D]")
    year = dates.astype("datetime64[Y]")
    start, end = ((year + later).astype("datetime64[D]") for later in (0, 1))
    return np.asarray(1970 + year.astype(float) + (dates - start) / (end - start))


def unit_in_years(model: ModelSpec) -> float:
    return DAYS_IN[model.data.unit or "days"] / DAYS_IN["years"]


def with_age_and_year(
    fields: Fields, model: ModelSpec, covariates: dict[str, Covariate], subject: Ints
) -> dict[str, Covariate]:
    """The covariates, with the age and the year of `population` as numbers of years.

    `subject` is that of each row. A column that a formula uses too is kept as the formula read it.
    """
    if not model.population:
        return covariates
    age_name, year_name, *by = population_variables(model)
    year, origin = _year(fields, model)
    age = _age(fields, fields.column("population.age", age_name), year.values, origin)
    first_row = np.unique(subject, return_index=True)[1][subject]
    for covariate in (age, year, *(covariates[name] for name in by if name in covariates)):
        fields.reject(
            covariate.differs(np.arange(fields.size), first_row),
            covariate.cells,
            "the value differs from the subject's first row. `population` needs its value at "
            "time 0, in every row.",
        )
    return {age_name: age, year_name: year} | covariates


def _year(fields: Fields, model: ModelSpec) -> tuple[Covariate, Floats | None]:
    """The calendar year of time 0, and its ordinal day if the column holds dates."""
    name = str(year_column(model))
    cells = fields.column("population.year", name)
    if name == model.data.origin or _are_dates(cells):
        days = _days(fields, cells)
        return Covariate(cells, decimal_years(days)), days
    years = fields.numbers(cells)
    _require_within(fields, cells, years, YEARS, "a calendar year, such as 2001.5")
    return Covariate(cells, years), None


def _age(fields: Fields, cells: Cells, year: Floats, origin: Floats | None) -> Covariate:
    if not _are_dates(cells):
        ages = fields.numbers(cells)
        _require_within(fields, cells, ages, AGES, "an age in years")
        return Covariate(cells, ages)
    born = _days(fields, cells)
    ages = year - decimal_years(born) if origin is None else (origin - born) / DAYS_IN["years"]
    what = "a date of birth (for two-digit years, set `data.first_year`) that gives an age"
    _require_within(fields, cells, ages, AGES, what)
    return Covariate(cells, ages)


def _are_dates(cells: Cells) -> bool:
    return not holds_numbers(cells) and holds_dates(cells)


def _days(fields: Fields, cells: Cells) -> Floats:
    settings = fields.spec.model_copy(
        update={"date_order": fields.date_order or fields.spec.date_order}
    )
    dates = parse_dates([cells], settings, fields.sheet.epoch)
    fields.reject_first(
        dates.ambiguous[0],
        cells,
        'day and month cannot be told apart. Set `data.date_order` to "dmy", "mdy" or "ymd".',
    )
    if dates.bare[0].any() and not (settings.date_epoch or fields.sheet.epoch):
        text = "a bare number is no calendar date until `data.date_epoch` says how it counts."
        fields.reject_first(dates.bare[0], cells, text)
    fields.reject(
        cells.present & np.isnan(dates.days[0]),
        cells,
        lambda row: f"{cells.shown(row)} is not a date. Correct it. {DECLARE_MISSING}",
    )
    return dates.days[0]


def _require_within(
    fields: Fields, cells: Cells, values: Floats, limits: tuple[int, int], what: str
) -> None:
    fields.reject(
        (values < limits[0]) | (values > limits[1]),
        cells,
        lambda row: (
            f"{cells.shown(row)} is not {what} from {limits[0]} to {limits[1]}. Correct it. "
            f"{DECLARE_MISSING}"
        ),
    )


def within_period(fields: Fields, model: ModelSpec, histories: Histories, tally: Tally) -> Stays:
    """The parts of the stays that lie inside `data.period`. A later event is censored."""
    stays = histories.stays
    if not model.data.period:
        return stays
    year = _year(fields, model)[0]
    unknown = stays.record[np.isnan(year.values[stays.record])]
    fields.reject(unknown, year.cells, "`data.period` needs this value. Fill it in.")
    fields.reject(histories.untimed_rows, None, "`data.period` needs the time of this event.")
    fields.stop_if_problems()
    per_year = 1 / unit_in_years(model)
    opens, closes = ((end - year.values[stays.record]) * per_year for end in model.data.period)
    slack = TIE_TOLERANCE * np.maximum(stays.exit, per_year)
    is_cut_short = stays.exit > closes + slack
    inside = replace(
        stays,
        entry=np.where(opens > stays.entry + slack, opens, stays.entry),
        exit=np.where(is_cut_short, closes, stays.exit),
        to=np.where(is_cut_short, CENSORED, stays.to),
    )
    inside = select(inside, (stays.exit > opens + slack) & (stays.entry < closes - slack))
    if not len(inside):
        fields.refuse("data.period", "no one is followed inside it. Check the years.")
        fields.stop_if_problems()
    tally.outside_period = len(np.unique(stays.subject)) - len(np.unique(inside.subject))
    tally.events_outside_period += tally.events(stays) - tally.events(inside)
    return inside
