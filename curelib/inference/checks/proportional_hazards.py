"""Do covariates' effects stay the same over time?

A Cox hazard that does not depend on an unknown cure status gets the exact score test. Any other
proportional hazard is refitted with effects that may change at its median event time.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, select
from curelib.base.listing import plain_listing
from curelib.data.cohort import CENSORED, Stays
from curelib.hazards.cox import CoxBlock
from curelib.hazards.families import family
from curelib.inference.checks.homogeneity import middle_cut
from curelib.inference.checks.refit import (
    CheckedFit,
    NotApplicableError,
    Outcome,
    Row,
    added_term_rows,
    changed,
    extended,
    row,
)
from curelib.inference.checks.remedies import remedies
from curelib.inference.checks.score_test import score_tests
from curelib.likelihood.observations import Observations
from curelib.likelihood.smoothing import with_stored_strengths
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import JOINER
from curelib.spec.design import Design
from curelib.spec.formula import ENTRY_TIME
from curelib.spec.graph import Transition

_ADDED = "curelib_late_"


def proportional_hazards(checked: CheckedFit) -> Outcome:
    document = checked.document
    if checked.cohort.visits:
        raise NotApplicableError("It needs the time of every transition, which panel data lack.")
    if not any(coefficient.kind == "log_hazard_ratio" for coefficient in document.coefficients):
        raise NotApplicableError("This fit has no hazard ratios.")
    # The score test's variance is the model's, so it does not hold with weights or clusters.
    rows, scored = _score_rows(checked) if checked.cohort.clusters is None else ([], set())
    notes = ["A small p says that the effect changes over time."]
    if rows:
        transform = document.provenance.options.time_transform
        notes.append(f"Score tests are for adding the term times g(t), with g = {transform}.")
    if others := {
        transition: design
        for transition, design in _proportional(checked).items()
        if transition not in scored
    }:
        try:
            rows += _step_rows(checked, others)
            notes.append(
                "Wald tests come from a refit in which each covariate's effect may change at the "
                "transition's median event time; an estimate is that change."
            )
        except NotApplicableError as reason:
            notes.append(
                f"Not tested: {plain_listing(transition.name for transition in others)}. {reason}"
            )
    if not rows:
        raise NotApplicableError(" ".join(notes[1:]) or "No covariate has an effect to test.")
    if document.smooths:
        notes.append("Of a penalised spline, the linear part is tested.")
    return rows, " ".join([*notes, *remedies(checked, rows)])


def _score_rows(checked: CheckedFit) -> tuple[list[Row], set[Transition]]:
    """The score tests, and the transitions that they cover."""
    document, cohort = checked.document, checked.cohort
    observations = Observations(cohort, checked.hazards_model, document.designs)
    structure = with_stored_strengths(ModelStructure(observations), document)
    penalised = [position for smooth in document.smooths for position in smooth.nonlinear]
    rows: list[Row] = []
    covered: set[Transition] = set()
    for component in structure.components(observations, observations.statuses(cohort.weights)):
        if (
            component.latent
            or not isinstance(component.block, CoxBlock)
            or not len(component.parameters)
        ):
            continue
        transitions = [
            transition
            for transition in observations.graph.transitions
            if transition.name in component.transitions
        ]
        covered |= set(transitions)
        coefficients = [document.coefficients[place] for place in component.parameters]
        values = component.block.from_reported(
            np.array([coefficient.estimate or 0.0 for coefficient in coefficients])
        )
        tested = np.array([coefficient.flag is None for coefficient in coefficients])
        tested &= ~np.isin(component.parameters, penalised)
        transform = document.provenance.options.time_transform
        *by_term, overall = score_tests(component.block, values, tested, transform)
        for coefficient, result in zip(compress(coefficients, tested), by_term, strict=True):
            rows.append(row(coefficient.part, coefficient.term, "score", result))
        rows.append(
            row(JOINER.join(transition.name for transition in transitions), None, "score", overall)
        )
    return rows, covered


def _proportional(checked: CheckedFit) -> dict[Transition, Design]:
    """The design of each transition that has covariates and proportional hazards."""
    document, graph = checked.document, checked.hazards_model.graph
    found = {}
    for hazard in document.hazards:
        baseline, design = (
            document.baselines[hazard.baseline],
            document.designs[hazard.predictor.design],
        )
        if design.terms and (
            baseline.steps or family(baseline.family, baseline.knots).proportional
        ):
            found[graph.transition(hazard.transition)] = design
    return found


def _step_rows(checked: CheckedFit, designs: dict[Transition, Design]) -> Iterator[Row]:
    """Wald tests from a refit in which each effect may change at the median event time."""
    cohort, stays = checked.cohort, checked.cohort.stays
    cuts = {transition: cut for transition in designs for cut in middle_cut(cohort, transition)}
    for transition, cut in cuts.items():
        stays = _split(
            stays, stays.state == transition.source, _on_forward_clock(stays, transition, cut)
        )
    frame = cohort.covariates.iloc[stays.record]
    columns, terms, changes = {}, {}, {}
    for transition, cut in cuts.items():
        at_risk = stays.state == transition.source
        matrix = designs[transition].matrix(
            frame[at_risk].assign(**{ENTRY_TIME: stays.arrival[at_risk]})
        )
        late = (stays.entry >= _on_forward_clock(stays, transition, cut))[at_risk]
        tested = [not column.is_penalised for column in designs[transition].columns]
        names = [f"{_ADDED}{transition.number}_{number}" for number in range(sum(tested))]
        described = zip(compress(designs[transition].terms, tested), matrix.T[tested], strict=True)
        # Centred, so that the added terms cannot stand in for a change in a parametric baseline.
        for name, (term, values) in zip(names, described, strict=True):
            columns[name], terms[name] = np.zeros(len(stays)), term
            columns[name][at_risk] = (values - values.mean()) * late
        changes[transition] = {"formula": extended(transition.formula, names)}
    first_stay = np.searchsorted(stays.subject, np.arange(cohort.size)).clip(max=len(stays) - 1)
    has_stay = stays.subject[first_stay] == np.arange(cohort.size)
    stayless = cohort.covariates.iloc[cohort.first_record[~has_stay]]
    split = replace(
        cohort,
        stays=replace(stays, record=np.arange(len(stays))),
        covariates=pd.concat(
            [frame.assign(**columns), stayless.assign(**dict.fromkeys(columns, 0.0))],
            ignore_index=True,
        ),
        first_record=np.where(has_stay, first_stay, len(stays) + (~has_stay).cumsum() - 1),
    )
    larger = checked.fit(changed(checked.hazards_model, changes), split)
    for part, added, *numbers in added_term_rows(
        larger, lambda coefficient: coefficient.term.startswith(_ADDED), None
    ):
        name, bar, status = str(added).partition("|")
        yield [part, added and terms[name] + bar + status, *numbers]


def _on_forward_clock(stays: Stays, transition: Transition, time: float) -> Floats:
    return time + stays.arrival * (transition.clock == "reset")


def _split(stays: Stays, chosen: Bools, times: Floats) -> Stays:
    """Split each chosen row in two at its entry in `times`, if that falls inside the row."""
    spans = chosen & (stays.entry < times) & (times < stays.exit)
    parts = select(stays, np.repeat(np.arange(len(stays)), 1 + spans))
    first = np.flatnonzero(spans) + np.arange(spans.sum())
    parts.exit[first] = parts.entry[first + 1] = times[spans]
    parts.to[first] = CENSORED
    return parts
