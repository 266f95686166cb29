"""The model editor, with its diagram and dry run, and stored models."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, get_args

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.analysis.dry_run import DryRun
from curelib.base.errors import InputError
from curelib.report.dry_runs import dry_run_tables
from curelib.report.figures import state_diagram
from curelib.spec.model import Family, ModelSpec
from service.datasets.operations import check_data, draft_model, get_profile
from service.datasets.schemas import CheckRequest
from service.errors import NotFound
from service.models import operations
from service.models.schemas import NewModel
from service.strict_json import parse_object
from service.workspace.forms import on_error, paging
from service.workspace.inputs import dataset_menu, require_may_add
from service.workspace.pages import image_source, render_in_study, see

_LINE = 66  # characters that the editor shows


def models_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_models(g.caller, study_id, paging())
    return render_in_study("models.html", study_id, page=page)


def model_page(model_id: str) -> ResponseReturnValue:
    model = operations.get_model(g.caller, model_id)
    diagram = _diagram(ModelSpec.parse(model.spec), {})
    return render_in_study(
        "model.html", model.study_id, model=model, text=_as_text(model.spec), diagram=diagram
    )


def editor_page(study_id: str) -> ResponseReturnValue:
    """The editor shows what the user sent, a stored model, or a draft from the dataset."""
    require_may_add(study_id)
    menu = dataset_menu(study_id, "Check against")
    dataset = get_profile(g.caller, str(menu.value)) if menu.value else None
    is_draft = False
    if request.method == "POST":
        name, text = request.form.get("name", ""), request.form.get("spec", "")
    elif model_id := request.args.get("model_id"):
        model = operations.get_model(g.caller, model_id)
        if model.study_id != study_id:
            raise NotFound("model")
        name, text = model.name, _as_text(model.spec)
    elif dataset:
        name, is_draft = f"{dataset.name[:190]} model", True
        text = _as_text(draft_model(g.caller, dataset.id).spec)
    else:
        return see("datasets_page", study_id=study_id)
    diagram, found = _preview(study_id, text, dataset.id if dataset else None)
    return render_in_study(
        "editor.html",
        study_id,
        name=name,
        text=text,
        is_draft=is_draft,
        menu=menu,
        dataset=dataset,
        diagram=diagram,
        found=found,
        grids=dry_run_tables(found)[::-1] if found else [],
        families=get_args(Family),
    )


@on_error(editor_page)
def check_or_save(study_id: str) -> ResponseReturnValue:
    if "save" not in request.form:
        return editor_page(study_id)
    spec = _parse(request.form.get("spec", ""))
    body = NewModel.parse({"name": request.form.get("name", ""), "spec": spec})
    model = operations.add_model(g.caller, study_id, body)
    dataset_id = request.form.get("dataset_id")
    return see("new_fit_page", study_id=study_id, model_id=model.id, dataset_id=dataset_id)


def _parse(text: str) -> ModelSpec:
    return ModelSpec.parse(parse_object(text.encode()))


def _preview(study_id: str, text: str, dataset_id: str | None) -> tuple[str | None, DryRun | None]:
    """The diagram and the dry run, as far as the text and the data allow them."""
    spec, found = None, None
    try:
        spec = _parse(text)
        if dataset_id:
            found = check_data(g.caller, study_id, CheckRequest(dataset_id=dataset_id, spec=spec))
    except InputError as error:
        found = DryRun(valid=False, problems=list(error.problems))
    counts = {part.name: part.events for part in found.transitions} if found else {}
    return _diagram(spec, counts) if spec else None, found


def _diagram(spec: ModelSpec, counts: Mapping[str, int]) -> str | None:
    with suppress(InputError):  # too many transitions to draw
        return image_source(state_diagram(spec, counts))
    return None


def _as_text(value: Any, indent: str = "", taken: int = 0) -> str:
    """JSON in which whatever fits on a line, such as a transition, is kept on one."""
    flat = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict | list) or len(indent) + taken + len(flat) <= _LINE:
        return flat
    inner = indent + "  "
    if isinstance(value, list):
        lines = [_as_text(item, inner) for item in value]
    else:
        keys = [f"{_as_text(key)}: " for key in value]
        pairs = zip(keys, value.values(), strict=True)
        lines = [key + _as_text(item, inner, len(key)) for key, item in pairs]
    body = f",\n{inner}".join(lines)
    return f"{flat[0]}\n{inner}{body}\n{indent}{flat[-1]}"
