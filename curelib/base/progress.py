"""How a long computation reports on itself, and how it is stopped."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """How far a computation has got.

    `done` of `total` counts the stage's starts, chains or replicates.
    """

    stage: str
    iteration: int | None = None
    log_likelihood: float | None = None
    done: int | None = None
    total: int | None = None


# Called at every iteration, so it must be cheap. An exception raised in it stops the computation.
ProgressCallback = Callable[[Progress], None]


def ignore_progress(progress: Progress) -> None:
    """The callback for a caller who is not watching."""


def reported_as(stage: Progress, progress: ProgressCallback) -> ProgressCallback:
    """A callback for an inner computation, every step of which is reported as `stage`."""
    return lambda _: progress(stage)
