"""The pieces of a long fit, which the worker that holds it shares with helpers.

A helper is a task that runs the same stage of the same job, and stores only pieces. It goes to a
worker that has nothing else to do, and gives way to any other task. A piece is held under the lease
of its worker's task, so it is free again as soon as that lease ends.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from service.caller import Work
from service.jobs import pipeline
from service.jobs.leases import Claim, holding
from service.jobs.tables import SharedPiece, Task


@dataclass(frozen=True)
class Survey:
    """The outcomes of some pieces, and those of the rest that no other worker holds."""

    outcomes: dict[str, bytes]
    free: list[str]


def survey(claim: Claim, keys: Sequence[str]) -> Survey:
    """Look at some pieces, without the write lock."""
    with claim.caller.reading() as work:
        return _survey(work.session, claim, keys)


def exchange(
    claim: Claim, outcomes: Mapping[str, bytes], wanted: Sequence[str], count: int, helpers: int
) -> list[str]:
    """Store `outcomes`, and take up to `count` free pieces of those `wanted`; return their keys.

    The job is also given helper tasks, until it has `helpers` of them.
    """
    with holding(claim) as (work, _, _):
        taken = _survey(work.session, claim, wanted).free[:count] if wanted else []
        rows = [{"key": key, "lease": None, "outcome": each} for key, each in outcomes.items()]
        rows += [{"key": key, "lease": claim.lease, "outcome": None} for key in taken]
        if rows:
            keys = SharedPiece.key.in_([*outcomes, *taken])
            work.session.execute(delete(SharedPiece).filter_by(job_id=claim.job.id).where(keys))
            work.session.connection().execute(insert(SharedPiece).values(job_id=claim.job.id), rows)
        if helpers:
            _add_helpers(work, claim, helpers)
    return taken


def _survey(session: Session, claim: Claim, keys: Sequence[str]) -> Survey:
    others = select(Task.lease).where(Task.job_id == claim.job.id, Task.lease != claim.lease)
    unavailable = select(SharedPiece.key, SharedPiece.outcome).where(
        SharedPiece.job_id == claim.job.id,
        SharedPiece.key.in_(keys),
        SharedPiece.outcome.is_not(None) | SharedPiece.lease.in_(others),
    )
    found = {row.key: row.outcome for row in session.execute(unavailable)}
    outcomes = {key: outcome for key, outcome in found.items() if outcome is not None}
    return Survey(outcomes, [key for key in keys if key not in found])


def _add_helpers(work: Work, claim: Claim, wanted: int) -> None:
    existing = select(func.count()).where(Task.job_id == claim.job.id, Task.is_helper)
    numbers = range(work.session.execute(existing).scalar_one() + 1, wanted + 1)
    work.session.add_all(
        Task(job_id=claim.job.id, stage=claim.stage, first=number, stop=number + 1, is_helper=True)
        for number in numbers
    )
    if numbers:
        pipeline.wake_after_commit(work, claim.job.id)
