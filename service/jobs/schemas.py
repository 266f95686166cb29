from datetime import datetime
from typing import Literal

from pydantic import Field

from curelib.base.errors import Problem
from curelib.result.difference import Reproduction
from service.jobs.tables import Kind, Status
from service.schemas import Answer, RequestParameters
from service.studies.schemas import InStudyOut

FailureCode = Literal["input", "time_limit", "memory_limit", "attempts", "internal"]


class Submission(RequestParameters):
    idempotency_key: str | None = Field(
        None,
        min_length=1,
        max_length=255,
        pattern=r"^[ -~]+$",
        description="Repeating a request with the same key gives the same job, not a new one.",
    )


class ProgressOut(Answer):
    """Where a job is. `done` of `total` counts the stage's starts, chains, replicates or folds."""

    stage: str
    iteration: int | None = None
    log_likelihood: float | None = None
    done: int | None = None
    total: int | None = None


class Failure(Answer):
    code: FailureCode
    message: str
    problems: list[Problem] = []


class JobOut(InStudyOut):
    kind: Kind
    fit_id: str
    status: Status
    progress: ProgressOut
    started_at: datetime | None
    finished_at: datetime | None
    retries: int = Field(description="How often a task was lost with its worker and run again.")
    replicates: int | None
    seed: int | None
    result_version: int | None = Field(description="The one it made, reproduces or validates.")
    reproduction: Reproduction | None = Field(description="Whether a rerun matched.")
    error: str | None = None
    error_code: FailureCode | None = None
    problems: list[Problem] = []
