"""Checks data against a model without fitting it."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd
from pydantic import Field

from curelib.base.errors import InputError, Problem
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.data.cohort import Cohort
from curelib.data.endpoints import one_row_per_subject
from curelib.data.estimable import formula_frame
from curelib.data.fields import Fields
from curelib.data.load import build_cohort
from curelib.data.population.account import with_life_table
from curelib.data.population.read import LifeTableSource, read_life_table
from curelib.data.read import Source, read_table
from curelib.data.report import DataReport
from curelib.data.sheet import Sheet
from curelib.estimators.choice import choose_estimator
from curelib.hazards.families import SPLINE_DEGREES, HazardFamily, family
from curelib.likelihood.observations import Observations, distinct_formulas
from curelib.likelihood.strata_notices import strata_and_period_notices
from curelib.likelihood.terms import ParameterTable
from curelib.result.document import CURE_PART
from curelib.spec.base import Document, DocumentSource
from curelib.spec.data import DataSpec
from curelib.spec.design import Design
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice, by_severity
from curelib.spec.options import Options
from curelib.spec.strata import strata_formula

FEW_EVENTS_PER_PARAMETER = 5  # under this, infinite coefficients are common
_PASSES = 3


class PartCount(Document):
    """The events and parameters of one transition, or of the cure model."""

    name: str
    events: int = Field(description="For cure, the subjects seen not to be cured.")
    at_risk: int
    parameters: int = Field(
        description="Cox jumps are not counted, and a shared coefficient counts once."
    )
    events_per_parameter: float | None


class DryRun(Document):
    """The findings of a check. If there are problems, the counts cover the unaffected subjects."""

    valid: bool
    problems: list[Problem] = []
    warnings: list[Notice] = []
    transitions: list[PartCount] = []
    cure: PartCount | None = None
    data_report: DataReport | None = None


def check(
    source: Source | Sheet,
    model: ModelSpec | DocumentSource,
    *,
    limits: Limits = DEFAULT_LIMITS,
    life_table: LifeTableSource | None = None,
) -> DryRun:
    """Check data against a model. Bad input is listed in the answer, and raises no error."""
    try:
        spec = ModelSpec.parse(model)
        sheet = (
            source if isinstance(source, Sheet) else read_table(source, spec.data, limits=limits)
        )
        sheet, data = one_row_per_subject(sheet, spec.data)
        table = None if life_table is None else read_life_table(life_table, limits)
    except InputError as error:
        return DryRun(valid=False, problems=list(error.problems))
    cohort, problems = _load_valid_subjects(sheet, data, spec, limits)
    if cohort is None:
        return DryRun(valid=False, problems=problems)
    problems = problems or _refusals(cohort, spec)
    try:
        if table and spec.population:
            cohort = with_life_table(cohort, spec, table)
        transitions, cure = _counts(cohort, spec, _parameter_table(cohort, spec))
    except InputError as error:
        return DryRun(valid=False, problems=list(dict.fromkeys([*problems, *error.problems])))
    warnings = [*cohort.warnings, *_sparse_warnings(transitions, cure, cohort)]
    if not problems:
        warnings += _strata_warnings(cohort, spec)
    return DryRun(
        valid=not problems,
        problems=problems,
        warnings=by_severity(warnings),
        transitions=transitions,
        cure=cure,
        data_report=None if problems else cohort.report,
    )


def _load_valid_subjects(
    sheet: Sheet, data: DataSpec, model: ModelSpec, limits: Limits
) -> tuple[Cohort | None, list[Problem]]:
    """Set aside subjects with problems and go on, to reach the checks that come later."""
    problems: list[Problem] = []
    size = len(sheet.frame)
    for _ in range(_PASSES):
        fields = Fields(sheet, data)
        try:
            return build_cohort(fields, model, (), limits), problems
        except InputError as error:
            # With many subjects set aside, a covariate may be constant for that reason alone.
            many_set_aside = fields.size < 0.9 * size
            found = [problem for problem in error.problems if problem.row or not many_set_aside]
            problems = list(dict.fromkeys(problems + found))
        flawed = fields.flawed
        if fields.id is not None and flawed.any():
            subject = pd.factorize(fields.id.series)[0]
            flawed = np.isin(subject, subject[flawed])
        if flawed.all() or not flawed.any():
            break
        sheet = sheet.of_rows(~flawed)
    return None, sorted(problems, key=lambda problem: problem.field is None)


def _refusals(cohort: Cohort, model: ModelSpec) -> list[Problem]:
    """What the estimator of a fit with default options would not accept."""
    baselines = {transition.baseline for transition in model.graph.population_transitions}
    if "cox" in baselines and not model.cure:  # a model for net survival, which needs no baseline
        return []
    try:
        choose_estimator(cohort, model, Options())
    except InputError as error:
        return list(error.problems)
    return []


def _counts(
    cohort: Cohort, model: ModelSpec, table: ParameterTable
) -> tuple[list[PartCount], PartCount | None]:
    used: dict[str, set[int]] = defaultdict(set)
    for hazard in table.specs:
        used[hazard.transition.name].update(hazard.baseline_parameters, hazard.coefficients)
    # A penalised spline counts as its degrees of freedom.
    spare = {position for each in table.smooths for position in each.parameters[each.df :]}
    counts = cohort.report.transitions
    # A shared parameter counts once, in the transition that has the most events to estimate it.
    parameters: dict[str, int] = {}
    counted = set(spare)
    for count in sorted(counts, key=lambda count: -count.events):
        parameters[count.name] = len(used[count.name] - counted)
        counted |= used[count.name]
    transitions = [_part(own.name, own.events, own.at_risk, parameters[own.name]) for own in counts]
    if not model.cure:
        return transitions, None
    entries = model.graph.non_cure_entries
    not_cured = sum(transitions[transition.number].events for transition in entries)
    return transitions, _part(CURE_PART, not_cured, cohort.size, len(set(table.cure) - spare))


def _parameter_table(cohort: Cohort, model: ModelSpec) -> ParameterTable:
    """The table of parameters that a fit would build."""
    designs = {}
    for formula in distinct_formulas(model):
        frame = formula_frame(cohort.covariates, cohort.stays, model, formula)
        designs[formula] = Design.freeze(formula, frame) if len(frame) else Design()

    def strata(column: str | None) -> Iterable[str | None]:
        return designs[strata_formula(column)].levels[column] if column else [None]

    families = {
        transition.name: dict.fromkeys(strata(transition.strata), _family(transition))
        for transition in model.graph.transitions
    }
    return ParameterTable(model, designs, families)


def _strata_warnings(cohort: Cohort, model: ModelSpec) -> Iterable[Notice]:
    uses_them = any(each.strata or each.time_varying for each in model.graph.transitions)
    if uses_them and not cohort.covariates.isna().any(axis=None):
        yield from strata_and_period_notices(Observations(cohort, model))


def _family(transition: Transition) -> HazardFamily | None:
    """A family with the right number of parameters. One chosen by AIC counts as a Weibull."""
    if transition.baseline == "cox":
        return None
    name = "weibull" if transition.baseline == "aic" else transition.baseline
    knots = range(SPLINE_DEGREES[name] + 1) if name in SPLINE_DEGREES else transition.cuts
    return family(name, knots)


def _part(name: str, events: int, at_risk: int, parameters: int) -> PartCount:
    return PartCount(
        name=name,
        events=events,
        at_risk=at_risk,
        parameters=parameters,
        events_per_parameter=round(events / parameters, 2) if parameters else None,
    )


def _sparse_warnings(
    transitions: list[PartCount], cure: PartCount | None, cohort: Cohort
) -> Iterable[Notice]:
    # Between visits a subject can take a transition unseen, so panel counts are too low to judge.
    parts = [] if cohort.visits else [*transitions, *filter(None, [cure])]
    if empty := [part.name for part in parts if not part.events]:
        yield Notice(
            code="no_events",
            message=f"There are no events for {', '.join(empty)}, so nothing can be estimated "
            "there. Check the data, or remove it from the model.",
        )
    sparse = [
        f"{part.name} ({part.events} for {part.parameters})"
        for part in parts
        if 0 < part.events < FEW_EVENTS_PER_PARAMETER * part.parameters
    ]
    if sparse:
        yield Notice(
            code="few_events",
            message=f"There are fewer than {FEW_EVENTS_PER_PARAMETER} events for each parameter "
            f"in {', '.join(sparse)}. Use a shorter formula there, or set `ridge`.",
        )
