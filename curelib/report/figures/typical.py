"""Curves that a fit implies for a typical patient, or that a prediction holds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from curelib.arrays import Floats
from curelib.errors import InputError
from curelib.multistate.curves import interval
from curelib.predict import Prediction, predict, typical_covariates
from curelib.predict.course import blocks
from curelib.predict.fitted import Batch, Edge, FittedModel, Profiles
from curelib.predict.variations import variations_of
from curelib.report import wording
from curelib.report.figures.curves import Curve
from curelib.result.document import ResultDocument
from curelib.spec.formula import ENTRY_TIME

_POINTS = 80
_INTERVAL_BUDGETS = ((_POINTS, 2.0), (20, 5.0))  # times, and seconds of estimated work
_MOST_SECONDS = 20.0
_EXHAUSTED = 6.0  # a cumulative hazard by which 1 stay in 400 is left


def _grid(end: float, points: int = _POINTS) -> Floats:
    """Closer together early on, where most happens."""
    return end * np.linspace(0, 1, points) ** 2


class TypicalPatient:
    """Someone with the median of each number and the reference level of each factor."""

    def __init__(self, document: ResultDocument) -> None:
        self.document = document
        self.covariates = typical_covariates(document)

    @property
    def description(self) -> str:
        values = [
            f"{name} = {value if isinstance(value, str) else format(value, '.4g')}"
            for name, value in self.covariates.items()
        ]
        return f"For a patient with {wording.listed(values)}." if values else "For any patient."

    def prediction(self, intervals: bool) -> Prediction:
        """Intervals are costly on a reset clock: they get fewer times, or are left out."""
        for points, seconds in _INTERVAL_BUDGETS if intervals else ():
            with suppress(InputError):  # refused as too much work
                return predict(self.document, self._query(points, True), max_seconds=seconds)
        return predict(self.document, self._query(_POINTS, False), max_seconds=_MOST_SECONDS)

    def _query(self, points: int, intervals: bool) -> dict[str, object]:
        times = _grid(self.document.follow_up, points).tolist()
        return {"covariates": self.covariates, "times": times, "intervals": intervals}

    def cumulative_hazards(self) -> Iterator[Curve]:
        """Each transition's, on its own clock, for each cure status that has its own."""
        model = FittedModel(self.document, self.document.model.graph)
        profiles = Profiles(model, pd.DataFrame([self.covariates], index=[0]))
        estimate = Batch(profiles, model.parameters)
        names = dict(self._distinct_edges(model))
        times = {edge: self._times(estimate, edge) for edge in names}
        variations = variations_of(model)
        varied: dict[Edge, list[Floats]] = {edge: [] for edge in names}
        if variations:
            for part in blocks(variations.count, len(model.parameters.jumps) + _POINTS):
                batch = Batch(profiles, variations.parameters(part))
                for edge in names:
                    varied[edge].append(self._hazard(batch, edge, times[edge]))
        for edge, name in names.items():
            values = self._hazard(estimate, edge, times[edge])
            curve = Curve(edge.hazard.transition, name, times[edge], values[:, 0])
            if variations and varied[edge]:
                changes = np.hstack(varied[edge]) - values
                band = variations.band(curve.values, changes, np.array(np.inf), signed=True)
                lower, upper = band.lower, band.upper
                if variations.method != "bootstrap":  # on the log scale, as for Nelson-Aalen
                    lower, upper = interval(curve.values, band.se, None)
                curve = replace(curve, lower=lower, upper=upper)
            yield curve

    def _distinct_edges(self, model: FittedModel) -> Iterator[tuple[Edge, str]]:
        effects = {move.name: move.cure_effect for move in model.graph.transitions}
        for edge in sorted(model.edges, key=lambda edge: [*effects].index(edge.hazard.transition)):
            if not self.document.cure:
                yield edge, edge.hazard.group or ""
            elif effects[edge.hazard.transition] != "none":
                yield edge, "Cured" if edge.hazard.cured else "Not cured"
            elif not edge.hazard.cured:
                yield edge, "Cured or not"

    def _times(self, estimate: Batch, edge: Edge) -> Floats:
        """To the last event of a Cox baseline, or until nearly every stay has ended."""
        times = _grid(self.document.follow_up)
        if not edge.is_smooth:
            return _grid(float(edge.breaks.max(initial=0.0)) or times[-1])
        if edge.source and not edge.reset:  # subjects may arrive at any time
            return times
        past = int(np.searchsorted(self._hazard(estimate, edge, times)[:, 0], _EXHAUSTED))
        return _grid(times[min(past, len(times) - 1)])

    def _hazard(self, batch: Batch, edge: Edge, times: Floats) -> Floats:
        """(times, parameter vectors)."""
        design = self.document.designs[edge.hazard.predictor.design]
        arrival = np.array([float(design.typical.get(ENTRY_TIME, 0.0))])
        rises = batch.increments(edge, times[None], batch.predictor(edge, arrival))[0]
        return np.pad(rises.cumsum(axis=0), ((1, 0), (0, 0)))


def occupancy_curves(prediction: Prediction) -> list[Curve]:
    times, order = np.unique(prediction.times, return_index=True)
    return [
        Curve("", state, times, np.array(values)[order])
        for state, values in prediction.occupancy.items()
    ]


def incidence_curves(prediction: Prediction) -> Iterator[Curve]:
    """Of the states that can still be entered."""
    times, order = np.unique(prediction.times, return_index=True)
    for state, values in prediction.cumulative_incidence.items():
        lower = upper = None
        if intervals := prediction.intervals:
            lower = np.array(intervals.lower.cumulative_incidence[state])[order]
            upper = np.array(intervals.upper.cumulative_incidence[state])[order]
        if any(values):
            yield Curve(state, "", times, np.array(values)[order], lower, upper)
