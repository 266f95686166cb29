"""Starting fits and bootstraps; a fit's versions and jobs; fits side by side."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.base.errors import InputError
from curelib.report.comparison import comparison_tables
from curelib.report.files import OfficeFormat
from service.datasets.operations import get_dataset
from service.datasets.schemas import DatasetOut
from service.fits import operations
from service.fits.schemas import FitOut, NewBootstrap, NewFit
from service.jobs.operations import list_jobs
from service.life_tables.operations import get_life_table
from service.life_tables.schemas import LifeTableOut
from service.models.operations import get_model
from service.models.schemas import ModelOut
from service.paging import LARGEST_PAGE, Paging
from service.results.downloads import get_comparison_file
from service.results.findings import Findings, findings_by_fit
from service.results.operations import list_results, read_to_compare
from service.results.schemas import FitsToCompare
from service.web.routing import file_response
from service.workspace import options
from service.workspace.forms import Field, on_error, paging, submission, values_of
from service.workspace.inputs import dataset_menu, life_table_menu, model_menu, require_may_add
from service.workspace.pages import render_in_study, see

_BOOTSTRAP = (
    Field("replicates", "Replicates", value=200, type="number", required=True),
    Field("seed", "Seed", type="number", placeholder="The fit's own"),
)


class FitRow(NamedTuple):
    """A fit with its inputs, whose names identify it on a page."""

    fit: FitOut
    model: ModelOut
    dataset: DatasetOut
    life_table: LifeTableOut | None


def with_inputs(fits: Iterable[FitOut]) -> list[FitRow]:
    model, dataset, life_table = cache(get_model), cache(get_dataset), cache(get_life_table)
    return [
        FitRow(
            fit,
            model(g.caller, fit.model_id),
            dataset(g.caller, fit.dataset_id),
            life_table(g.caller, fit.life_table_id) if fit.life_table_id else None,
        )
        for fit in fits
    ]


def fit_row(fit_id: str) -> FitRow:
    return with_inputs([operations.get_fit(g.caller, fit_id)])[0]


def fits_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_fits(g.caller, study_id, paging())
    findings = findings_by_fit(g.caller, study_id, page.items)
    rows = with_inputs(page.items)
    return render_in_study("fits.html", study_id, page=page, rows=rows, findings=findings)


def new_fit_page(study_id: str) -> ResponseReturnValue:
    require_may_add(study_id)
    return render_in_study(
        "new_fit.html",
        study_id,
        datasets=dataset_menu(study_id, "Dataset"),
        models=model_menu(study_id),
        life_tables=life_table_menu(study_id),
        options=options,
    )


@on_error(new_fit_page)
def start_fit(study_id: str) -> ResponseReturnValue:
    names = ("dataset_id", "model_id", "life_table_id")
    inputs = NewFit.parse({name: request.form.get(name) for name in names})
    model = get_model(g.caller, inputs.model_id).spec
    if not model.get("population"):
        inputs = inputs.model_copy(update={"life_table_id": None})  # the menu always sends one
    body = inputs.model_copy(update={"options": options.sent_options(bool(model.get("cure")))})
    return see("job_page", job_id=operations.submit_fit(g.caller, study_id, body, submission()).id)


def fit_page(fit_id: str) -> ResponseReturnValue:
    row = fit_row(fit_id)
    return render_in_study(
        "fit.html",
        row.fit.study_id,
        row=row,
        version=row.fit.latest_version,
        withheld=row.fit.latest_withheld,
        results=list_results(g.caller, fit_id, Paging(limit=LARGEST_PAGE, newest_first=True)).items,
        jobs=list_jobs(g.caller, fit_id, paging()),
        changed=row.fit.options.model_dump(mode="json", exclude_defaults=True),
        bootstrap=_BOOTSTRAP,
    )


@on_error(fit_page)
def start_bootstrap(fit_id: str) -> ResponseReturnValue:
    body = NewBootstrap.parse(values_of(_BOOTSTRAP))
    job = operations.submit_bootstrap(g.caller, fit_id, body, submission())
    return see("job_page", job_id=job.id)


def _ticked_fits() -> FitsToCompare:
    chosen = request.args.getlist("fit_ids")[::-1]  # the list has the newest first
    if len(chosen) < 2:
        raise InputError("Tick two or more fits to compare.")
    return FitsToCompare.parse({"fit_ids": chosen})


@on_error(fits_page)
def comparison_page(study_id: str) -> ResponseReturnValue:
    """The latest versions are compared, so that intervals are those of the list and the report."""
    ticked = _ticked_fits()
    documents = read_to_compare(g.caller, study_id, ticked, "latest")
    return render_in_study(
        "comparison.html",
        study_id,
        rows=[fit_row(fit_id) for fit_id in ticked.fit_ids],
        findings=list(map(Findings.of, documents)),
        tables=comparison_tables(documents),
    )


def comparison_file(study_id: str, format: OfficeFormat) -> ResponseReturnValue:
    return file_response(get_comparison_file(g.caller, study_id, _ticked_fits(), format))
