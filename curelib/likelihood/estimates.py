"""Converts a fitted solution into the estimates that a result stores."""

from collections.abc import Mapping

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.probabilities import cure_of
from curelib.likelihood.solution import UNMOVED, Solution
from curelib.likelihood.structure import HazardGroup, ModelStructure
from curelib.likelihood.terms import HazardSpec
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
from curelib.spec.estimators import CURE_EM, MAXIMUM_LIKELIHOOD
from curelib.spec.graph import Transition


def stored_steps(solution: Solution) -> dict[str, Steps]:
    """The Cox baselines, in the order in which the result lists them."""
    structure, fitted = solution.structure, solution.baselines
    by_baseline: dict[str, list[HazardSpec]] = {}
    for spec in (spec for group in structure.groups for spec in group.specs):
        by_baseline.setdefault(spec.baseline, []).append(spec)
    return {
        name: parts.steps_of(
            *fitted[name],
            cuts=[spec.period.edges[0] for spec in specs],
            strata=len(structure.observations.strata(specs[0].transition)),
        )
        for name, specs in by_baseline.items()
        if name in fitted
    }


def estimates_of(
    solution: Solution, steps: Mapping[str, Steps], covariance: Floats | None
) -> Estimates:
    """The fitted model. The caller adds the record of convergence, and the warnings."""
    structure, observations = solution.structure, solution.structure.observations
    flags = _flags(solution)
    count = len(flags)
    variances = np.full(count, np.nan) if covariance is None else np.diag(covariance)[:count]
    described = zip(structure.terms.parameters, solution.values, variances, flags, strict=True)
    coefficients = [
        parts.coefficient(parameter.part, parameter.term, parameter.kind, value, variance, flag)
        for parameter, value, variance, flag in described
    ]
    baselines, hazards = _hazards(structure, steps)
    log_likelihood = solution.point.log_likelihood
    free = sum(each.estimate is not None for each in coefficients)
    return Estimates.model_validate(
        {
            "estimator": (CURE_EM if structure.model.cure else MAXIMUM_LIKELIHOOD).name,
            "log_likelihood": log_likelihood,
            **parts.criteria(log_likelihood, free, observations.cohort.size),
            "cure": cure_of(solution, covariance) if structure.model.cure else None,
            "coefficients": coefficients,
            "transitions": [
                _summary(solution, transition) for transition in observations.graph.transitions
            ],
            "follow_up": observations.cohort.stays.exit.max(initial=0.0),
            "designs": observations.designs,
            "hazards": hazards,
            "baselines": baselines,
            "uncertainty": _uncertainty(covariance, coefficients),
        }
    )


def _flags(solution: Solution) -> list[Flag | None]:
    structure = solution.structure
    flags: list[Flag | None] = ["no_events"] * len(structure.terms.parameters)
    fitted_specs = [spec for group in structure.groups for spec in group.specs]
    for position in {*structure.terms.cure}.union(*(each.coefficients for each in fitted_specs)):
        flags[position] = "not_estimable"
    for fitted in solution.components:
        described = zip(
            fitted.component.parameters, fitted.coefficients, fitted.unbounded, strict=True
        )
        for position, value, unbounded in described:
            is_covariate = structure.terms.parameters[position].kind != "baseline"
            flat: Flag = "not_estimable" if is_covariate and abs(value) < UNMOVED else "infinite"
            flags[position] = flat if unbounded else None
    return flags


def _hazards(
    structure: ModelStructure, steps: Mapping[str, Steps]
) -> tuple[list[Baseline], list[Hazard]]:
    baselines: dict[str, Baseline] = {}
    hazards = []
    for group in structure.groups:
        for spec in group.specs:
            baseline_spec = structure.baseline_of(spec)
            baselines[spec.baseline] = Baseline(
                name=spec.baseline,
                family=baseline_spec.name,
                steps=steps.get(spec.baseline),
                parameters=list(spec.baseline_parameters),
                knots=list(baseline_spec.knots),
            )
            hazard = Hazard(
                transition=spec.transition.name,
                cured=spec.cured,
                baseline=list(baselines).index(spec.baseline),
                predictor=_predictor(structure, group, spec),
                stratum=spec.stratum,
                after=spec.period.start,
                until=parts.finite(spec.period.end),
            )
            hazards.append(hazard)
    return list(baselines.values()), hazards


def _predictor(structure: ModelStructure, group: HazardGroup, spec: HazardSpec) -> LinearPredictor:
    """A Cox baseline is stored at the centre, where it cannot overflow; a parametric one at 0."""
    centres = dict(zip(group.columns.parameters, group.columns.centre, strict=True))
    centred = not spec.baseline_parameters
    return LinearPredictor(
        design=structure.observations.design_number(spec.transition.formula),
        coefficients=list(spec.columns),
        centre=[centres.get(position, 0.0) if centred else 0.0 for position in spec.columns],
        shifts=list(spec.shifts),
    )


def _summary(solution: Solution, transition: Transition) -> TransitionSummary:
    spells = solution.structure.observations.spells(transition)
    return TransitionSummary(
        name=transition.name,
        events=int((spells.to == transition.target).sum()),
        at_risk=len(spells.to),
        log_likelihood=_own_log_likelihood(solution, transition),
    )


def _own_log_likelihood(solution: Solution, transition: Transition) -> float | None:
    own = [each for each in solution.components if transition.name in each.component.transitions]
    if not own or any(each.component.latent or len(each.component.transitions) > 1 for each in own):
        return None
    if transition in solution.structure.observations.graph.population_only_when_cured:
        return None
    return solution.structure.observations.population_constant(transition) + sum(
        each.component.block.profile(each.coefficients, each.weights).value
        if isinstance(each.component.block, CoxBlock)
        else each.component.block.log_likelihood(each.theta, each.weights)
        for each in own
    )


def _uncertainty(covariance: Floats | None, coefficients: list[Coefficient]) -> Uncertainty | None:
    if covariance is None:
        return None
    # Infinite coefficients keep their rows, because a sum of them can be finite and uncertain.
    absent = [position for position, each in enumerate(coefficients) if each.estimate is None]
    covariance = covariance.copy()
    covariance[absent] = covariance[:, absent] = 0.0
    return Uncertainty(method="information", covariance=covariance.tolist())
