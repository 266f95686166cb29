"""From a solution to the estimates that a result stores."""

from collections.abc import Mapping

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.probabilities import cure_of
from curelib.likelihood.solution import UNMOVED, Solution
from curelib.likelihood.structure import Group, Layout
from curelib.likelihood.terms import Member
from curelib.result import parts
from curelib.result.document import (
    Baseline,
    Coefficient,
    Estimates,
    Flag,
    Hazard,
    LinearPredictor,
    Steps,
    TransitionSummary,
    Uncertainty,
)
from curelib.spec.graph import Transition


def stored_steps(solution: Solution) -> dict[str, Steps]:
    """The Cox baselines, in the order in which the result lists them."""
    names = (member.baseline for group in solution.layout.groups for member in group.members)
    fitted = solution.baselines
    return {name: parts.steps_of(*fitted[name]) for name in dict.fromkeys(names) if name in fitted}


def estimates_of(
    solution: Solution, steps: Mapping[str, Steps], covariance: Floats | None
) -> Estimates:
    """The model as fitted. How the fit went, and its warnings, are for the caller to add."""
    layout, observations = solution.layout, solution.layout.observations
    flags = _flags(solution)
    count = len(flags)
    variances = np.full(count, np.nan) if covariance is None else np.diag(covariance)[:count]
    described = zip(layout.terms.parameters, solution.values, variances, flags, strict=True)
    coefficients = [
        parts.coefficient(parameter.part, parameter.term, parameter.kind, value, variance, flag)
        for parameter, value, variance, flag in described
    ]
    baselines, hazards = _hazards(layout, steps)
    log_likelihood = solution.point.log_likelihood
    free = sum(each.estimate is not None for each in coefficients)
    return Estimates.model_validate(
        {
            "estimator": "em" if layout.model.cure else "maximum_likelihood",
            "log_likelihood": log_likelihood,
            **parts.criteria(log_likelihood, free, observations.cohort.size),
            "cure": cure_of(solution, covariance) if layout.model.cure else None,
            "coefficients": coefficients,
            "transitions": [_summary(solution, move) for move in observations.graph.transitions],
            "follow_up": observations.cohort.stays.exit.max(initial=0.0),
            "designs": observations.designs,
            "hazards": hazards,
            "baselines": baselines,
            "uncertainty": _uncertainty(covariance, coefficients),
        }
    )


def _flags(solution: Solution) -> list[Flag | None]:
    layout = solution.layout
    flags: list[Flag | None] = ["no_events"] * len(layout.terms.parameters)
    fitted_members = [member for group in layout.groups for member in group.members]
    for position in {*layout.terms.cure}.union(*(each.coefficients for each in fitted_members)):
        flags[position] = "not_estimable"
    for fitted in solution.parts:
        described = zip(fitted.part.parameters, fitted.coefficients, fitted.unbounded, strict=True)
        for position, value, unbounded in described:
            is_covariate = layout.terms.parameters[position].kind != "baseline"
            flat: Flag = "not_estimable" if is_covariate and abs(value) < UNMOVED else "infinite"
            flags[position] = flat if unbounded else None
    return flags


def _hazards(layout: Layout, steps: Mapping[str, Steps]) -> tuple[list[Baseline], list[Hazard]]:
    baselines: dict[str, Baseline] = {}
    hazards = []
    for group in layout.groups:
        for member in group.members:
            form = layout.forms[member.transition.name]
            baselines[member.baseline] = Baseline(
                name=member.baseline,
                family=form.name,
                steps=steps.get(member.baseline),
                parameters=list(member.baseline_parameters),
                knots=list(form.knots),
            )
            hazard = Hazard(
                transition=member.transition.name,
                cured=member.cured,
                baseline=list(baselines).index(member.baseline),
                predictor=_predictor(layout, group, member),
            )
            hazards.append(hazard)
    return list(baselines.values()), hazards


def _predictor(layout: Layout, group: Group, member: Member) -> LinearPredictor:
    """A Cox baseline is stored at the centre, where it cannot overflow; a parametric one at 0."""
    centres = dict(zip(group.columns.parameters, group.columns.centre, strict=True))
    centred = not member.baseline_parameters
    return LinearPredictor(
        design=layout.observations.design_number(member.transition.formula),
        coefficients=list(member.columns),
        centre=[centres.get(position, 0.0) if centred else 0.0 for position in member.columns],
        shifts=list(member.shifts),
    )


def _summary(solution: Solution, move: Transition) -> TransitionSummary:
    spells = solution.layout.observations.spells(move)
    return TransitionSummary(
        name=move.name,
        events=int((spells.to == move.target).sum()),
        at_risk=len(spells.to),
        log_likelihood=_own_log_likelihood(solution, move),
    )


def _own_log_likelihood(solution: Solution, move: Transition) -> float | None:
    own = [each for each in solution.parts if move.name in each.part.transitions]
    if not own or any(each.part.latent or len(each.part.transitions) > 1 for each in own):
        return None
    return sum(
        each.part.block.profile(each.coefficients, each.weights).value
        if isinstance(each.part.block, CoxBlock)
        else each.part.block.log_likelihood(each.theta, each.weights)
        for each in own
    )


def _uncertainty(covariance: Floats | None, coefficients: list[Coefficient]) -> Uncertainty | None:
    if covariance is None:
        return None
    flagged = [position for position, each in enumerate(coefficients) if each.flag]
    covariance = covariance.copy()
    covariance[flagged] = covariance[:, flagged] = 0.0
    return Uncertainty(method="information", covariance=covariance.tolist())
