"""Starting a validation of a result, and reading one."""

from dataclasses import replace

from flask import g, request
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from curelib.report.figures import ImageFormat
from curelib.report.files import ReportFormat
from curelib.report.validation.figures import catalogue
from curelib.report.validation.files import validation_body
from curelib.result.document import ResultDocument
from curelib.result.validation import ValidationDocument
from curelib.spec.validation import DEFAULT_FOLDS
from service.caller import Caller
from service.datasets.operations import get_dataset
from service.fits.operations import list_fits
from service.paging import LARGEST_PAGE, Paging
from service.results.operations import read_document
from service.results.schemas import FigureFormat, ReportFileFormat
from service.results.tables import ResultRecord
from service.validations import operations
from service.validations.schemas import NewValidation, ValidationOut
from service.validations.tables import ValidationRecord
from service.web.routing import file_response
from service.workspace.fits import fit_row, with_inputs
from service.workspace.forms import Field, number, numbers, on_error, paging, submission
from service.workspace.inputs import dataset_menu
from service.workspace.pages import render_in_study, see
from service.workspace.results import render_result

_NO_CURE = "no_cure"


def validations_page(fit_id: str, version: str) -> ResponseReturnValue:
    result, document = read_document(g.caller, fit_id, version, "validation form")
    page = operations.list_validations(g.caller, fit_id, paging())
    return render_result(
        "validations.html",
        result,
        page=page,
        names=list(map(_name, page.items)),
        fields=_fields(result, document) if document.hazards else None,
    )


def _name(validation: ValidationOut | ValidationRecord) -> str:
    name = "Cross-validation"
    if validation.dataset_id:
        dataset = get_dataset(g.caller, validation.dataset_id)
        name = f"On {dataset.name} v{dataset.version}"
    if validation.against_fit_id:
        model = fit_row(validation.against_fit_id).model
        name += f", against {model.name} v{model.version}"
    return name


def _fields(result: ResultRecord, document: ResultDocument) -> list[Field]:
    end = document.time_scale.text_with_data_unit(document.follow_up)
    scale, datasets = document.time_scale, dataset_menu(result.study_id, "Subjects to score")
    cross_validated = {"": "The fitted data, by cross-validation", **(datasets.choices or {})}
    # Few are left at the last round time, so the form does not propose it.
    times = scale.report_times(0.8 * document.follow_up)[:3]
    return [
        replace(datasets, choices=cross_validated, value=""),
        Field(
            "times",
            scale.in_data_unit.heading("Horizons"),
            f"With commas between. The data run to {end}.",
            value=", ".join(f"{time:g}" for time in times),
            required=True,
        ),
        Field(
            "landmark",
            scale.in_data_unit.heading("Predict from time"),
            "Those under observation then are scored, given their history.",
            placeholder=0,
            type="number",
        ),
        Field("against", "Compare with", choices=_rivals(result, document)),
        Field("folds", "Folds", "For cross-validation.", placeholder=DEFAULT_FOLDS, type="number"),
    ]


def _rivals(result: ResultRecord, document: ResultDocument) -> dict[str, str]:
    fits = list_fits(g.caller, result.study_id, Paging(limit=LARGEST_PAGE, newest_first=True))
    others = with_inputs(
        fit for fit in fits.items if fit.latest_version and fit.id != result.fit_id
    )
    return {
        "": "Only the null model",
        **({_NO_CURE: "The same model without cure"} if document.cure else {}),
        **{
            fit.id: f"{model.name} v{model.version} on {dataset.name} v{dataset.version}, "
            f"{fit.created_at:%Y-%m-%d %H:%M}"
            for fit, model, dataset, _ in others
        },
    }


@on_error(validations_page)
def start_validation(fit_id: str, version: str) -> ResponseReturnValue:
    form, rival = request.form, request.form.get("against", "")
    sent = {
        "times": numbers(form.get("times", "")),
        **{name: number(form.get(name, "")) for name in ("landmark", "folds")},
        "dataset_id": form.get("dataset_id"),
        "against" if rival == _NO_CURE else "against_fit_id": rival,
    }
    body = NewValidation.parse(
        {name: each for name, each in sent.items() if each not in ("", None)}
    )
    job = operations.submit_validation(g.caller, fit_id, version, body, submission())
    return see("job_page", job_id=job.id)


def validation_page(validation_id: str) -> ResponseReturnValue:
    record, document = operations.read_validation(g.caller, validation_id, "report")
    body = g.caller.run_heavy(_body, document, share_key=f"body {record.sha256}")
    return render_in_study(
        "validation_result.html",
        record.study_id,
        row=fit_row(record.fit_id),
        version=record.result_version,
        withheld=False,
        validation=record,
        name=_name(record),
        figures=catalogue(document),
        body=Markup(body),  # escaped by its own template
    )


def _body(_: Caller, document: ValidationDocument) -> str:
    return validation_body(document)


def validation_file(validation_id: str, format: ReportFormat) -> ResponseReturnValue:
    query = ReportFileFormat(format=format)
    download = operations.get_validation_report(g.caller, validation_id, query)
    return file_response(replace(download, file_name=download.file_name or "validation.html"))


def validation_figure(validation_id: str, name: str, format: ImageFormat) -> ResponseReturnValue:
    query = FigureFormat(format=format)
    download = operations.get_validation_figure(g.caller, validation_id, name, query)
    return file_response(replace(download, file_name=f"{name}.{format}"))
