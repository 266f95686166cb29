from datetime import datetime
from typing import Any, Literal

from sqlalchemy import (
    JSON,
    BigInteger,
    Double,
    ForeignKey,
    Index,
    LargeBinary,
    Text,
    UniqueConstraint,
    false,
)
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Base, Identifier, InStudy, Sha256, WithCredentials, new_id

Kind = Literal["fit", "bootstrap", "reproduce", "validation"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Stage = Literal["estimate", "chains", "pool_chains", "replicates", "pool_replicates", "validate"]
ACTIVE: tuple[Status, ...] = ("queued", "running")


class JobRecord(WithCredentials, InStudy):
    """A job, with the credentials of its submission for the entries that workers write."""

    __tablename__ = "jobs"
    __table_args__ = (
        UniqueConstraint("created_by", "idempotency_key"),
        Index(None, "created_by", "served_at"),
    )
    KIND = "job"

    kind: Mapped[Kind] = mapped_column(Text)
    fit_id: Mapped[Identifier] = mapped_column(ForeignKey("fits.id"), index=True)
    replicates: Mapped[int | None]
    seed: Mapped[int | None] = mapped_column(BigInteger)
    validation: Mapped[dict[str, Any] | None]  # a `ValidationPlan`
    idempotency_key: Mapped[str | None]
    request_sha256: Mapped[Sha256]  # tells a repeated request from another with the same key
    request_id: Mapped[str | None]

    status: Mapped[Status] = mapped_column(Text, default="queued", index=True)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None]
    served_at: Mapped[float] = mapped_column(Double, default=0)  # when a worker last took a task
    retries: Mapped[int] = mapped_column(default=0)
    progress: Mapped[dict[str, Any]]
    # The result document so far, between stages.
    draft: Mapped[bytes | None] = mapped_column(LargeBinary, deferred=True)

    result_version: Mapped[int | None]  # the one it made, reproduces or validates
    reproduction: Mapped[dict[str, Any] | None]
    failure: Mapped[dict[str, Any] | None]  # may quote patients' values


class Task(Base):
    """Items `first` to `stop - 1` of a job's current stage. Deleted when the stage is over."""

    __tablename__ = "tasks"
    __table_args__ = (Index(None, "job_id", "status", "first"),)

    id: Mapped[Identifier] = mapped_column(primary_key=True, default=new_id)
    job_id: Mapped[Identifier] = mapped_column(ForeignKey("jobs.id"))
    stage: Mapped[Stage] = mapped_column(Text)
    first: Mapped[int]
    stop: Mapped[int]
    status: Mapped[Literal["queued", "running", "done"]] = mapped_column(
        Text, default="queued", index=True
    )
    # A helper shares the pieces of another task's fit, and its `first` is its number, from 1.
    is_helper: Mapped[bool] = mapped_column(default=False, server_default=false())
    attempts: Mapped[int] = mapped_column(default=0)  # those that ended with a lost worker
    lease: Mapped[Identifier | None]  # new at each claim
    lease_expires: Mapped[float | None] = mapped_column(Double)  # by `Database.clock`
    progress: Mapped[dict[str, Any] | None]
    pieces: Mapped[list[Any] | None] = mapped_column(JSON(none_as_null=True), deferred=True)


class SharedPiece(Base):
    """A piece of a long fit that a worker holds or has computed. Deleted when the stage is over."""

    __tablename__ = "shared_pieces"

    job_id: Mapped[Identifier] = mapped_column(ForeignKey("jobs.id"), primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    lease: Mapped[Identifier | None]  # of the task whose worker is computing it
    outcome: Mapped[bytes | None] = mapped_column(LargeBinary)  # JSON
