"""The form for one patient or two, built from a result's covariates, levels and states."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from flask import request

from curelib.base.errors import InputError, Problem
from curelib.predict import typical_covariates
from curelib.predict.fitted import FittedModel
from curelib.report import wording
from curelib.report.labels import Labels
from curelib.result.document import ResultDocument
from curelib.spec.codes import spell
from curelib.spec.query import MAX_HISTORY, Patient
from service.results.schemas import PredictionRequest
from service.workspace.forms import Field, number, numbers

_AS_THE_FIRST = "As patient A"
_BLANK_EVENTS = 3  # at most; there is always a free row after those that are filled


class PatientForm:
    def __init__(self, document: ResultDocument) -> None:
        self.follow_up = document.follow_up
        self.labels = Labels.of(document)
        scale = self.labels.time
        self.unit = scale.unit or "the unit of the data"
        self.takes_history = not document.declaration.subdistribution
        self.initial = document.model.states[0]
        targets = {transition.target for transition in document.model.transitions}
        self.states = [state for state in document.model.states if state in targets]
        self.covariates = dict(_covariate_fields(document))
        self.second = {name: _for_second_patient(one) for name, one in self.covariates.items()}
        self.landmark = Field(
            "landmark",
            scale.in_data_unit.heading("Last seen at time"),
            "The landmark: there was no further event up to then, and the prediction starts there.",
            placeholder="The last event, or 0",
            type="number",
        )
        self.times = Field(
            "times",
            scale.in_data_unit.heading("Predict at times"),
            f"With commas between. The data run to {scale.text_with_data_unit(self.follow_up)}.",
            placeholder="Round times to the end of the data",
            read=numbers,
        )

    def events(self) -> list[tuple[str, str]]:
        """The rows to show: each a state and a time, as typed."""
        filled = _typed_events()
        blank = max(min(len(self.states), _BLANK_EVENTS) - len(filled), 1)
        return filled + [("", "")] * blank

    def query(self) -> PredictionRequest:
        events = _typed_events()
        if problems := list(_half_filled(events)):
            raise InputError(problems)
        history = [{"state": state, "time": number(time)} for state, time in events]
        described: dict[str, Any] = {
            "covariates": {name: field.sent() for name, field in self.covariates.items()},
            "history": [{"state": self.initial, "time": 0}, *history],
            "landmark": self.landmark.sent(),
        }
        times = self.times.sent() or self._round_times(Patient.parse(described))
        return PredictionRequest.parse({**described, "times": times, "contrast": self.contrast()})

    def contrast(self) -> dict[str, Any] | None:
        """The covariates that were given for a second patient, if any were."""
        given = {name: field.sent() for name, field in self.second.items()}
        return {name: value for name, value in given.items() if value is not None} or None

    def _round_times(self, patient: Patient) -> list[float]:
        start = max(patient.landmark or 0, patient.history[-1].time)
        if start >= self.follow_up:
            return [start]
        return self.labels.time.report_times(self.follow_up, start).tolist() or [self.follow_up]


def _covariate_fields(document: ResultDocument) -> Iterator[tuple[str, Field]]:
    """Fields are numbered, because a browser may alter an unusual column name that it sends."""
    levels = {name: own for design in document.designs for name, own in design.levels.items()}
    model = FittedModel.of(document)
    levels = (model.population.levels if model.population else {}) | levels
    if model.group:
        levels[model.group] = model.groups
    for position, (name, typical) in enumerate(typical_covariates(document).items()):
        key, label = f"covariate-{position}", document.model.labels.get(name, name)
        if name in levels:
            choices = {level: wording.one_line(level) for level in levels[name]}
            yield name, Field(key, label, value=typical, choices=choices)
        elif values := document.few_values.get(name):
            nearest = min(values, key=lambda value: abs(value - float(typical)))
            choices = {spell(value): f"{value:g}" for value in values}
            yield name, Field(key, label, value=spell(nearest), choices=choices, read=number)
        else:
            shown = f"{typical:.4g}" if abs(float(typical)) < 1e3 else f"{typical:.0f}"
            ends = document.ranges.get(name)
            hint = "The data run from about {:,g} to {:,g}.".format(*ends) if ends else ""
            yield name, Field(key, label, hint, shown, type="number", required=True)


def _for_second_patient(field: Field) -> Field:
    """The same field, left empty. It then stands for the first patient's value."""
    return replace(
        field,
        name=f"second-{field.name}",
        label=f"{field.label} of patient B",
        hint="",
        value="",
        placeholder=_AS_THE_FIRST,
        choices=field.choices and {"": _AS_THE_FIRST, **field.choices},
        required=False,
    )


def _typed_events() -> list[tuple[str, str]]:
    rows = zip_longest(request.form.getlist("state"), request.form.getlist("time"), fillvalue="")
    return [(state, time) for state, time in rows if state or time][:MAX_HISTORY]


def _half_filled(events: list[tuple[str, str]]) -> Iterator[Problem]:
    for position, (state, time) in enumerate(events, start=1):
        if not (state and time):
            lacking = "time" if state else "state"
            message = f"Event {position} has no {lacking}. Fill it in, or empty the row."
            yield Problem(message, field=f"history.{position}.{lacking}")
