"""Joins a cohort to its life table, and says how well the table covers it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.base.listing import counted
from curelib.data.cohort import Cohort
from curelib.data.population.death_counts import DeathCount, deficit_notices
from curelib.data.population.expected import ExpectedMortality
from curelib.data.population.life_table import LifeTable, StoredLifeTable
from curelib.spec.base import Document
from curelib.spec.codes import spell
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice, Severity
from curelib.spec.population import population_variables

KEPT_WHOLE = 50_000  # cells; of a larger table a result keeps only its cohort's strata and years
# Death rates at 75 to 79 have lain well within these, in every country and century.
PLAUSIBLE_AGE, PLAUSIBLE_HAZARDS = 77.0, (0.009, 0.25)
# The table is wrong for the cohort if this share of subjects goes this many years beyond an edge.
FAR_SHARE, FAR_YEARS = 0.2, 10.0
SLIGHT_SHARE, SLIGHT_YEARS = 0.01, 3.0


class PopulationSummary(Document):
    """The life table of a fit, and what it expects of the cohort."""

    deaths: float = Field(description="Observed on the transitions in `population`.")
    expected_deaths: float = Field(description="In the same time at risk, by the life table.")
    outside_table: dict[str, int] = Field(
        description="For each edge of the table, the subjects followed beyond it."
    )
    typical: dict[str, float | str] = Field(
        description="The median age and year, and the commonest levels of `by`."
    )
    life_table: StoredLifeTable


def with_life_table(cohort: Cohort, model: ModelSpec, table: LifeTable) -> Cohort:
    """The cohort with the part of the table that a result keeps, and warnings on its coverage."""
    if cohort.unseen or cohort.untimed or cohort.visits or cohort.covariates.isna().any(axis=None):
        raise field_error(
            "population",
            "a life table needs exactly timed histories and complete covariates. It cannot be "
            'used with panel data, missing event times or "impute".',
        )
    expected = ExpectedMortality.of_cohort(replace(cohort, life_table=table), model)
    if table.hazard.size > KEPT_WHOLE:
        table = table.part(np.unique(expected.stratum), expected.year.min())
    cohort = replace(cohort, life_table=table)
    expected = ExpectedMortality.of_cohort(cohort, model)
    notices = [
        *edge_notices(table, _outside_table(cohort, expected), "subject"),
        *_table_notices(table),
        *_rounding_notices(expected),
        *deficit_notices(cohort, expected, model.graph),
    ]
    return replace(cohort, warnings=(*cohort.warnings, *notices))


def population_summary(cohort: Cohort, model: ModelSpec) -> PopulationSummary:
    expected = ExpectedMortality.of_cohort(cohort, model)
    counts = [DeathCount.of(cohort, expected, each) for each in model.graph.population_transitions]
    age, year, *by = population_variables(model)
    typical: dict[str, float | str] = {
        age: round(float(np.median(expected.age)), 1),
        year: round(float(np.median(expected.year)), 1),
    }
    commonest = np.bincount(expected.stratum).argmax()
    example = cohort.first_record[np.argmax(expected.stratum == commonest)]
    typical |= {name: spell(cohort.covariates[name].iloc[example]) for name in by}
    outside = _outside_table(cohort, expected)
    return PopulationSummary(
        deaths=sum(count.observed for count in counts),
        expected_deaths=sum(count.expected for count in counts),
        outside_table={edge: int(np.count_nonzero(years)) for edge, years in outside.items()},
        typical=typical,
        life_table=expected.table.stored(),
    )


def _outside_table(cohort: Cohort, expected: ExpectedMortality) -> dict[str, Floats]:
    times = pd.DataFrame({"entry": cohort.stays.entry, "exit": cohort.stays.exit})
    spans = times.groupby(cohort.stays.subject).agg({"entry": "min", "exit": "max"})
    return expected.outside_table(spans["entry"].to_numpy(), spans["exit"].to_numpy())


def edge_notices(table: LifeTable, outside: Mapping[str, Floats], noun: str) -> Iterator[Notice]:
    """A warning that counts those who go beyond each edge of the table."""
    edges = {
        "below_first_age": f"below its first age, {table.ages[0]}",
        "past_last_age": f"past its last age, {table.last_age}",
        "before_first_year": f"before its first year, {table.years[0]}",
        "past_last_year": f"past its last year, {table.last_year}",
    }
    counts = [
        f"{counted(int(np.count_nonzero(years)), noun)} {edges[edge]}"
        for edge, years in outside.items()
        if years.any()
    ]
    if not counts:
        return
    furthest = np.max(list(outside.values()), axis=0)
    severity: Severity = "caution" if (furthest > SLIGHT_YEARS).mean() > SLIGHT_SHARE else "note"
    yield Notice(
        code="life_table_carried",
        severity="serious" if (furthest > FAR_YEARS).mean() > FAR_SHARE else severity,
        message=f"Follow-up goes outside the life table: {'; '.join(counts)}. The hazard of the "
        "nearest age or year was carried on there. If that is more than a few years for many, "
        "use a table that covers them.",
    )


def _table_notices(table: LifeTable) -> Iterator[Notice]:
    for note in table.notes:
        yield Notice(code="life_table_reading", message=f"In the life table: {note}")
    if not table.ages[0] <= PLAUSIBLE_AGE <= table.last_age:
        return
    strata = np.arange(len(table.strata))[:, None]
    hazard = float(np.median(table.at(strata, np.array(PLAUSIBLE_AGE), table.years.astype(float))))
    if not PLAUSIBLE_HAZARDS[0] <= hazard <= PLAUSIBLE_HAZARDS[1]:
        yield Notice(
            code="life_table_implausible",
            message=f"The life table's hazard at age {PLAUSIBLE_AGE:g} is {hazard:.2g} a year, "
            f"where populations have {PLAUSIBLE_HAZARDS[0]} to {PLAUSIBLE_HAZARDS[1]}. Check that "
            "its rates are per person-year (those of R's rate tables are per day), and which span "
            "its probabilities cover.",
        )


def _rounding_notices(expected: ExpectedMortality) -> Iterator[Notice]:
    if not (expected.age % 1).any():
        yield Notice(
            code="whole_ages",
            message="Every age is a whole number, and was taken as exact. If these are completed "
            "years, subjects are half a year older on average and expected mortality is about 5% "
            "too low. Add 0.5, or give dates of birth.",
        )
