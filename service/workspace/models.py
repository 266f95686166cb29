"""Stored models, and how a model is shown: as a diagram and as JSON."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from flask import g
from flask.typing import ResponseReturnValue

from curelib.base.errors import InputError
from curelib.report.figures import state_diagram
from curelib.spec.model import ModelSpec
from service.models import operations
from service.workspace.forms import paging
from service.workspace.pages import image_source, render_in_study

_LINE = 66  # characters that the editor shows


def models_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_models(g.caller, study_id, paging())
    return render_in_study("models.html", study_id, page=page)


def model_page(model_id: str) -> ResponseReturnValue:
    model = operations.get_model(g.caller, model_id)
    spec = ModelSpec.parse(model.spec)
    return render_in_study(
        "model.html",
        model.study_id,
        model=model,
        spec=spec,
        text=as_json_text(model.spec),
        diagram=diagram_source(spec, {}),
    )


def diagram_source(spec: ModelSpec, counts: Mapping[str, int]) -> str | None:
    with suppress(InputError):  # too many transitions to draw
        return image_source(state_diagram(spec, counts))
    return None


def as_json_text(value: Any, indent: str = "", taken: int = 0) -> str:
    """JSON in which whatever fits on a line, such as a transition, is kept on one."""
    flat = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, dict | list) or len(indent) + taken + len(flat) <= _LINE:
        return flat
    inner = indent + "  "
    if isinstance(value, list):
        lines = [as_json_text(item, inner) for item in value]
    else:
        keys = [f"{as_json_text(key)}: " for key in value]
        pairs = zip(keys, value.values(), strict=True)
        lines = [key + as_json_text(item, inner, len(key)) for key, item in pairs]
    body = f",\n{inner}".join(lines)
    return f"{flat[0]}\n{inner}{body}\n{indent}{flat[-1]}"
