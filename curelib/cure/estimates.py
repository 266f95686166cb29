"""From a solution to the estimates that a result stores, and back."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from curelib.arrays import Floats
from curelib.cure.layout import Group, Layout
from curelib.cure.likelihood import Snapshot
from curelib.cure.solution import Solution
from curelib.cure.terms import Member
from curelib.estimator import Replicate
from curelib.hazards.cox import CoxBlock
from curelib.hazards.patterns import Patterns
from curelib.result import parts
from curelib.result.document import (
    Baseline,
    Coefficient,
    Cure,
    Estimate,
    Estimates,
    Flag,
    Hazard,
    LinearPredictor,
    Steps,
    TransitionSummary,
    Uncertainty,
)
from curelib.spec.graph import Transition
from curelib.spec.model import Family

HISTOGRAM_BINS = 20
UNMOVED = (
    0.1  # a flat coefficient that stayed this near its start has no value, not an infinite one
)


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
            "cure": _cure(solution, covariance) if layout.model.cure else None,
            "coefficients": coefficients,
            "transitions": [_summary(solution, move) for move in observations.graph.transitions],
            "follow_up": observations.cohort.stays.exit.max(initial=0.0),
            "designs": observations.designs,
            "hazards": hazards,
            "baselines": baselines,
            "uncertainty": _uncertainty(covariance, coefficients),
        }
    )


def snapshot_of(estimates: Estimates) -> Snapshot:
    return Snapshot(
        np.array([each.estimate for each in estimates.coefficients], float),
        {
            each.name: (np.array(each.steps.times), np.array(each.steps.cumulative_hazard))
            for each in estimates.baselines
            if each.steps
        },
    )


def families_of(estimates: Estimates) -> dict[str, Family]:
    """The baseline family that each transition was fitted with."""
    return {
        each.transition: estimates.baselines[each.baseline].family for each in estimates.hazards
    }


def replicate_of(solution: Solution, estimates: Estimates, converged: bool) -> Replicate:
    """A solution on resampled subjects, set against the estimates that it started from."""
    start = snapshot_of(estimates).values
    values, infinite = solution.values.copy(), []
    for fitted in solution.parts:
        positions = fitted.part.parameters
        began = fitted.part.block.from_reported(np.nan_to_num(start[positions]))
        moved = np.abs(fitted.coefficients - began) > UNMOVED
        for position, has_moved in zip(
            positions[fitted.unbounded], moved[fitted.unbounded], strict=True
        ):
            if has_moved or estimates.coefficients[position].flag == "infinite":
                infinite.append(int(position))
            else:
                values[position] = np.nan
    nothing = (np.empty(0),) * 3
    pieces = [values] + [
        parts.bin_multipliers(each.steps, *solution.baselines.get(each.name, nothing)[:2])
        for each in estimates.baselines
        if each.steps
    ]
    if estimates.cure:
        frequency = solution.likelihood.frequency
        pieces.append(np.array([np.average(prior_cure(solution), weights=frequency)]))
    return Replicate(np.concatenate(pieces), tuple(sorted(infinite)), converged)


def prior_cure(solution: Solution) -> Floats:
    """Each subject's probability of cure given their covariates alone."""
    design = solution.layout.observations.cure_patterns()
    return design.per_row(_cure_by_pattern(solution, design))


def posterior_cure(solution: Solution) -> Floats:
    """Each subject's probability of cure given their history too."""
    posterior = solution.likelihood.statuses.may_be_cured.astype(float)
    uncured, cured = solution.point.status_weights
    posterior[solution.likelihood.paths.latent] = cured / (cured + uncured)
    return posterior


def _cure_by_pattern(solution: Solution, design: Patterns) -> Floats:
    values = np.nan_to_num(solution.values[list(solution.layout.terms.cure)])
    probabilities: Floats = expit(values[0] + design.matrix @ values[1:])
    return probabilities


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


def cure_fraction(solution: Solution, covariance: Floats | None) -> Estimate:
    """The mean probability of cure over the cohort, with its interval by the delta method."""
    layout = solution.layout
    design = layout.observations.cure_patterns()
    by_pattern = _cure_by_pattern(solution, design)
    shares = design.per_pattern(np.ones(len(design.index))) / len(design.index)
    variance = np.nan
    if covariance is not None:
        slope = shares * by_pattern * (1 - by_pattern)
        gradient = np.append(slope.sum(), slope @ design.matrix)
        own = covariance[np.ix_(layout.terms.cure, layout.terms.cure)]
        variance = float(gradient @ own @ gradient)
    return parts.probability(float(shares @ by_pattern), variance)


def _cure(solution: Solution, covariance: Floats | None) -> Cure:
    layout, statuses = solution.layout, solution.likelihood.statuses
    assert layout.model.cure
    intercept, *slopes = layout.terms.cure
    return Cure(
        fraction=cure_fraction(solution, covariance),
        predictor=LinearPredictor(
            design=layout.observations.design_number(layout.model.cure.formula),
            coefficients=slopes,
            centre=[0.0] * len(slopes),
            shifts=[intercept],
        ),
        zero_tail=statuses.zero_tail,
        known_cured=int((~statuses.may_be_uncured).sum()),
        known_not_cured=int((~statuses.may_be_cured).sum()),
        prior_histogram=histogram(prior_cure(solution)),
        posterior_histogram=histogram(posterior_cure(solution)),
    )


def histogram(probabilities: Floats) -> list[int]:
    return [int(count) for count in np.histogram(probabilities, HISTOGRAM_BINS, (0.0, 1.0))[0]]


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
