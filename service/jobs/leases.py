"""Claiming a task, keeping it, and the rule that only its current holder may write."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass

from sqlalchemy import Select, bindparam, exists, func, select, update
from sqlalchemy.orm import Session, aliased

from curelib.base.progress import Progress
from service.audit.chain import Credentials
from service.caller import Caller, Work
from service.db.base import UtcTime, new_id, now
from service.jobs import pipeline
from service.jobs.tables import ACTIVE, JobRecord, Stage, Task
from service.runtime import Service

CLAIM_ATTEMPTS = 10  # a worker that loses so many races waits for the next message or sweep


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
    """Take the task whose turn it is, if any is waiting. Helper tasks come after all others.

    A claim writes no audit entry, so it does without the write lock, for which workers would queue.
    Each of its two updates is one statement that holds only if its row is still as it was found.
    """
    with service.database.statements() as session:
        for _ in range(CLAIM_ATTEMPTS):
            turns = (session.scalar(_JOB_IN_TURN, {"helper": each}) for each in (False, True))
            if (job_id := next(filter(None, turns), None)) is None:
                break
            if claim := _claim(service, session, job_id):
                return claim
    return None


def _claim(service: Service, session: Session, job_id: str) -> Claim | None:
    """Lease the job's first waiting task; None if other workers were quicker, or the job ended."""
    clock, lease, connection = service.database.clock, new_id(), session.connection()
    expires = clock + service.settings.lease_seconds
    take = _TAKE_TASK.values(status="running", lease=lease, lease_expires=expires)
    if not connection.execute(take, {"job": job_id}).rowcount:
        return None
    connection.execute(_SERVE_JOB.values(served_at=clock), {"job": job_id, "now": now()})
    if not (leased := session.execute(_LEASED, {"job": job_id, "lease": lease}).first()):
        return None
    job, task = leased
    credentials = Credentials(job.token_id, job.token_issued_by, job.address)
    caller = Caller(service, job.created_by, credentials=credentials, request_id=job.request_id)
    items = range(task.first, task.stop)
    return Claim(caller, job, task.id, lease, task.stage, items, task.is_helper)


def _job_in_turn() -> Select[str]:
    """Choose the next job. Users take turns, and so do one user's jobs, so that none starves."""
    of_kind = Task.is_helper == bindparam("helper")
    has_work = exists().where(Task.job_id == JobRecord.id, Task.status == "queued", of_kind)
    theirs = aliased(JobRecord)
    is_theirs = theirs.created_by == JobRecord.created_by
    running = select(func.count()).select_from(Task).join(theirs).where(is_theirs, of_kind)
    busy_workers = running.where(Task.status == "running").scalar_subquery()
    last_served = select(func.max(theirs.served_at)).where(is_theirs).scalar_subquery()
    waiting = select(JobRecord.id).where(JobRecord.status.in_(ACTIVE), has_work)
    turn = (busy_workers, last_served, JobRecord.served_at, JobRecord.created_at)
    return waiting.order_by(*turn).limit(1)


# Building these statements takes longer than running them, so it is done once.
_JOB_IN_TURN = _job_in_turn()
_FIRST_QUEUED = (
    select(Task.id)
    .where(Task.job_id == bindparam("job"), Task.status == "queued")
    .order_by(Task.first)
    .limit(1)
    .with_for_update(skip_locked=True)
    .correlate(None)
)
_TAKE_TASK = update(Task).where(Task.id == _FIRST_QUEUED.scalar_subquery(), Task.status == "queued")
_SERVE_JOB = (
    update(JobRecord)
    .where(JobRecord.id == bindparam("job"), JobRecord.status.in_(ACTIVE))
    .values(
        status="running",
        started_at=func.coalesce(JobRecord.started_at, bindparam("now", type_=UtcTime)),
    )
)
_LEASED = (
    select(JobRecord, Task)
    .join(Task)
    .where(Task.job_id == bindparam("job"), Task.status == "running")
    .where(Task.lease == bindparam("lease"))
)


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
