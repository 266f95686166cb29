"""The list of studies, a study's overview, and its members."""

from flask import g, request
from flask.typing import ResponseReturnValue

from service.datasets.operations import list_datasets
from service.fits.operations import list_fits
from service.models.operations import list_models
from service.paging import Paging
from service.results.findings import findings_by_fit
from service.studies import operations
from service.studies.schemas import DisclosureRule, NewRole, NewStudy
from service.workspace.fits import with_inputs
from service.workspace.forms import number, on_error, paging
from service.workspace.pages import render, render_in_study, see

_RECENT = Paging(limit=5, newest_first=True)


def studies_page() -> ResponseReturnValue:
    return render("studies.html", page=operations.list_studies(g.caller, paging()))


@on_error(studies_page)
def create_study() -> ResponseReturnValue:
    body = NewStudy.parse({"name": request.form.get("name", "")})
    return see("study_page", study_id=operations.create_study(g.caller, body).id)


def study_page(study_id: str) -> ResponseReturnValue:
    fits = list_fits(g.caller, study_id, _RECENT)
    return render_in_study(
        "study.html",
        study_id,
        datasets=list_datasets(g.caller, study_id, _RECENT),
        models=list_models(g.caller, study_id, _RECENT),
        fits=fits,
        rows=with_inputs(fits.items),
        findings=findings_by_fit(g.caller, study_id, fits.items),
    )


def members_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_members(g.caller, study_id, paging(newest_first=False))
    return render_in_study("members.html", study_id, page=page)


@on_error(members_page)
def change_member(study_id: str) -> ResponseReturnValue:
    if user := request.form.get("remove"):
        operations.remove_member(g.caller, study_id, user)
        if user == g.caller.name:
            return see("studies_page")
    else:
        role = NewRole.parse({"role": request.form.get("role")})
        operations.set_member(g.caller, study_id, request.form.get("user", "").strip(), role)
    return see("members_page", study_id=study_id)


@on_error(members_page)
def change_disclosure_rule(study_id: str) -> ResponseReturnValue:
    size = number(request.form.get("minimum_group_size", ""))
    operations.set_disclosure_rule(
        g.caller, study_id, DisclosureRule.parse({"minimum_group_size": size})
    )
    return see("members_page", study_id=study_id)


def change_archived(study_id: str) -> ResponseReturnValue:
    archive = request.form.get("archived") == "yes"
    (operations.archive_study if archive else operations.unarchive_study)(g.caller, study_id)
    return see("study_page", study_id=study_id)
