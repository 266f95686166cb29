"""The cumulative hazard of each transition, on its own clock, for one patient."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.intervals import interval
from curelib.predict.course import blocks
from curelib.predict.fitted import CovariateProfiles, FittedModel, ModelBatch, TransitionHazard
from curelib.predict.variations import ParameterPerturbations, variations_of
from curelib.result.document import Hazard, ResultDocument
from curelib.spec.formula import ENTRY_TIME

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
    """In the model's order, and once where cure makes no difference.

    The `grid` runs from 0 to 1, and is stretched over the time that matters to each hazard.
    """
    model = FittedModel.of(document)
    profiles = CovariateProfiles(model, pd.DataFrame([covariates], index=[0]))
    estimate = ModelBatch(profiles, model.parameters)
    times = {edge: _span(estimate, edge, grid) * grid for edge in _distinct_edges(model)}
    variations = variations_of(model)
    varied: dict[TransitionHazard, list[Floats]] = {edge: [] for edge in times}
    if variations:
        for part in blocks(variations.count, len(model.parameters.jumps) + len(grid)):
            batch = ModelBatch(profiles, variations.parameters(part))
            for edge, own in times.items():
                varied[edge].append(_cumulative(batch, edge, own))
    for edge, own in times.items():
        values = _cumulative(estimate, edge, own)
        limits: tuple[Floats, ...] = ()
        if variations and varied[edge]:
            limits = _limits(variations, values[:, 0], np.hstack(varied[edge]) - values)
        yield HazardCurve(edge.hazard, own, values[:, 0], *limits)


def _distinct_edges(model: FittedModel) -> Iterator[TransitionHazard]:
    for transition in model.graph.transitions:
        for edge in model.edges:
            is_repeat = edge.hazard.cured and transition.cure_effect == "none"
            if edge.hazard.transition == transition.name and not is_repeat:
                yield edge


def _span(estimate: ModelBatch, edge: TransitionHazard, grid: Floats) -> float:
    """To the last event of a Cox baseline, or until nearly every stay has ended."""
    follow_up = estimate.model.estimates.follow_up
    if not edge.is_smooth:
        return float(edge.breaks.max(initial=0.0)) or follow_up
    if edge.source and not edge.reset:  # subjects may arrive at any time
        return follow_up
    times = follow_up * grid
    past = int(np.searchsorted(_cumulative(estimate, edge, times)[:, 0], EXHAUSTED))
    return float(times[min(past, len(times) - 1)])


def _cumulative(batch: ModelBatch, edge: TransitionHazard, times: Floats) -> Floats:
    """(times, parameter vectors)."""
    design = batch.model.estimates.designs[edge.hazard.predictor.design]
    arrival = np.array([float(design.typical.get(ENTRY_TIME, 0.0))])
    rises = batch.increments(edge, times[None], batch.predictor(edge, arrival))[0]
    return np.pad(rises.cumsum(axis=0), ((1, 0), (0, 0)))


def _limits(
    variations: ParameterPerturbations, values: Floats, changes: Floats
) -> tuple[Floats, Floats]:
    band = variations.band(values, changes, np.array(np.inf), signed=True)
    if variations.method == "bootstrap":
        return band.lower, band.upper
    return interval(values, band.se, None)  # on the log scale, as for Nelson-Aalen
