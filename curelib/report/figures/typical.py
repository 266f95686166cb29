"""Curves that a fit implies for a typical patient, or that a prediction holds."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.predict import Prediction, hazard_curves, predict, typical_covariates
from curelib.predict.answer import EstimatedCurves
from curelib.report import wording
from curelib.report.contrasts import PATIENTS
from curelib.report.figures.curves import PlottedCurve
from curelib.report.observed import ObservedCurves
from curelib.result.document import Hazard

_POINTS = 80
_INTERVAL_BUDGETS = ((_POINTS, 2.0), (20, 5.0))  # times, and seconds of estimated work
_MOST_SECONDS = 20.0


def _grid(end: float, points: int = _POINTS) -> Floats:
    """Times from 0 to `end`, closer together early on, when most events happen."""
    return end * np.linspace(0, 1, points) ** 2.5


class TypicalPatient:
    """A patient with the median of each numeric covariate, and each factor's reference level."""

    def __init__(self, observed: ObservedCurves) -> None:
        self.document, self._observed = observed.document, observed
        self.covariates = typical_covariates(self.document)
        # A report draws each figure for a page and again for a phone.
        self.prediction = cache(self._prediction)

    @property
    def description(self) -> str:
        label = self._observed.labels.name
        values = [
            f"{label(name)} \u201c{value}\u201d"
            if isinstance(value, str)
            else f"{label(name)} {value:.4g}"
            for name, value in self.covariates.items()
        ]
        return f"For a patient with {wording.listed(values)}." if values else "For any patient."

    def _prediction(self, intervals: bool) -> Prediction:
        """Predict for this patient.

        Intervals are costly on a reset clock, so they are computed at fewer times, or left out.
        """
        for points, seconds in _INTERVAL_BUDGETS if intervals else ():
            with suppress(InputError):  # refused as too much work
                return predict(self.document, self._query(points, True), max_seconds=seconds)
        return predict(self.document, self._query(_POINTS, False), max_seconds=_MOST_SECONDS)

    def _query(self, points: int, intervals: bool) -> dict[str, object]:
        times = _grid(self._observed.end, points).tolist()
        return {"covariates": self.covariates, "times": times, "intervals": intervals}

    @cached_property
    def cumulative_hazards(self) -> list[PlottedCurve]:
        """Each transition's curve on its own clock, by cure status where they differ."""
        graph, observed, curves = self.document.model.graph, self._observed, []
        for curve in hazard_curves(self.document, self.covariates, _grid(1.0)):
            transition = graph.transition(curve.hazard.transition)
            source, reset = graph.states[transition.source], transition.clock == "reset"
            panel = observed.labels.part(transition.name)
            name, band = self._cure_status_label(curve.hazard), (curve.lower, curve.upper)
            few_after = observed.few_after(state=source, reset=reset)
            curves.append(
                PlottedCurve(panel, name, curve.times, curve.values, *band, few_after=few_after)
            )
        return curves

    def _cure_status_label(self, hazard: Hazard) -> str:
        if not self.document.cure:
            return hazard.group or ""
        if self.document.model.graph.transition(hazard.transition).cure_effect == "none":
            return "Cured or not"
        return "Cured" if hazard.cured else "Not cured"


def occupancy_curves(prediction: Prediction, observed: ObservedCurves) -> list[PlottedCurve]:
    times, order = np.unique(prediction.times, return_index=True)
    name, few_after = observed.labels.name, observed.few_after()
    return [
        PlottedCurve("", name(state), times, np.array(values)[order], few_after=few_after)
        for state, values in prediction.occupancy.items()
    ]


def incidence_curves(prediction: Prediction, observed: ObservedCurves) -> Iterator[PlottedCurve]:
    """The cumulative incidence of each state that can still be entered, for one patient or two."""
    times, order = np.unique(prediction.times, return_index=True)
    name, few_after = observed.labels.name, observed.few_after()
    patients: dict[str, EstimatedCurves] = {"": prediction}
    if prediction.contrast:
        patients = dict(zip(PATIENTS, (prediction, prediction.contrast.alternative), strict=True))
    for state in prediction.cumulative_incidence:
        if not any(any(curves.cumulative_incidence[state]) for curves in patients.values()):
            continue
        for whom, curves in patients.items():
            ends = (curves.intervals.lower, curves.intervals.upper) if curves.intervals else ()
            values, *band = (
                np.array(each.cumulative_incidence[state])[order] for each in (curves, *ends)
            )
            lower, upper = band or (None, None)
            yield PlottedCurve(name(state), whom, times, values, lower, upper, few_after=few_after)
