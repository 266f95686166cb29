"""Data checked against a model without fitting it."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from curelib.base.errors import InputError, Problem
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.data.cohort import Cohort
from curelib.data.estimable import formula_frame
from curelib.data.fields import Fields
from curelib.data.load import build_cohort
from curelib.data.read import Source, read_table
from curelib.data.report import DataReport
from curelib.data.sheet import Sheet
from curelib.estimators.choice import choose_estimator
from curelib.hazards.families import SPLINE_DEGREES, family
from curelib.result.document import CURE_PART
from curelib.spec.base import Document, DocumentSource
from curelib.spec.design import Design
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options

FEW_EVENTS_PER_PARAMETER = 5  # under this, infinite coefficients are common
_PASSES = 3


class PartCount(Document):
    """How much the data say about one transition, or about cure."""

    name: str
    events: int = Field(description="For cure, the subjects seen not to be cured.")
    at_risk: int
    parameters: int = Field(description="Cox jumps are not counted.")
    events_per_parameter: float | None


class DryRun(Document):
    """With problems, the counts are of the subjects who have none, if any can be read."""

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
) -> DryRun:
    """Bad input is the answer here, not an error."""
    try:
        spec = ModelSpec.parse(model)
        sheet = (
            source if isinstance(source, Sheet) else read_table(source, spec.data, limits=limits)
        )
    except InputError as error:
        return DryRun(valid=False, problems=list(error.problems))
    cohort, problems = _load_what_is_sound(sheet, spec, limits)
    if cohort is None:
        return DryRun(valid=False, problems=problems)
    problems = problems or _refusals(cohort, spec)
    transitions, cure = _counts(cohort, spec)
    return DryRun(
        valid=not problems,
        problems=problems,
        warnings=[*cohort.warnings, *_sparse_warnings(transitions, cure, cohort)],
        transitions=transitions,
        cure=cure,
        data_report=None if problems else cohort.report,
    )


def _load_what_is_sound(
    sheet: Sheet, model: ModelSpec, limits: Limits
) -> tuple[Cohort | None, list[Problem]]:
    """Set aside subjects with problems and go on, to reach the checks that come later."""
    problems: list[Problem] = []
    size = len(sheet.frame)
    for _ in range(_PASSES):
        fields = Fields(sheet, model.data)
        try:
            return build_cohort(fields, model, (), limits), problems
        except InputError as error:
            # In a remnant, a covariate may be constant only because the rest were set aside.
            is_remnant = fields.size < 0.9 * size
            found = [problem for problem in error.problems if problem.row or not is_remnant]
            problems = list(dict.fromkeys(problems + found))
        flawed = fields.flawed
        if fields.id is not None and flawed.any():
            subject = pd.factorize(fields.id.series)[0]
            flawed = np.isin(subject, subject[flawed])
        if flawed.all() or not flawed.any():
            break
        sheet = replace(sheet, frame=sheet.frame[~flawed], row_numbers=sheet.row_numbers[~flawed])
    return None, sorted(problems, key=lambda problem: problem.field is None)


def _refusals(cohort: Cohort, model: ModelSpec) -> list[Problem]:
    """What the estimator of a fit with default options would not accept."""
    try:
        choose_estimator(cohort, model, Options())
    except InputError as error:
        return list(error.problems)
    return []


def _counts(cohort: Cohort, model: ModelSpec) -> tuple[list[PartCount], PartCount | None]:
    graph = model.graph
    formulas = {transition.formula for transition in graph.transitions}
    terms = {
        formula: _term_count(cohort, model, formula)
        for formula in formulas | {model.cure.formula if model.cure else None}
    }
    transitions = [
        _part(
            count.name,
            count.events,
            count.at_risk,
            _parameters(transition, terms[transition.formula]),
        )
        for transition, count in zip(graph.transitions, cohort.report.transitions, strict=True)
    ]
    if not model.cure:
        return transitions, None
    not_cured = sum(transitions[transition.number].events for transition in graph.non_cure_entries)
    return transitions, _part(CURE_PART, not_cured, cohort.size, terms[model.cure.formula] + 1)


def _term_count(cohort: Cohort, model: ModelSpec, formula: str | None) -> int:
    frame = formula_frame(cohort.covariates, cohort.stays, model, formula)
    return len(Design.freeze(formula, frame).terms) if len(frame) else 0


def _parameters(transition: Transition, terms: int) -> int:
    baseline = _baseline_parameters(transition)
    for_cured = {"proportional": 1, "covariates": terms, "separate": terms + baseline}
    return terms + baseline + for_cured.get(transition.cure_effect or "none", 0)


def _baseline_parameters(transition: Transition) -> int:
    if transition.baseline == "cox":
        return 0
    name = "weibull" if transition.baseline == "aic" else transition.baseline
    knots = range(SPLINE_DEGREES[name] + 1) if name in SPLINE_DEGREES else transition.cuts
    return len(family(name, knots).parameter_names)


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
