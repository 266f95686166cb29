"""The model editor: a form or the JSON, beside the diagram and the dry run."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.analysis.dry_run import DryRun
from curelib.base.errors import InputError
from curelib.report.dry_runs import dry_run_tables
from curelib.spec.model import ModelSpec
from service.datasets.operations import check_data, draft_model, get_dataset, get_profile
from service.datasets.schemas import CheckRequest, DatasetProfile
from service.errors import NotFound
from service.models import operations
from service.models.schemas import NewModel
from service.strict_json import parse_object
from service.workspace.forms import on_error
from service.workspace.inputs import dataset_menu, life_table_menu, require_may_add
from service.workspace.model_form import ModelForm, parse_finished, sketch
from service.workspace.model_form.document import (
    NOT_FOR_THE_FORM,
    Content,
    finished,
    require_form_shape,
)
from service.workspace.models import as_json_text, diagram_source
from service.workspace.pages import render_in_study, see

_NO_EVENTS = (
    "No time and status columns were recognised. Choose them under States, and add a state for "
    "each further event."
)


@dataclass
class EditedModel:
    """What the editor holds: the form's `content`, or else the JSON `text` as it was typed."""

    name: str
    content: Content | None = None
    text: str = ""
    notes: list[str] = field(default_factory=list)  # of the draft that it began as
    refusals: dict[str, str] = field(default_factory=dict)
    why_json: str = ""  # why the form was wanted and cannot be shown

    def spec(self) -> ModelSpec:
        if self.content is None:
            return ModelSpec.parse(parse_object(self.text.encode()))
        return parse_finished(finished(self.content))

    def to_json(self) -> None:
        if self.content is not None:
            self.text, self.content = as_json_text(finished(self.content)), None

    def form(self, dataset: DatasetProfile | None) -> ModelForm | None:
        """The form, or None where the model has to stay as JSON."""
        try:
            content = parse_object(self.text.encode()) if self.content is None else self.content
        except InputError:  # the dry run says where
            self.why_json = NOT_FOR_THE_FORM
            return None
        try:
            form = ModelForm(content, dataset.profile if dataset else [])
        except InputError as error:
            if self.content is not None:
                self.text, self.content = as_json_text(self.content), None
            self.why_json = str(error)
            return None
        self.content = content
        return form


def editor_page(study_id: str) -> ResponseReturnValue:
    """The editor shows what the user sent, a stored model, or a draft from the dataset."""
    require_may_add(study_id)
    menu = dataset_menu(study_id, "Check against")
    dataset = _profile(study_id, str(menu.value))
    if request.method == "POST":
        edited = _sent(study_id)
    elif model_id := request.args.get("model_id"):
        edited = _stored(study_id, model_id)
    elif dataset:
        edited = _drafted(dataset)
    else:
        return see("datasets_page", study_id=study_id)
    view = request.form.get("view") or ("json" if edited.content is None else "form")
    if view == "json":
        edited.to_json()
    form = None if view == "json" else edited.form(dataset)
    # The page's script asks for the dry run afterwards, so that the form need not wait for it.
    is_deferred = request.form.get("only") == "form"
    return render_in_study(
        "editor.html",
        study_id,
        edited=edited,
        form=form,
        complaints=form.complaints() | edited.refusals if form else {},
        document=json.dumps(edited.content),
        menu=menu,
        life_tables=life_table_menu(study_id),
        dataset=dataset,
        preview=None
        if is_deferred
        else _preview(study_id, edited, dataset.id if dataset else None),
    )


@on_error(editor_page)
def check_or_save(study_id: str) -> ResponseReturnValue:
    if request.form.get("only") == "dry-run":
        return _dry_run_alone(study_id)
    if "save" not in request.form:
        return editor_page(study_id)
    require_may_add(study_id)
    edited = _sent(study_id)
    if edited.refusals:
        raise InputError(" ".join(edited.refusals.values()))
    body = NewModel.parse({"name": edited.name, "spec": edited.spec()})
    model = operations.add_model(g.caller, study_id, body)
    inputs = {name: request.form.get(name) for name in ("dataset_id", "life_table_id")}
    return see("new_fit_page", study_id=study_id, model_id=model.id, **inputs)


def _dry_run_alone(study_id: str) -> ResponseReturnValue:
    require_may_add(study_id)
    content = parse_object(request.form.get("document", "").encode())
    require_form_shape(content)
    preview = _preview(study_id, EditedModel("", content), request.form.get("dataset_id"))
    return render_in_study("dry_run.html", study_id, preview=preview)


def _profile(study_id: str, dataset_id: str) -> DatasetProfile | None:
    """A request reads a profile once, as each reading is an entry in the audit trail."""
    profiles = g.setdefault("profiles", {"": None})
    if dataset_id not in profiles:
        dataset = get_dataset(g.caller, dataset_id)
        if dataset.study_id != study_id:
            raise NotFound("dataset")
        profiles[dataset_id] = None if dataset.erased_at else get_profile(g.caller, dataset_id)
    profile: DatasetProfile | None = profiles[dataset_id]
    return profile


def _sent(study_id: str) -> EditedModel:
    sent = request.form
    edited = EditedModel(
        sent.get("name", ""), text=sent.get("spec", ""), notes=sent.getlist("note")
    )
    if "document" in sent:
        edited.text = sent["document"]
        # Changes are read against the dataset that the form was drawn for, not one just chosen.
        if form := edited.form(_profile(study_id, sent.get("drawn_for", ""))):
            edited.content, edited.refusals = form.edited(sent)
    return edited


def _stored(study_id: str, model_id: str) -> EditedModel:
    model = operations.get_model(g.caller, model_id)
    if model.study_id != study_id:
        raise NotFound("model")
    return EditedModel(model.name, model.spec)


def _drafted(dataset: DatasetProfile) -> EditedModel:
    draft = draft_model(g.caller, dataset.id)
    notes = [_NO_EVENTS] if draft.spec["data"].get("events") == {} else draft.notes
    return EditedModel(f"{dataset.name[:190]} model", draft.spec, notes=notes)


def _preview(study_id: str, edited: EditedModel, dataset_id: str | None) -> dict[str, Any]:
    """The diagram and the dry run, as far as the model and the data allow them."""
    spec, found = None, None
    try:
        spec = edited.spec()
        if dataset_id:
            life_table = life_table_menu(study_id) if spec.population else None
            inputs = {"dataset_id": dataset_id, "life_table_id": life_table and life_table.value}
            found = check_data(g.caller, study_id, CheckRequest.parse({**inputs, "spec": spec}))
    except InputError as error:
        found = DryRun(valid=False, problems=list(error.problems))
    if spec is None and edited.content:
        with suppress(InputError):
            spec = sketch(edited.content)
    counts = {part.name: part.events for part in found.transitions} if found else {}
    return {
        "diagram": diagram_source(spec, counts) if spec else None,
        "found": found,
        "tables": dry_run_tables(found)[::-1] if found else [],
    }
