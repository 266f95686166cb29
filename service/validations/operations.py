from sqlalchemy import select

from curelib.base.errors import InputError
from curelib.report.figures import image_file
from curelib.report.validation.figures import catalogue
from curelib.report.validation.files import validation_file
from curelib.result.validation import ValidationDocument
from curelib.spec.model import ModelSpec
from service.caller import Caller, Work
from service.datasets.operations import record_data_read, require_same_settings
from service.datasets.tables import Dataset
from service.download import Download
from service.errors import NotFound, Withheld
from service.fits.operations import CHECKED_AT_SUBMISSION
from service.fits.tables import FitRecord
from service.jobs import operations as jobs
from service.jobs.schemas import JobOut, Submission
from service.models.tables import Model
from service.paging import Page, Paging
from service.results import storage
from service.results.operations import open_result
from service.results.schemas import FigureFormat, ReportFileFormat
from service.studies.access import may_see_patients, open_row, open_study_to_add
from service.validations.running import RIVAL_VERSION, validator_for
from service.validations.schemas import NewValidation, ValidationOut, ValidationPlan
from service.validations.tables import ValidationRecord

_SMALL_RISK_GROUP = (
    "This validation has a risk group so small that a patient could be recognised, so viewers "
    "cannot see it. An analyst can validate again with fewer `groups`."
)


def submit_validation(
    caller: Caller, fit_id: str, version: str, body: NewValidation, headers: Submission
) -> JobOut:
    """Queue a validation of a result's predictions, on a dataset or by cross-validation.

    Once the job has succeeded, the validation has the job's id.
    """
    with caller.reading() as work:
        plan, datasets = _plan(work, fit_id, version, body)
    if sum(dataset.rows * dataset.columns for dataset in datasets) <= CHECKED_AT_SUBMISSION:
        try:
            caller.run_heavy(_check, fit_id, plan)
        except InputError:
            for dataset in datasets:
                record_data_read(caller, dataset, "check")  # the answer quotes rows
            raise
    request = ["validation", fit_id, version, body.to_dict()]
    with caller.writing() as work:
        plan, datasets = _plan(work, fit_id, version, body)  # roles and erasures may have changed
        job = jobs.repeated_job(work, headers, request)
        if job is None:
            job = jobs.submit(
                work,
                work.session.get_one(FitRecord, fit_id),
                headers,
                request,
                kind="validation",
                result_version=plan.result_version,
                validation=plan.model_dump(mode="json"),
            )
            read = {"version": plan.result_version, "dataset_ids": plan.dataset_ids}
            work.record("validation.submitted", job.study_id, job.id, fit_id=fit_id, **read)
        return jobs.describe(work, job)


def _plan(
    work: Work, fit_id: str, version: str, request: NewValidation
) -> tuple[ValidationPlan, list[Dataset]]:
    """The job's plan and the datasets that it reads, if the caller may use them all."""
    result = open_result(work, fit_id, version, "analyst")
    open_study_to_add(work, result.study_id)
    fits = [work.session.get_one(FitRecord, fit_id)]
    if rival := request.against_fit_id:
        open_result(work, rival, str(RIVAL_VERSION), "analyst", within=result.study_id)
        fits.append(work.session.get_one(FitRecord, rival))
    datasets = [work.session.get_one(Dataset, fit.dataset_id) for fit in fits if request.refits]
    if request.dataset_id:
        datasets.append(
            open_row(work, Dataset, request.dataset_id, "analyst", within=result.study_id)
        )
    for dataset in datasets:
        dataset.require_rows()
    for fit in fits if request.dataset_id else ():
        model = ModelSpec.parse(work.session.get_one(Model, fit.model_id).spec)
        require_same_settings(datasets[-1], model)
    by_id = {dataset.id: dataset for dataset in datasets}
    plan = ValidationPlan(request=request, result_version=result.version, dataset_ids=list(by_id))
    return plan, list(by_id.values())


def _check(caller: Caller, fit_id: str, plan: ValidationPlan) -> None:
    validator_for(caller, fit_id, plan)


def list_validations(caller: Caller, fit_id: str, query: Paging) -> Page[ValidationOut]:
    """List the finished validations of a fit."""
    with caller.reading() as work:
        open_row(work, FitRecord, fit_id, "viewer")
        rows = select(ValidationRecord).filter_by(fit_id=fit_id)
        order = (ValidationRecord.created_at, ValidationRecord.id)
        return Page[ValidationOut].of(
            work.session, rows, order, query, ValidationOut.model_validate
        )


def get_validation(caller: Caller, validation_id: str) -> Download:
    """Give a validation's scores and calibration."""
    return Download(_read(caller, validation_id, "document")[1], "json")


def get_validation_report(caller: Caller, validation_id: str, query: ReportFileFormat) -> Download:
    """Give a validation as one HTML page, its tables for Word or Excel, or its figures as PDF."""
    record, document = read_validation(caller, validation_id, "report")
    key = f"report {record.sha256} {query.format}"
    content = caller.run_heavy(_report, document, query, share_key=key)
    name = f"validation-{record.id[:8]}.{query.format}"
    return Download(content, query.format, None if query.format == "html" else name)


def _report(_: Caller, document: ValidationDocument, query: ReportFileFormat) -> bytes:
    return validation_file(document, query.format)


def get_validation_figure(
    caller: Caller, validation_id: str, name: str, query: FigureFormat
) -> Download:
    """Draw a validation's figure: `calibration`, `brier` or `auc`."""
    _, document = read_validation(caller, validation_id, "figures")
    if name not in (names := catalogue(document)):
        raise NotFound("figure", f"A validation has: {', '.join(names)}.")
    return Download(caller.run_heavy(_figure, document, name, query), query.format)


def _figure(_: Caller, document: ValidationDocument, name: str, query: FigureFormat) -> bytes:
    return image_file(catalogue(document)[name], query.format, query.caption)


def read_validation(
    caller: Caller, validation_id: str, purpose: str
) -> tuple[ValidationRecord, ValidationDocument]:
    record, content = _read(caller, validation_id, purpose)
    return record, ValidationDocument.model_validate_json(content)


def _read(caller: Caller, validation_id: str, purpose: str) -> tuple[ValidationRecord, bytes]:
    """A viewer may read a validation only if they may also read the results that it scores."""
    with caller.reading() as work:
        record = open_row(work, ValidationRecord, validation_id, "viewer")
        open_result(work, record.fit_id, str(record.result_version), "viewer")
        if record.against_fit_id:
            open_result(work, record.against_fit_id, str(RIVAL_VERSION), "viewer")
        if record.withheld and not may_see_patients(work, record.study_id):
            raise Withheld(_SMALL_RISK_GROUP, record.study_id)
        content = storage.content(work, record)
    details = {"fit_id": record.fit_id, "sha256": record.sha256, "purpose": purpose}
    caller.record("validation.read", record.study_id, record.id, **details)
    return record, content
