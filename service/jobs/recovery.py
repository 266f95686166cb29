"""Finding work that was lost with a worker or with a message."""

from sqlalchemy import select

from service.caller import SYSTEM, Caller
from service.jobs import pipeline
from service.jobs.leases import requeue
from service.jobs.schemas import Failure
from service.jobs.tables import JobRecord, Task
from service.runtime import Service


def requeue_lapsed(service: Service) -> None:
    """Queue again each task whose lease has lapsed, or fail its job after too many attempts."""
    lapsed = select(Task).where(
        Task.status == "running", Task.lease_expires < service.database.clock
    )
    with service.database.statements() as session:
        if session.scalar(lapsed.limit(1)) is None:
            return  # the usual case, which needs no write lock
    with Caller(service, SYSTEM).writing() as work:
        while task := work.session.scalar(lapsed.limit(1)):
            job = work.session.get_one(JobRecord, task.job_id)
            task.attempts += 1
            if task.is_helper:  # the job needs no second try: others take over its pieces
                task.status, task.lease = "done", None
            elif task.attempts >= service.settings.max_attempts:
                pipeline.fail(work, job, _gave_up(task.attempts))
            else:
                job.retries += 1
                requeue(work, task)
                work.record("job.retried", job.study_id, job.id, stage=task.stage)


def wake_for_waiting(service: Service) -> bool:
    """Send a message if any task is unclaimed; True if one was sent."""
    with service.database.statements() as session:
        job_id = session.scalar(select(Task.job_id).filter_by(status="queued").limit(1))
    return job_id is not None and service.broker.wake(job_id)


def _gave_up(attempts: int) -> Failure:
    return Failure(
        code="attempts",
        message=f"A worker was lost {attempts} times on this job, the limit "
        "(CURELIB_MAX_ATTEMPTS). Check the workers' memory and logs, then submit it again.",
    )
