"""What a report says of a fit against a life table: its methods, and what its cure means."""

from collections.abc import Iterator

from curelib.report import wording
from curelib.report.labels import Labels
from curelib.result.document import JOINER, ResultDocument
from curelib.spec.population import age_groups


def is_excess(document: ResultDocument, part: str) -> bool:
    """Whether the coefficients of this part describe an excess over the life table's hazard."""
    deaths = document.model.graph.population_transitions if document.population else ()
    return set(part.split(JOINER)) <= {death.name for death in deaths}


def cured_can_enter_non_cure_states(document: ResultDocument) -> bool:
    """They can if such a state is a death, which the cured meet at the population's rate."""
    return any(each.population for each in document.model.graph.non_cure_entries)


def cure_in_words(document: ResultDocument, labels: Labels) -> str:
    """What holds of the cured: it follows "subjects who"."""
    assert document.model.cure
    states = labels.listed(document.model.cure.non_cure_states, "or")
    if cured_can_enter_non_cure_states(document):
        return f"have no excess hazard of entering {states} over the general population"
    return f"can never enter {states}"


def life_table_methods(document: ResultDocument, labels: Labels) -> Iterator[str]:
    """The sentences of the methods paragraph on the period, the life table and the age standard."""
    model, summary = document.model, document.population
    if period := model.data.period:
        yield (
            f"In a period analysis, only follow-up between the calendar times {period[0]:g} and "
            f"{period[1]:g} was counted; those who began earlier entered late."
        )
    if not (summary and model.population):
        return
    keys = ["age", "calendar year", *map(labels.name, model.population.by)]
    yield (
        f"Expected mortality came from a population life table, matched on {wording.listed(keys)} "
        f"and taken as known; {summary.deaths:,.0f} deaths were observed where "
        f"{summary.expected_deaths:,.1f} were expected."
    )
    deaths = wording.listed(map(labels.part, model.population.transitions))
    if document.method.models_hazards:
        yield (
            f"The hazard of {deaths} was the population's plus an excess hazard, and the model "
            "describes that excess."
        )
    elif not document.method.estimates_net_survival:
        yield f"We split {deaths} into population and excess deaths (Manevski and others, 2022)."
    if standard := document.provenance.options.age_standard:
        ages, weights = age_groups(standard)
        name = " of the International Cancer Survival Standard" * isinstance(standard, str)
        yield (
            f"Estimates were standardised for age at time 0, with the weights{name} "
            f"({', '.join(f'{weight:.3g}' for weight in weights)}) for groups divided at "
            f"{wording.listed(f'{age:g}' for age in ages[1:])} years."
        )
