"""The whole form: its sections, the changes that were sent, and what is still to be done."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from typing import Any

from werkzeug.datastructures import MultiDict

from curelib.base.errors import InputError, Problem
from curelib.data.profile import ColumnProfile
from curelib.spec.model import ModelSpec
from service.workspace.model_form import covariates, hazards, histories, study_design
from service.workspace.model_form.columns import DatasetColumns
from service.workspace.model_form.controls import FormControl
from service.workspace.model_form.document import (
    Content,
    KeyPath,
    finished,
    get,
    require_form_shape,
    transitions_of,
)

MOST_CONTROLS = 4000  # more would not fit in a request


class ModelForm:
    """Raises `InputError` for a document that only the JSON editor can show."""

    def __init__(self, content: Content, profile: Sequence[ColumnProfile]) -> None:
        require_form_shape(content)
        columns = DatasetColumns(profile)
        self.content = content
        self.sections = [
            histories.layout_section(content, columns),
            histories.states_section(content, columns),
            histories.transitions_section(content),
            hazards.cure_section(content),
            covariates.covariates_section(content, columns),
            hazards.hazards_section(content, columns),
            study_design.incomplete_section(content),
            study_design.sampling_section(content, columns),
            study_design.population_section(content, columns),
        ]
        self.controls = [control for section in self.sections for control in section.controls()]
        if len(self.controls) > MOST_CONTROLS:
            raise InputError("This model is too large for the form. Edit it as JSON.")

    @property
    def model(self) -> Content:
        return finished(self.content)

    def edited(self, sent: MultiDict[str, str]) -> tuple[Content, dict[str, str]]:
        """The document after the user's changes, and why any was refused, by its control's name."""
        content, refusals = deepcopy(self.content), {}
        for control in sorted(self.controls, key=lambda control: control.stage):
            for arguments in control.changes(sent):
                try:
                    control.write(content, *arguments)
                except InputError as error:
                    refusals[control.name] = str(error)
        return content, refusals

    def complaints(self) -> dict[str, str]:
        """What is wrong with the model before any data are read, by the control that mends it."""
        try:
            parse_finished(self.model)
        except InputError as error:
            found = ((self._control_for(problem), problem) for problem in error.problems)
            return {control.name: _without_field(problem) for control, problem in found if control}
        return {}

    def _control_for(self, problem: Problem) -> FormControl | None:
        field = f"{problem.field}."
        found = (one for one in self.controls if one.path and field.startswith(f"{one.key}."))
        return next(found, None)

    def keys_not_shown(self) -> list[str]:
        """The settings of the document that have no control."""
        shown = {control.path for control in self.controls if control.path}
        shown |= {
            ("transitions", n, end)
            for n in range(len(transitions_of(self.content)))
            for end in ("from", "to")
        }
        return [".".join(map(str, path)) for path in _uncovered(self.model, (), shown)]


def parse_finished(model: Content) -> ModelSpec:
    """A form's model. Choices that are not made yet are asked for in the form's own words."""
    if problems := list(_choices_to_make(model)):
        raise InputError(problems)
    return ModelSpec.parse(model)


def sketch(content: Content) -> ModelSpec:
    """The states and transitions alone, which can be drawn before their columns are chosen."""
    ends = [{end: one[end] for end in ("from", "to")} for one in transitions_of(content)]
    states = [state for state in content["states"] if any(state in one.values() for one in ends)]
    model: Content = {"states": states, "transitions": ends, "data": {"format": "stays"}}
    if closed := [one for one in get(content, ("cure", "non_cure_states"), []) if one in states]:
        model["cure"] = {"non_cure_states": closed}
    return ModelSpec.parse(model | {"labels": get(content, ("labels",), {})})


def _choices_to_make(model: Content) -> Iterator[Problem]:
    transitions = transitions_of(model)
    if not transitions:
        yield Problem("Tick at least one transition.", field="transitions")
    entered = {one["to"] for one in transitions} if model["data"]["format"] == "wide" else set()
    for state in (state for state in model["states"] if state in entered):
        if not get(model, ("data", "events", state, "time")):
            yield Problem(f"Choose the time column of {state}.", field=f"data.events.{state}.time")
    if get(model, ("cure", "zero_tail")) == "":
        yield Problem("Give the time after which cure is certain.", field="cure.zero_tail")
    if model.get("population") and not get(model, ("population", "age")):
        yield Problem("Choose the age column for the life table.", field="population.age")


def _without_field(problem: Problem) -> str:
    text = problem.message.removeprefix(f"{problem.field}: ")
    return text[:1].upper() + text[1:]


def _uncovered(value: Any, path: KeyPath, shown: set[KeyPath]) -> Iterator[KeyPath]:
    if path in shown or value in (None, [], {}):
        return
    if not any(own[: len(path)] == path for own in shown):
        yield path
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _uncovered(item, (*path, key), shown)
