from typing import Any

from sqlalchemy import func, select

from service.audit.chain import fingerprint
from service.caller import Caller, Work
from service.datasets.tables import Dataset
from service.errors import Conflict, TooMany
from service.fits.tables import FitRecord
from service.jobs import pipeline
from service.jobs.schemas import Failure, JobOut, ProgressOut, Submission
from service.jobs.tables import ACTIVE, JobRecord, Task
from service.paging import Page, Paging
from service.results import storage
from service.studies.access import may_see_patients, open_row

_REASON_HIDDEN = "The data could not be used. An analyst or owner of the study can see why."


def get_job(caller: Caller, job_id: str) -> JobOut:
    """Show a job, with its status and progress."""
    with caller.reading() as work:
        return describe(work, open_row(work, JobRecord, job_id, "viewer"))


def list_jobs(caller: Caller, fit_id: str, query: Paging) -> Page[JobOut]:
    """List the jobs of a fit: its own, bootstraps, reproductions and validations."""
    with caller.reading() as work:
        open_row(work, FitRecord, fit_id, "viewer")
        jobs, order = (
            select(JobRecord).filter_by(fit_id=fit_id),
            (JobRecord.created_at, JobRecord.id),
        )
        return Page[JobOut].of(work.session, jobs, order, query, lambda job: describe(work, job))


def cancel_job(caller: Caller, job_id: str) -> JobOut:
    """Cancel a queued or running job."""
    with caller.writing() as work:
        job = open_row(work, JobRecord, job_id, "analyst")
        cancel(work, job)
        return describe(work, job)


def cancel(work: Work, job: JobRecord) -> None:
    if job.status in ACTIVE:
        pipeline.finish(work, job, "cancelled")
    elif job.status != "cancelled":
        raise Conflict(f"The {job.kind} job has already {job.status}: there is nothing to cancel.")


def repeated_job(work: Work, submission: Submission, request: object) -> JobRecord | None:
    """The job that an earlier request with this idempotency key made."""
    if submission.idempotency_key is None:
        return None
    keyed = {"created_by": work.caller.name, "idempotency_key": submission.idempotency_key}
    job = work.session.scalar(select(JobRecord).filter_by(**keyed))
    if job and job.request_sha256 != fingerprint(request):
        raise Conflict("This Idempotency-Key was used for a different request. Send a new key.")
    return job


def submit(
    work: Work, fit: FitRecord, submission: Submission, request: object, **columns: Any
) -> JobRecord:
    """Queue a job for a fit, within the caller's quota."""
    if columns["kind"] != "validation":  # which may need only other data
        work.session.get_one(Dataset, fit.dataset_id).require_rows()
    allowed = work.caller.service.settings.max_jobs_per_user
    mine = select(func.count()).where(
        JobRecord.created_by == work.caller.name, JobRecord.status.in_(ACTIVE)
    )
    if work.session.execute(mine).scalar_one() >= allowed:
        raise TooMany(
            f"You have {allowed} jobs queued or running, the limit (CURELIB_MAX_JOBS_PER_USER). "
            "Wait for one to finish, or cancel one."
        )
    job = JobRecord(
        study_id=fit.study_id,
        fit_id=fit.id,
        created_by=work.caller.name,
        idempotency_key=submission.idempotency_key,
        request_sha256=fingerprint(request),
        request_id=work.caller.request_id,
        progress={},
        **work.caller.credentials._asdict(),
        **columns,
    )
    work.session.add(job)
    work.session.flush()
    pipeline.start(work, job)
    return job


def describe(work: Work, job: JobRecord) -> JobOut:
    update: dict[str, Any] = {}
    if job.status == "queued":
        update["progress"] = ProgressOut.model_validate({**job.progress, "stage": "queued"})
    elif job.status == "running" and job.progress["stage"] in ("estimate", "validate"):
        live = work.session.scalar(select(Task.progress).filter_by(job_id=job.id, is_helper=False))
        update["progress"] = ProgressOut.model_validate(live or job.progress)
    if job.failure:
        failure = Failure.model_validate(job.failure)
        # A message about the data names rows and quotes their values.
        if failure.code == "input" and not may_see_patients(work, job.study_id):
            failure = Failure(code="input", message=_REASON_HIDDEN)
        update |= {
            "error": failure.message,
            "error_code": failure.code,
            "problems": failure.problems,
        }
    described = JobOut.model_validate(job).model_copy(update=update)
    return described if _may_see_estimates(work, job) else _without_estimates(described)


def _may_see_estimates(work: Work, job: JobRecord) -> bool:
    """Until a job has its result, it is not known whether viewers may see any of it."""
    if may_see_patients(work, job.study_id):
        return True
    if job.result_version is None:
        return False
    return not storage.find(work, job.fit_id, str(job.result_version)).withheld


def _without_estimates(job: JobOut) -> JobOut:
    progress = job.progress.model_copy(update={"log_likelihood": None})
    return job.model_copy(update={"progress": progress, "reproduction": None})
