"""The stages of a job.

    estimate -> chains -> pool_chains -> replicates -> pool_replicates

A fit stops before the replicates, and skips the chains if it needs none. A bootstrap starts at the
replicates, from the fit's result. A reproduction goes as far as the result it checks did.
A validation has the one stage `validate`, whose folds are shared like the starts of a fit.
"""

import math
from typing import Any

from sqlalchemy import delete, select

from curelib.estimators.base import Piece
from service.caller import Work
from service.db.base import now
from service.jobs.schemas import Failure
from service.jobs.tables import JobRecord, SharedPiece, Stage, Status, Task

POOLING: dict[Stage, Stage] = {"chains": "pool_chains", "replicates": "pool_replicates"}
_CHUNKS = 100  # the number to aim for, so that many workers can share a stage
_LARGEST_CHUNK = 20


def start(work: Work, job: JobRecord) -> None:
    if job.kind == "bootstrap":
        assert job.replicates
        begin_stage(work, job, "replicates", job.replicates)
    else:
        begin_stage(work, job, "validate" if job.kind == "validation" else "estimate", 1)


def stage_after(stage: Stage, chains: int, replicates: int | None) -> tuple[Stage, int] | None:
    """What follows a stage that gave a document, and its number of items; None at the end."""
    if stage == "estimate" and chains:
        return "chains", chains
    if stage != "pool_replicates" and replicates:
        return "replicates", replicates
    return None


def begin_stage(work: Work, job: JobRecord, stage: Stage, items: int) -> None:
    _drop_tasks(work, job)
    size = min(math.ceil(items / _CHUNKS), _LARGEST_CHUNK)
    work.session.add_all(
        Task(job_id=job.id, stage=stage, first=first, stop=min(first + size, items))
        for first in range(0, items, size)
    )
    counts = {"done": 0, "total": items} if stage in POOLING else {}
    job.progress = {**job.progress, "stage": stage, **counts}
    wake_after_commit(work, job.id)


def add_pieces(work: Work, job: JobRecord, task: Task, pieces: list[Piece]) -> None:
    """Keep what a chunk gave. If it stopped early, the rest of it becomes a new task."""
    reached = task.first + len(pieces)
    if reached < task.stop:
        work.session.add(Task(job_id=job.id, stage=task.stage, first=reached, stop=task.stop))
    task.stop, task.status, task.lease, task.pieces = reached, "done", None, pieces
    job.progress = {**job.progress, "done": job.progress["done"] + len(pieces)}
    work.session.flush()
    unfinished = select(Task.id).where(Task.job_id == job.id, Task.status != "done")
    if work.session.scalar(unfinished.limit(1)) is None:
        work.session.add(Task(job_id=job.id, stage=POOLING[task.stage], first=0, stop=1))


def finish(work: Work, job: JobRecord, status: Status, **details: Any) -> None:
    """End a job and delete its tasks, so that their workers stop at the next heartbeat."""
    _drop_tasks(work, job)
    job.status, job.finished_at, job.draft = status, now(), None
    work.record(f"job.{status}", job.study_id, job.id, kind=job.kind, **details)


def fail(work: Work, job: JobRecord, failure: Failure) -> None:
    job.failure = failure.model_dump(mode="json")
    finish(work, job, "failed", code=failure.code)


def wake_after_commit(work: Work, job_id: str) -> None:
    work.after_commit.append(lambda: work.caller.service.broker.wake_in_background(job_id))


def _drop_tasks(work: Work, job: JobRecord) -> None:
    work.session.execute(delete(Task).filter_by(job_id=job.id))
    work.session.execute(delete(SharedPiece).filter_by(job_id=job.id))
