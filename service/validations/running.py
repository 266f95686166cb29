"""Preparing a validation from stored objects, and storing what it finds."""

from curelib.result.editions import Editions
from curelib.result.validation import ValidationDocument
from curelib.validation.contender import Contender
from curelib.validation.validator import Validator
from service.caller import Caller
from service.datasets.operations import content_of
from service.datasets.tables import Dataset
from service.db import blobs
from service.db.base import now
from service.fits.inputs import Inputs
from service.fits.tables import FitRecord
from service.jobs import pipeline
from service.jobs.leases import Claim, holding
from service.results import storage
from service.studies.tables import StudyRecord
from service.validations.schemas import ValidationPlan
from service.validations.tables import ValidationRecord

# A bootstrap changes only intervals, so every version of a fit predicts the same risks.
RIVAL_VERSION = 1


def validator_for(caller: Caller, fit_id: str, plan: ValidationPlan) -> Validator:
    """Read and check everything. This takes time: call it outside any transaction."""
    request, data, rival = plan.request, None, None
    own = _contender(caller, fit_id, plan.result_version, plan)
    if request.against_fit_id:
        rival = _contender(caller, request.against_fit_id, RIVAL_VERSION, plan)
    elif request.against:
        rival = own.without_cure()
    if request.dataset_id:
        with caller.reading() as work:
            dataset = work.session.get_one(Dataset, request.dataset_id)
        data = content_of(caller, dataset)
    return Validator(own, request.settings, data, rival, caller.service.settings.limits)


def _contender(caller: Caller, fit_id: str, version: int, plan: ValidationPlan) -> Contender:
    with caller.reading() as work:
        fit = work.session.get_one(FitRecord, fit_id)
        document = storage.document(work, storage.find(work, fit_id, str(version)))
    if not plan.request.refits:
        return Contender(document)
    return Contender(document, Inputs.of(caller, fit).analysis(Editions.to_extend(document)))


def store_validation(claim: Claim, document: ValidationDocument) -> None:
    """Store the document, withheld from viewers if one of its risk groups is small."""
    job, plan = claim.job, ValidationPlan.model_validate(claim.job.validation)
    subject = {
        "fit_id": job.fit_id,
        "result_version": plan.result_version,
        "dataset_id": plan.request.dataset_id,
        "against_fit_id": plan.request.against_fit_id,
    }
    whose = {"study_id": job.study_id, "created_by": job.created_by}
    origin = whose | {"created_at": now().isoformat(timespec="seconds"), "job_id": job.id}
    provenance = document.provenance.model_copy(update=origin | subject)
    content = storage.encode(document.model_copy(update={"provenance": provenance}))
    smallest = min((group.n for group in document.calibration), default=document.subjects)
    with holding(claim) as (work, job, _):
        minimum = work.session.get_one(StudyRecord, job.study_id).minimum_group_size
        stored = {"sha256": blobs.put(work.session, content), "withheld": smallest < minimum}
        record = ValidationRecord(id=job.id, **whose, **subject, **stored)
        work.create(record, **subject, **stored, data_sha256=provenance.data_sha256)
        job.progress = {**job.progress, "stage": "finished"}
        pipeline.finish(work, job, "succeeded")
