"""Erasing a dataset: the one change to a stored object that the database's triggers allow."""

from sqlalchemy import func, select, update
from sqlalchemy.orm.attributes import set_committed_value

from service.caller import Caller, Work
from service.datasets.schemas import DatasetOut, Erasure, ErasureRequest
from service.datasets.tables import Dataset
from service.db import blobs
from service.db.base import now
from service.db.purge import purge
from service.fits.tables import FitRecord
from service.jobs import pipeline
from service.jobs.schemas import Failure
from service.jobs.tables import ACTIVE, JobRecord
from service.studies.access import open_row
from service.validations.schemas import ValidationPlan

_ERASED_FAILURE = Failure(
    code="input", message="The data could not be used. The reasons were erased with the dataset."
)


def erase_dataset(caller: Caller, dataset_id: str, body: ErasureRequest) -> Erasure:
    """Erase a dataset's file and profile for good (owners).

    Its hash and a tombstone stay, and so do its results. Its unfinished jobs are cancelled.
    Erasing it again changes nothing, but repeats the purge of the database's files.
    """
    with caller.writing() as work:
        dataset = open_row(work, Dataset, dataset_id, "owner")
        if dataset.erased_at is None:
            _leave_tombstone(work, dataset, body.reason)
            _clear_jobs(work, dataset)
        same_file = select(func.count()).select_from(Dataset).filter_by(sha256=dataset.sha256)
        copies = work.session.execute(same_file.filter_by(erased_at=None)).scalar_one()
        if not copies:
            blobs.remove(work.session, dataset.sha256)
    purged = caller.run_heavy(_purge, share_key="purge")
    return Erasure(**dict(DatasetOut.model_validate(dataset)), other_copies=copies, purged=purged)


def _leave_tombstone(work: Work, dataset: Dataset, reason: str) -> None:
    tombstone = {"erased_at": now(), "erased_by": work.caller.name, "erasure_reason": reason}
    changes = {**tombstone, "file_name": "", "inspection": {}}
    # The trigger requires the audit entry before the update, and the entry seals the updated row.
    # So the object is changed first, in a way that the session does not write.
    for column, value in changes.items():
        set_committed_value(dataset, column, value)
    work.record_sealed("dataset.erased", dataset, sha256=dataset.sha256, reason=reason)
    work.session.connection().execute(update(Dataset).filter_by(id=dataset.id).values(changes))


def _clear_jobs(work: Work, dataset: Dataset) -> None:
    """Cancel the jobs that still need the rows, and erase the failures that quote them."""
    for job in _jobs_that_read(work, dataset):
        if job.status in ACTIVE:
            pipeline.finish(work, job, "cancelled")
        elif job.failure and job.failure["code"] == "input":
            job.failure = _ERASED_FAILURE.model_dump(mode="json")


def _jobs_that_read(work: Work, dataset: Dataset) -> list[JobRecord]:
    of_fits = select(JobRecord).join(FitRecord).where(FitRecord.dataset_id == dataset.id)
    validations = select(JobRecord).filter_by(study_id=dataset.study_id, kind="validation")
    return [
        *work.session.scalars(of_fits.where(JobRecord.kind != "validation")),
        *(
            job
            for job in work.session.scalars(validations)
            if dataset.id in ValidationPlan.model_validate(job.validation).dataset_ids
        ),
    ]


def _purge(caller: Caller) -> bool:
    database = caller.service.database
    if not (database.is_sqlite or caller.service.settings.erasure_rewrites_tables):
        return False
    return purge(database, ("blob_parts", "datasets", "jobs", "shared_pieces"))
