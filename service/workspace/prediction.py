"""A prediction for one patient. The form is posted, so that no value of theirs is in a URL."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from flask import g
from flask.typing import ResponseReturnValue

from curelib.base.errors import InputError
from curelib.predict import Prediction, predict
from curelib.report import wording
from curelib.report.figures import figure
from curelib.report.predictions import curve_tables
from curelib.result.document import ResultDocument
from curelib.spec.query import Query
from service.results import operations
from service.web.problems import explain
from service.workspace.pages import image_source
from service.workspace.patient_form import PatientForm
from service.workspace.results import render_result

_FIGURES = {
    "occupancy": "Probability of being in each state",
    "cumulative_incidence": "Probability of having entered each state",
}
# Tried in turn: points on a curve, and whether it has a band. Bands are costly on a reset clock.
_CURVES = ((60, True), (20, True), (60, False))
_CURVE_SECONDS = 3.0


def prediction_page(fit_id: str, version: str) -> ResponseReturnValue:
    result, document = operations.read_document(g.caller, fit_id, version, "prediction form")
    form = PatientForm(document) if document.hazards else None
    return render_result("prediction.html", result, form=form, answer=None)


def make_prediction(fit_id: str, version: str) -> ResponseReturnValue:
    result, document = operations.read_document(g.caller, fit_id, version, "prediction form")
    form, answer = PatientForm(document) if document.hazards else None, None
    try:
        if form:
            query = form.query()
            served = operations.make_prediction(g.caller, fit_id, str(result.version), query)
            answer = _shown(document, query, Prediction.model_validate_json(served.read()))
    except InputError as error:
        g.problem = explain(error)
    return render_result("prediction.html", result, form=form, answer=answer)


def _shown(document: ResultDocument, query: Query, prediction: Prediction) -> dict[str, Any]:
    return {
        "state": query.history[-1].state,
        "landmark": wording.time(prediction.landmark or 0),
        "cure": _cure(prediction),
        "warnings": prediction.warnings,
        "figures": dict(_figures(document, query, prediction)),
        "grids": curve_tables(_without_zeros(prediction), prediction.times),
    }


def _without_zeros(prediction: Prediction) -> Prediction:
    """Leave out the states that cannot be reached, which late in a history are most of them."""
    kept = {
        quantity: {state: own for state, own in getattr(prediction, quantity).items() if any(own)}
        for quantity in ("occupancy", "cumulative_incidence", "length_of_stay")
    }
    return prediction.model_copy(update=kept)


def _cure(prediction: Prediction) -> dict[str, str] | None:
    if prediction.cure_probability is None:
        return None
    interval = ""
    bounds = prediction.intervals
    if bounds and bounds.se.cure_probability:  # it is zero where the history settles cure
        ends = [wording.percent(end.cure_probability) for end in (bounds.lower, bounds.upper)]
        interval = f"95% interval {wording.interval(*ends)}"
    return {"probability": wording.percent(prediction.cure_probability), "interval": interval}


def _figures(
    document: ResultDocument, query: Query, prediction: Prediction
) -> Iterator[tuple[str, str]]:
    start, end = prediction.landmark or 0, max(prediction.times)
    curves = _smooth_curves(document, query, start, end) if end > start else None
    for name, title in _FIGURES.items() if curves else ():
        with suppress(InputError):  # from an absorbing state there is no incidence to draw
            yield title, image_source(figure(document, name, prediction=curves))


def _smooth_curves(
    document: ResultDocument, query: Query, start: float, end: float
) -> Prediction | None:
    """The same prediction at many times: closer together early on, where most happens."""
    for points, intervals in _CURVES:
        times = tuple((start + (end - start) * np.linspace(0, 1, points) ** 2).tolist())
        with suppress(InputError):  # refused as too much work
            finer = query.model_copy(update={"times": times, "intervals": intervals})
            return predict(document, finer, max_seconds=_CURVE_SECONDS)
    return None
