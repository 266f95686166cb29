"""Reading a task's inputs from the database, and storing its outcome."""

from collections.abc import Callable

from sqlalchemy import select

from curelib.analysis import Analysis
from curelib.analysis.small_groups import with_small_groups_warning
from curelib.estimators.base import Piece
from curelib.result.difference import check_rerun
from curelib.result.document import ResultDocument
from curelib.result.editions import CURRENT, Editions
from service.jobs import pipeline
from service.jobs.leases import Claim, LeaseLost, holding
from service.jobs.schemas import Failure
from service.jobs.tables import JobRecord, Task
from service.results import storage
from service.studies.tables import StudyRecord


def read_draft(claim: Claim) -> ResultDocument:
    """The document that the stages so far have made."""
    with claim.caller.reading() as work:
        draft = work.session.scalar(select(JobRecord.draft).filter_by(id=claim.job.id))
    if draft is None:
        raise LeaseLost
    return storage.decode(draft)


def read_editions(claim: Claim) -> Editions:
    """The editions of the methods that the job must use, if it works on a stored result."""
    if claim.job.kind == "fit":
        return CURRENT
    if claim.job.kind == "bootstrap":
        return Editions.to_extend(read_draft(claim))
    with claim.caller.reading() as work:
        result = storage.find(work, claim.job.fit_id, str(claim.job.result_version))
        return Editions.to_repeat(storage.document(work, result))


def read_pieces(claim: Claim) -> list[Piece]:
    """All the chains or replicates, in order."""
    done = select(Task.pieces).filter_by(job_id=claim.job.id, status="done").order_by(Task.first)
    with claim.caller.reading() as work:
        return [piece for chunk in work.session.scalars(done) for piece in chunk or ()]


def store_pieces(claim: Claim, pieces: list[Piece]) -> None:
    with holding(claim) as (work, job, task):
        pipeline.add_pieces(work, job, task, pieces)


def store_document(
    claim: Claim, document: ResultDocument, analysis: Callable[[], Analysis], chains: int = 0
) -> None:
    """Store a stage's document as the job's draft or, after the last stage, as its result.

    `analysis` gives the prepared data, and `chains` is how many the estimate still needs.
    """
    following = pipeline.stage_after(claim.stage, chains, claim.job.replicates)
    if following:
        draft = storage.encode(document)
        with holding(claim) as (work, job, _):
            job.draft = draft
            _note_progress(job, document)
            pipeline.begin_stage(work, job, *following)
    elif claim.job.kind == "reproduce":
        _store_reproduction(claim, document)
    else:
        _store_result(claim, document, analysis())


def store_failure(claim: Claim, failure: Failure) -> None:
    """Fail the job. A helper only retires: if the fault is the job's, its own task will meet it."""
    if claim.is_helper:
        retire(claim)
        return
    with holding(claim) as (work, job, _):
        pipeline.fail(work, job, failure)


def retire(claim: Claim) -> None:
    """End a helper task, which frees any pieces that it holds."""
    with holding(claim) as (_, _, task):
        task.status, task.lease = "done", None


def _store_result(claim: Claim, document: ResultDocument, analysis: Analysis) -> None:
    with claim.caller.reading() as work:
        minimum = work.session.get_one(StudyRecord, claim.job.study_id).minimum_group_size
        document = with_small_groups_warning(document, analysis.cohort, minimum)
        content = storage.encode(storage.with_origin(work, claim.job, document))
    with holding(claim) as (work, job, _):
        job.result_version = storage.add(work, job, content, document).version
        _note_progress(job, document, stage="finished")
        pipeline.finish(work, job, "succeeded")


def _store_reproduction(claim: Claim, rerun: ResultDocument) -> None:
    with claim.caller.reading() as work:
        result = storage.find(work, claim.job.fit_id, str(claim.job.result_version))
        outcome = check_rerun(storage.document(work, result), rerun)
    with holding(claim) as (work, job, _):
        job.reproduction = outcome.to_dict()
        work.record(
            "result.reproduced",
            job.study_id,
            result.id,
            sha256=result.sha256,
            matched=outcome.matched,
            engine_version=rerun.provenance.engine_version,
        )
        _note_progress(job, rerun, stage="finished")
        pipeline.finish(work, job, "succeeded")


def _note_progress(job: JobRecord, document: ResultDocument, **more: str) -> None:
    reached = {"iteration": document.iterations, "log_likelihood": document.log_likelihood}
    job.progress = {**job.progress, **reached, **more}
