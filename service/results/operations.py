"""Result versions, and what is computed from one."""

import json
from contextlib import suppress

from sqlalchemy import select

from curelib.base.errors import InputError
from curelib.data.as_used import load_as_used
from curelib.inference import compare, wald
from curelib.predict import Prediction, predict
from curelib.result.difference import Difference, compare_results
from curelib.result.document import ResultDocument, Table
from curelib.spec.query import Query
from service.caller import Caller, Work
from service.datasets.operations import content_of, open_for_reading, require_same_settings
from service.datasets.tables import Dataset
from service.download import Download
from service.errors import Withheld
from service.fits.tables import FitRecord
from service.jobs import operations as jobs
from service.jobs.schemas import JobOut, Submission
from service.paging import Page, Paging
from service.results import storage
from service.results.schemas import FitsToCompare, OtherResult, PredictionRequest, ResultOut
from service.results.tables import ResultRecord, Withholding
from service.studies.access import may_see_patients, open_row, open_study, open_study_to_add
from service.studies.tables import Role

QUICK_PREDICTION_SECONDS = 0.5


def list_results(caller: Caller, fit_id: str, query: Paging) -> Page[ResultOut]:
    """List the result versions of a fit.

    Version 1 is the fit itself, and each bootstrap adds one.
    """
    with caller.reading() as work:
        open_row(work, FitRecord, fit_id, "viewer")
        results, order = select(ResultRecord).filter_by(fit_id=fit_id), (ResultRecord.version,)
        return Page[ResultOut].of(work.session, results, order, query, ResultOut.model_validate)


def get_result(caller: Caller, fit_id: str, version: str) -> Download:
    """Give a result document, by its version's number or as `latest`."""
    with caller.reading() as work:
        result = open_result(work, fit_id, version, "viewer")
        content = storage.content(work, result)
    record_read(caller, result, "document")
    heading = f'{{"version":{result.version},"sha256":"{result.sha256}",'
    return Download(heading.encode() + content[1:], "json")


def make_prediction(caller: Caller, fit_id: str, version: str, body: PredictionRequest) -> Download:
    """Predict state occupancy and the probability of cure.

    The query is neither stored nor audited. Averaging over a stored dataset needs an analyst.
    """
    return predict_from(caller, fit_id, version, body)[1]


def predict_from(
    caller: Caller, fit_id: str, version: str, body: PredictionRequest
) -> tuple[ResultDocument, Download]:
    """The result's document, and the prediction as JSON."""
    result, document = read_document(caller, fit_id, version, "prediction")
    dataset = None
    if body.dataset_id is not None:
        dataset = open_for_reading(caller, body.dataset_id, "prediction", within=result.study_id)
        require_same_settings(dataset, document.model)
    elif not (body.patients or body.cohort):
        # A quick prediction for one patient should not queue behind other users' heavy work. If it
        # is refused, whether as too slow or as wrong, the heavy path gives the final answer.
        seconds = min(QUICK_PREDICTION_SECONDS, caller.service.settings.max_prediction_seconds)
        with suppress(InputError):
            return document, _as_json(predict(document, body, max_seconds=seconds))
    return document, caller.run_heavy(_predict, document, body, dataset)


def _predict(
    caller: Caller, document: ResultDocument, query: Query, dataset: Dataset | None
) -> Download:
    settings, cohort = caller.service.settings, None
    if dataset:
        options = document.provenance.options
        cohort = load_as_used(content_of(caller, dataset), document.model, options, settings.limits)
    return _as_json(predict(document, query, cohort, max_seconds=settings.max_prediction_seconds))


def _as_json(prediction: Prediction) -> Download:
    return Download(json.dumps(prediction.to_dict(), separators=(",", ":")).encode(), "json")


def wald_test(caller: Caller, fit_id: str, version: str, body: wald.WaldRequest) -> Table:
    """Test that terms are zero, or that effects or rates are equal across transitions."""
    _, document = read_document(caller, fit_id, version, "wald")
    return wald.wald_test(document, body)


def get_difference(caller: Caller, fit_id: str, version: str, body: OtherResult) -> Difference:
    """Say what changed from this result to another: data, model, options and estimates."""
    result, before = read_document(caller, fit_id, version, "difference")
    _, after = read_document(
        caller, body.fit_id or fit_id, str(body.version), "difference", within=result.study_id
    )
    return compare_results(before, after)


def compare_fits(caller: Caller, study_id: str, body: FitsToCompare) -> Table:
    """Compare fits: cure fractions, verdicts, and AIC, BIC and likelihood ratios where valid."""
    return compare.compare_with_findings(read_to_compare(caller, study_id, body, "1"))


def read_to_compare(
    caller: Caller, study_id: str, body: FitsToCompare, version: str
) -> list[ResultDocument]:
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
    return [
        read_document(caller, fit, version, "comparison", within=study_id)[1]
        for fit in body.fit_ids
    ]


def reproduce(caller: Caller, fit_id: str, version: str, headers: Submission) -> JobOut:
    """Queue a rerun of a result from its stored inputs.

    The job's `reproduction` and the audit trail say whether it matched. It adds no version.
    """
    with caller.writing() as work:
        result = open_result(work, fit_id, version, "analyst")
        open_study_to_add(work, result.study_id)
        request = ["reproduce", fit_id, version]
        job = jobs.repeated_job(work, headers, request)
        if job is None:
            job = jobs.submit(
                work,
                work.session.get_one(FitRecord, fit_id),
                headers,
                request,
                kind="reproduce",
                result_version=result.version,
                replicates=result.replicates,
                seed=result.seed,
            )
            work.record("reproduce.submitted", job.study_id, job.id, sha256=result.sha256)
        return jobs.describe(work, job)


def release_result(caller: Caller, fit_id: str, version: str) -> ResultOut:
    """Let viewers see a result that was withheld for its small groups (owners).

    Each version is released by itself. Releasing one that is not withheld changes nothing.
    """
    with caller.writing() as work:
        result = open_result(work, fit_id, version, "owner")
        if result.withheld:
            work.session.delete(work.session.get_one(Withholding, result.id))
            what = {"fit_id": fit_id, "version": result.version, "sha256": result.sha256}
            work.record("result.released", result.study_id, result.id, **what)
        return ResultOut.model_validate(result).model_copy(update={"withheld": False})


def open_result(
    work: Work, fit_id: str, version: str, needs: Role, within: str | None = None
) -> ResultRecord:
    """Every route reaches a result's content through this, so none shows a viewer one withheld."""
    open_row(work, FitRecord, fit_id, needs, within=within)
    result = storage.find(work, fit_id, version)
    if result.withheld and not may_see_patients(work, result.study_id):
        raise Withheld(
            "This result describes a group so small that a patient could be recognised, so it is "
            "withheld from viewers. Ask an owner of the study to release it.",
            result.study_id,
        )
    return result


def read_document(
    caller: Caller, fit_id: str, version: str, purpose: str, *, within: str | None = None
) -> tuple[ResultRecord, ResultDocument]:
    """A result's document, with the audit entry for reading it."""
    with caller.reading() as work:
        result = open_result(work, fit_id, version, "viewer", within)
        document = storage.document(work, result)
    record_read(caller, result, purpose)
    return result, document


def record_read(caller: Caller, result: ResultRecord, purpose: str) -> None:
    caller.record(
        "result.read",
        result.study_id,
        result.id,
        fit_id=result.fit_id,
        version=result.version,
        sha256=result.sha256,
        purpose=purpose,
    )
