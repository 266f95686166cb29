from sqlalchemy import select

from curelib.base.errors import field_error
from curelib.result.provenance import model_sha256
from service.caller import Caller
from service.models.schemas import ModelOut, NewModel
from service.models.tables import Model
from service.paging import Page, Paging
from service.studies.access import open_row, open_study, open_study_to_add
from service.studies.versions import next_version


def add_model(caller: Caller, study_id: str, body: NewModel) -> ModelOut:
    """Store a model document.

    The same name again makes the next version.
    """
    model = Model(
        study_id=study_id,
        created_by=caller.name,
        name=body.name,
        sha256=model_sha256(body.spec),
        spec=body.spec.model_dump(mode="json", exclude_unset=True),
    )
    with caller.writing() as work:
        open_study_to_add(work, study_id)
        allowed = caller.service.settings.max_states
        if len(body.spec.states) > allowed:
            raise field_error(
                "spec.states", f"use at most {allowed} states, the limit (CURELIB_MAX_STATES)."
            )
        model.version = next_version(work, Model, study_id, model.name)
        work.create(model, name=model.name, version=model.version, sha256=model.sha256)
    return ModelOut.model_validate(model)


def list_models(caller: Caller, study_id: str, query: Paging) -> Page[ModelOut]:
    """List the models of a study, in all their versions."""
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        models, order = select(Model).filter_by(study_id=study_id), (Model.created_at, Model.id)
        return Page[ModelOut].of(work.session, models, order, query, ModelOut.model_validate)


def get_model(caller: Caller, model_id: str) -> ModelOut:
    """Show a model."""
    with caller.reading() as work:
        return ModelOut.model_validate(open_row(work, Model, model_id, "viewer"))
