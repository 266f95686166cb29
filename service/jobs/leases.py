"""Claiming a task, keeping it, and the rule that only its current holder may write."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

from sqlalchemy import func, select, update
from sqlalchemy.orm import Session, aliased

from curelib.base.progress import Progress
from service.audit.chain import Credentials
from service.caller import Caller, Work
from service.db.base import new_id, now
from service.jobs import pipeline
from service.jobs.tables import ACTIVE, JobRecord, Stage, Task
from service.runtime import Service


class LeaseLost(Exception):
    """The job was cancelled, or the task was given to another worker."""


@dataclass(frozen=True)
class Claim:
    """A task that a worker has leased. The worker acts as the user who submitted the job."""

    caller: Caller
    job: JobRecord  # as it was at the claim
    task_id: str
    lease: str
    stage: Stage
    items: range
    is_helper: bool


def claim_next(service: Service) -> Claim | None:
    """Take the task whose turn it is, if any is waiting. Helper tasks come after all others."""
    with service.database.writing() as session:
        job = _next_job(session, is_helper=False) or _next_job(session, is_helper=True)
        if job is None:
            return None
        waiting = select(Task).filter_by(job_id=job.id, status="queued").order_by(Task.first)
        task = session.scalars(waiting.limit(1)).one()
        clock = session.execute(select(service.database.clock)).scalar_one()
        task.status, task.lease = "running", new_id()
        task.lease_expires = clock + service.settings.lease_seconds
        job.status, job.served_at, job.started_at = "running", clock, job.started_at or now()
        credentials = Credentials(job.token_id, job.token_issued_by, job.address)
        caller = Caller(service, job.created_by, credentials=credentials, request_id=job.request_id)
        items = range(task.first, task.stop)
        return Claim(caller, job, task.id, task.lease, task.stage, items, task.is_helper)


def _next_job(session: Session, *, is_helper: bool) -> JobRecord | None:
    """Choose the next job. Users take turns, and so do one user's jobs, so that none starves."""
    queued = select(Task.id).filter_by(status="queued", is_helper=is_helper)
    has_work = queued.where(Task.job_id == JobRecord.id).exists()
    waiting = select(JobRecord).where(JobRecord.status.in_(ACTIVE), has_work)
    users = waiting.with_only_columns(JobRecord.created_by).distinct().subquery()
    theirs = aliased(JobRecord)
    is_theirs = theirs.created_by == users.c.created_by
    running = select(func.count()).select_from(Task).filter_by(is_helper=is_helper).join(theirs)
    busy_workers = running.where(is_theirs, Task.status == "running").scalar_subquery()
    last_served = select(func.max(theirs.served_at)).where(is_theirs).scalar_subquery()
    user = session.scalar(select(users.c.created_by).order_by(busy_workers, last_served).limit(1))
    if user is None:
        return None
    in_turn = waiting.where(JobRecord.created_by == user).order_by(
        JobRecord.served_at, JobRecord.created_at
    )
    return session.scalar(in_turn.limit(1))


def is_in_the_way(claim: Claim) -> bool:
    """Whether this is a helper, and a task that is not one is waiting for a worker."""
    if not claim.is_helper:
        return False
    with claim.caller.reading() as work:
        waiting = select(Task.id).filter_by(status="queued", is_helper=False)
        return work.session.scalar(waiting.limit(1)) is not None


def renew(claim: Claim, progress: Progress | None) -> bool:
    """Extend the lease and publish progress; False if the task is no longer ours."""
    service = claim.caller.service
    reported = asdict(progress) if progress else None
    if reported and not math.isfinite(reported["log_likelihood"] or 0):
        reported["log_likelihood"] = None
    heartbeat = (
        update(Task)
        .filter_by(id=claim.task_id, lease=claim.lease)
        .values(
            lease_expires=service.database.clock + service.settings.lease_seconds, progress=reported
        )
    )
    # One statement, outside the write lock: heartbeats never queue behind an upload on PostgreSQL.
    with service.database.engine.connect() as connection:
        return connection.execute(heartbeat).rowcount == 1


@contextmanager
def holding(claim: Claim) -> Iterator[tuple[Work, JobRecord, Task]]:
    """A write transaction that opens only for the current holder of the lease."""
    with claim.caller.writing() as work:
        task = work.session.get(Task, claim.task_id)
        if task is None or task.lease != claim.lease:
            raise LeaseLost
        yield work, work.session.get_one(JobRecord, task.job_id), task


def release(claim: Claim) -> None:
    """Requeue the task without counting a lost attempt, as when a worker shuts down."""
    with holding(claim) as (work, _, task):
        requeue(work, task)


def requeue(work: Work, task: Task) -> None:
    task.status, task.lease, task.progress = "queued", None, None
    pipeline.wake_after_commit(work, task.job_id)
