"""A prediction for one patient or two. The form is posted, to keep their values out of URLs."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

import numpy as np
from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.base.errors import InputError
from curelib.predict import Prediction, predict
from curelib.report.contrasts import side_by_side
from curelib.report.figures import figure_entry
from curelib.report.files import PredictionFormat
from curelib.report.html import Illustration
from curelib.report.labels import Labels
from curelib.report.predictions import predicted_curves
from curelib.result.document import ResultDocument
from curelib.result.verdict import verdict_of
from curelib.spec.query import Query
from service.results import downloads, operations
from service.results.schemas import PredictionFileFormat
from service.web.problems import explain
from service.web.routing import file_response
from service.workspace.patient_form import PatientForm
from service.workspace.results import render_result

_FIGURES = {
    "occupancy": "Probability of being in each state",
    "cumulative_incidence": "Probability of entering each state",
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
    asked = g.caller, fit_id, str(result.version)
    try:
        if form and (wanted := request.form.get("download")) in get_args(PredictionFormat):
            file_format = PredictionFileFormat.model_validate({"format": wanted})
            return file_response(downloads.get_prediction_file(*asked, form.query(), file_format))
        if form:
            query = form.query()
            served = operations.make_prediction(*asked, query)
            answer = _shown(document, query, Prediction.model_validate_json(served.read()))
    except InputError as error:
        g.problem = explain(error)
    return render_result("prediction.html", result, form=form, answer=answer)


def _shown(document: ResultDocument, query: Query, prediction: Prediction) -> dict[str, Any]:
    labels = Labels.of(document)
    predicted, *contrasted = predicted_curves(prediction, labels)
    return {
        "state": labels.name(query.history[-1].state),
        "landmark": labels.time.text_with_data_unit(predicted.landmark),
        "verdict": verdict_of(prediction.warnings),
        "warnings": prediction.warnings,
        "cure": None if contrasted else predicted.cure,
        "leading": 1 if contrasted and predicted.cure else 0,  # tables that stand above the figures
        "figures": list(_figures(document, query, prediction)),
        "tables": side_by_side([predicted, *contrasted]) if contrasted else predicted.tables,
    }


def _figures(
    document: ResultDocument, query: Query, prediction: Prediction
) -> Iterator[Illustration]:
    start, end = prediction.landmark or 0, max(prediction.times)
    curves = _smooth_curves(document, query, start, end) if end > start else None
    for name, title in _FIGURES.items() if curves else ():
        if query.contrast and name == "occupancy":  # a stack has room for only one patient
            continue
        entry = replace(figure_entry(document, name, prediction=curves), title=title)
        if (drawn := Illustration.of(entry)).source:  # an absorbing state has no incidence to draw
            yield drawn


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
