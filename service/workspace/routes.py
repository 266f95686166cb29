"""Which URL shows which page, and the checks that come before every one."""

from typing import cast

from apiflask import APIBlueprint
from flask import Flask, g, request
from flask.blueprints import BlueprintSetupState
from werkzeug.exceptions import BadRequest, MethodNotAllowed, NotFound

from service.studies.visibility import require_visible
from service.web.routing import allow_upload
from service.workspace import (
    audit,
    datasets,
    editor,
    fits,
    jobs,
    life_tables,
    models,
    pages,
    prediction,
    results,
    session,
    sign_in,
    studies,
    validations,
)
from service.workspace.forms import View

STUDY = "/studies/<study_id>"
RESULT = "/fits/<fit_id>/results/<version>"
VALIDATION = "/validations/<validation_id>"
REPORT = "report.<any(html,docx,xlsx,pdf):format>"
FIGURE = "figures/<name>.<any(svg,png,pdf):format>"
SHEET = "<any(csv,xlsx):format>"

_PUBLIC: dict[str, View] = {
    "GET /sign-in": sign_in.sign_in_page,
    "POST /sign-in": sign_in.sign_in,
    f"GET /assets/<any({','.join(map(repr, pages.ASSETS))}):name>": pages.asset,
}
_SIGNED_IN: dict[str, View] = {
    "POST /sign-out": sign_in.sign_out,
    "GET /": studies.studies_page,
    "POST /": studies.create_study,
    f"GET {STUDY}": studies.study_page,
    f"GET {STUDY}/members": studies.members_page,
    f"POST {STUDY}/members": studies.change_member,
    f"POST {STUDY}/archive": studies.change_archived,
    f"POST {STUDY}/disclosure": studies.change_disclosure_rule,
    f"GET {STUDY}/audit": audit.audit_page,
    f"GET {STUDY}/audit/verification": audit.verification_page,
    f"GET {STUDY}/datasets": datasets.datasets_page,
    f"POST {STUDY}/datasets": datasets.upload,
    "GET /datasets/<dataset_id>": datasets.dataset_page,
    "GET /datasets/<dataset_id>/file": datasets.original_file,
    "POST /datasets/<dataset_id>/erase": datasets.erase,
    f"GET {STUDY}/life-tables": life_tables.life_tables_page,
    f"POST {STUDY}/life-tables": life_tables.upload_life_table,
    "GET /life-tables/<life_table_id>/file": life_tables.life_table_file,
    f"GET {STUDY}/models": models.models_page,
    f"GET {STUDY}/models/new": editor.editor_page,
    f"POST {STUDY}/models/new": editor.check_or_save,
    "GET /models/<model_id>": models.model_page,
    f"GET {STUDY}/fits": fits.fits_page,
    f"GET {STUDY}/fits/new": fits.new_fit_page,
    f"POST {STUDY}/fits/new": fits.start_fit,
    f"GET {STUDY}/comparison": fits.comparison_page,
    f"GET {STUDY}/comparison.<any(docx,xlsx):format>": fits.comparison_file,
    "GET /fits/<fit_id>": fits.fit_page,
    "POST /fits/<fit_id>": fits.start_bootstrap,
    "GET /jobs/<job_id>": jobs.job_page,
    "POST /jobs/<job_id>/cancel": jobs.cancel,
    f"GET {RESULT}": results.report_page,
    f"POST {RESULT}/reproduce": results.start_rerun,
    f"POST {RESULT}/release": results.release,
    f"GET {RESULT}/prediction": prediction.prediction_page,
    f"POST {RESULT}/prediction": prediction.make_prediction,
    f"GET {RESULT}/downloads": results.downloads_page,
    f"GET {RESULT}/<any('result.json','bundle.zip'):name>": results.whole_file,
    f"GET {RESULT}/{REPORT}": results.report_file,
    f"GET {RESULT}/<any(coefficients,subjects,'extended-long'):name>.{SHEET}": results.sheet_file,
    f"GET {RESULT}/tables/<name>.{SHEET}": results.table_file,
    f"GET {RESULT}/{FIGURE}": results.figure_file,
    f"GET {RESULT}/validations": validations.validations_page,
    f"POST {RESULT}/validations": validations.start_validation,
    f"GET {VALIDATION}": validations.validation_page,
    f"GET {VALIDATION}/{REPORT}": validations.validation_file,
    f"GET {VALIDATION}/{FIGURE}": validations.validation_figure,
}

blueprint = APIBlueprint("workspace", __name__, enable_openapi=False)
for _route, _view in (_PUBLIC | _SIGNED_IN).items():
    _method, _path = _route.split()
    blueprint.add_url_rule(_path, view_func=_view, methods=[_method])
blueprint.register_error_handler(Exception, pages.error_page)
for _error in (NotFound, MethodNotAllowed):
    blueprint.app_errorhandler(_error)(pages.no_such_page)


@blueprint.record_once
def _use_own_cookie(state: BlueprintSetupState) -> None:
    cast(Flask, state.app).session_interface = session.CookieSessions()


@blueprint.before_request
def _guard() -> None:
    """Deny by default: all but public pages need a session, and every POST a CSRF token."""
    view = str(request.endpoint).removeprefix("workspace.")
    if view not in (public.__name__ for public in _PUBLIC.values()):
        session.admit()
        # A stranger gets 404 whatever was sent, and before a large file is taken in.
        require_visible(g.caller, request.view_args or {})
    if request.method != "POST":
        return
    if view in (datasets.upload.__name__, life_tables.upload_life_table.__name__):
        allow_upload()
    session.check_csrf()
    if any("\0" in text for texts in request.form.listvalues() for text in texts):
        raise BadRequest("The form holds a NUL character; remove it.")
