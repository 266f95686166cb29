"""The `population` section of a model, and the age standards of net survival."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from curelib.spec.base import Document
from curelib.spec.graph import Graph
from curelib.spec.reading import Code, Column

if TYPE_CHECKING:
    from curelib.spec.model import ModelSpec

MAX_AGE_GROUPS = 30
# The International Cancer Survival Standards (Corazziari, Quinn and Capocaccia, 2004).
ICSS_AGES = (0.0, 45.0, 55.0, 65.0, 75.0)
ICSS_WEIGHTS = {
    "icss1": (0.07, 0.12, 0.23, 0.29, 0.29),
    "icss2": (0.28, 0.17, 0.21, 0.20, 0.14),
    "icss3": (0.60, 0.10, 0.10, 0.10, 0.10),
}


class PopulationSpec(Document):
    """Which deaths include the general population's, and how to find a subject in a life table."""

    transitions: tuple[str, ...] = Field(
        min_length=1,
        max_length=100,
        description="Their hazard is the life table's plus a modelled excess.",
    )
    age: Column = Field(description="The age at time 0 in years, or the date of birth.")
    year: Column | None = Field(
        None, description="Time 0 as a year, such as 2001.5, or a date. Default: `data.origin`."
    )
    by: tuple[Column, ...] = Field(
        (), max_length=10, description="Further columns that the data share with the life table."
    )
    codes: dict[Column, dict[str, Code]] = Field(
        {}, description="Column -> a level in the data -> that level in the life table."
    )


def year_column(model: "ModelSpec") -> str | None:
    """The column that places time 0 in the calendar."""
    return (model.population and model.population.year) or model.data.origin


def population_variables(model: "ModelSpec") -> tuple[str, ...]:
    """The columns by which a subject is found in the life table."""
    population = model.population
    return (population.age, str(year_column(model)), *population.by) if population else ()


def population_findings(model: "ModelSpec", graph: Graph) -> Iterator[tuple[str, str]]:
    """Each field of `population`, `data.period` or a cure effect that is wrong, with the reason."""
    yield from _period_findings(model)
    for transition, written in zip(graph.transitions, model.transitions, strict=True):
        if transition.cure_effect == "population" and not transition.population:
            yield (
                f"transitions.{transition.number}.cure_effect"
                if written.cure_effect
                else "cure.effect",
                f"the cure effect population leaves the cured only the life table's hazard, which "
                f"{transition.name} does not have. List it in `population.transitions` if it is a "
                "death, or else give it another `cure_effect`.",
            )
    if not (population := model.population):
        return
    if not (model.data.unit or model.data.origin):
        yield "data.unit", 'a life table is in years, so say what the times are in, such as "days".'
    if not year_column(model):
        yield "population.year", "name the column with the calendar year, or the date, of time 0."
    if len(set(variables := population_variables(model))) < len(variables):
        yield "population", "`age`, `year` and each of `by` must be different columns."
    for name in set(population.codes) - set(population.by):
        yield "population.codes", f"{name!r} is not in `population.by`; add it, or remove it here."
    yield from _transition_findings(graph)


def _transition_findings(graph: Graph) -> Iterator[tuple[str, str]]:
    field = "population.transitions"
    for state, name in enumerate(graph.states):
        deaths = [transition for transition in graph.leaving(state) if transition.population]
        if len(deaths) > 1:
            yield (
                field,
                f"{len(deaths)} of them leave {name!r}, which would count the population's deaths "
                "more than once. Keep one.",
            )
        for transition in deaths:
            if not graph.is_absorbing(transition.target):
                yield field, f"{transition.name} is no death, as its state can be left; remove it."


def _period_findings(model: "ModelSpec") -> Iterator[tuple[str, str]]:
    if not (period := model.data.period):
        return
    if period[0] >= period[1]:
        yield "data.period", "give the start and then a later end: [2000, 2005] is 2000 to 2004."
    if not year_column(model):
        yield "data.period", "it needs the calendar: set `data.origin` or `population.year`."
    if model.data.format == "panel":
        yield "data.period", "panel data do not show the state at its ends. Select visits instead."


def _checked_standard(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    try:
        standard = handler(value)
        ages, _ = age_groups(standard)
        if len(ages) <= MAX_AGE_GROUPS and all(0 <= a < b < 150 for a, b in pairwise(ages)):
            return standard
    except (ValidationError, ValueError):
        pass
    raise ValueError(
        'give "icss1", "icss2" or "icss3"; or five positive weights, for ages under 45, 45-54, '
        '55-64, 65-74 and 75 up; or a weight for the first age of each group, as in {"0": 0.4, '
        '"65": 0.6}.'
    )


Weight = Annotated[float, Field(gt=0, le=1e12)]
AgeStandard = Annotated[
    Literal["icss1", "icss2", "icss3"]
    | Annotated[tuple[Weight, ...], Field(min_length=5, max_length=5)]
    | Annotated[
        dict[Annotated[str, Field(coerce_numbers_to_str=True)], Weight], Field(min_length=2)
    ],
    WrapValidator(_checked_standard),
]


def age_groups(standard: AgeStandard) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The first age of each group, and the groups' weights, which sum to 1.

    Examples
    --------
    >>> age_groups({"65": 3, "0": 1})
    ((0.0, 65.0), (0.25, 0.75))
    """
    if isinstance(standard, dict):
        ages, weights = zip(*sorted((float(age), w) for age, w in standard.items()), strict=True)
    else:
        ages, weights = ICSS_AGES, ICSS_WEIGHTS[standard] if isinstance(standard, str) else standard
    return ages, tuple(weight / sum(weights) for weight in weights)
