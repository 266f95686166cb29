"""The cumulative hazard of each transition, on its own clock, for one patient."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.intervals import interval
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios, TransitionHazard
from curelib.predict.occupancy import chunks
from curelib.predict.perturbations import ParameterPerturbations, perturbations_of
from curelib.predict.strata import by_strata
from curelib.result.document import Hazard, ResultDocument

EXHAUSTED = 6.0  # a cumulative hazard by which 1 stay in 400 is left


@dataclass(frozen=True)
class HazardCurve:
    hazard: Hazard
    times: Floats
    values: Floats
    lower: Floats | None = None
    upper: Floats | None = None


def hazard_curves(
    document: ResultDocument, covariates: Mapping[str, object], grid: Floats
) -> Iterator[HazardCurve]:
    """Each cumulative hazard in the model's order; one for both statuses if cure has no effect.

    The `grid` runs from 0 to 1, and is stretched over the time that matters to each hazard.
    """
    frame = pd.DataFrame([covariates], index=[0])
    [(model, _)] = by_strata(FittedModel.of(document), frame)
    profiles = CovariateProfiles(model, frame)
    estimate = Scenarios(profiles, model.parameters)
    times = {hazard: _span(estimate, hazard, grid) * grid for hazard in _distinct_hazards(model)}
    perturbations = perturbations_of(model)
    varied: dict[TransitionHazard, list[Floats]] = {hazard: [] for hazard in times}
    if perturbations:
        for draws in chunks(perturbations.count, len(model.parameters.jumps) + len(grid)):
            scenarios = Scenarios(profiles, perturbations.parameters(draws))
            for hazard, own in times.items():
                varied[hazard].append(_cumulative(scenarios, hazard, own))
    for hazard, own in times.items():
        values = _cumulative(estimate, hazard, own)
        limits: tuple[Floats, ...] = ()
        if perturbations and varied[hazard]:
            limits = _limits(perturbations, values[:, 0], np.hstack(varied[hazard]) - values)
        yield HazardCurve(hazard.stored, own, values[:, 0], *limits)


def _distinct_hazards(model: FittedModel) -> Iterator[TransitionHazard]:
    for transition in model.graph.transitions:
        for hazard in model.hazards:
            is_repeat = hazard.stored.cured and transition.cure_effect == "none"
            if hazard.stored.transition == transition.name and not (
                is_repeat or hazard.stored.after
            ):
                yield hazard


def _span(estimate: Scenarios, hazard: TransitionHazard, grid: Floats) -> float:
    """How far to draw: to a Cox baseline's last event, or until nearly every stay has ended."""
    follow_up = estimate.model.estimates.follow_up
    if steps := hazard.baseline.steps:
        return steps.times[-1]
    if hazard.source and not hazard.reset:  # subjects may arrive at any time
        return follow_up
    times = follow_up * grid
    past = int(np.searchsorted(_cumulative(estimate, hazard, times)[:, 0], EXHAUSTED))
    return float(times[min(past, len(times) - 1)])


def _cumulative(scenarios: Scenarios, hazard: TransitionHazard, times: Floats) -> Floats:
    """The cumulative hazard, over all of its periods, under each draw: (times, draws)."""
    rises = np.zeros((len(times) - 1, scenarios.size))
    same = attrgetter("transition", "cured", "group")
    for period in scenarios.model.hazards:
        if same(period.stored) == same(hazard.stored):
            linear = scenarios.typical_linear_predictor(period)[None]
            rises += scenarios.increments(period, times[None], linear)[0]
    return np.pad(rises.cumsum(axis=0), ((1, 0), (0, 0)))


def _limits(
    perturbations: ParameterPerturbations, values: Floats, changes: Floats
) -> tuple[Floats, Floats]:
    limits = perturbations.intervals(values, changes, np.array(np.inf), signed=True)
    if perturbations.method == "bootstrap":
        return limits.lower, limits.upper
    return interval(values, limits.se, None)  # on the log scale, as for Nelson-Aalen
