"""A thread beside each task that renews its lease, and stops the task when it must stop."""

import contextvars
import logging
import os
import threading
import time
from contextlib import suppress
from typing import Self

import psutil

from curelib.base.progress import Progress
from service.db.engine import UNAVAILABLE
from service.jobs import leases, outcomes
from service.jobs.leases import Claim, LeaseLost
from service.jobs.pipeline import POOLING
from service.jobs.schemas import Failure
from service.logs import log

HEARTBEAT_SECONDS = 0.3
# A chunk shows no progress of its own, and many run at once, so its lease is renewed less often.
CHUNK_RENEWAL_SECONDS = 1.5
GRACE_SECONDS = 5  # for a stopped task to reach its next progress report
# A helper is stopped in the ordinary course of work, perhaps while it reads a large file.
HELPER_GRACE_SECONDS = 120
OUT_OF_MEMORY = Failure(
    code="memory_limit",
    message="The job needed more memory than a worker may use (CURELIB_MAX_TASK_MEMORY_BYTES). "
    "Use fewer terms or imputations, or ask for a higher limit.",
)
OUT_OF_TIME = Failure(
    code="time_limit",
    message="The job ran longer than a worker allows (CURELIB_MAX_TASK_SECONDS). "
    "Use fewer starts, iterations or imputations, or ask for a higher limit.",
)


def memory_in_use() -> int:
    return psutil.Process().memory_info().rss


class Watchdog:
    """Watches a task. To stop it, it ends the lease, and the task then raises `LeaseLost`."""

    def __init__(self, claim: Claim, shutting_down: threading.Event) -> None:
        self._claim = claim
        self._settings = claim.caller.service.settings
        self._shutting_down = shutting_down
        self._progress: Progress | None = None
        self._lost = False
        self._finished = threading.Event()
        self._renewed = time.monotonic()
        self._deadline = time.monotonic() + self._settings.max_task_seconds
        self._thread = threading.Thread(target=contextvars.copy_context().run, args=[self._watch])

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._finished.set()
        self._thread.join()

    def report(self, progress: Progress) -> None:
        """The engine's progress callback."""
        if self._lost:
            raise LeaseLost
        self._progress = progress

    def _watch(self) -> None:
        while not self._lost:
            if self._finished.wait(HEARTBEAT_SECONDS):
                return
            try:
                self._lost = not self._keeps_lease()
            except LeaseLost:
                self._lost = True
            except UNAVAILABLE:
                log("heartbeat missed", logging.WARNING)
        if not self._finished.wait(
            HELPER_GRACE_SECONDS if self._claim.is_helper else GRACE_SECONDS
        ):
            abandon_process("the task did not stop")

    def _keeps_lease(self) -> bool:
        if memory_in_use() > self._settings.max_task_memory_bytes:
            with suppress(LeaseLost):
                outcomes.store_failure(self._claim, OUT_OF_MEMORY)
            abandon_process("memory limit")  # the only sure way to get the memory back
        if time.monotonic() > self._deadline:
            outcomes.store_failure(self._claim, OUT_OF_TIME)
            return False
        if self._shutting_down.is_set() or leases.is_in_the_way(self._claim):
            leases.release(self._claim)
            return False
        if self._claim.stage in POOLING:
            pause = min(CHUNK_RENEWAL_SECONDS, self._settings.lease_seconds / 5)
            if time.monotonic() < self._renewed + pause:
                return True
        self._renewed = time.monotonic()
        return leases.renew(self._claim, self._progress)


def abandon_process(reason: str) -> None:
    """End at once. The command that started this process starts another."""
    log("worker process abandoned", logging.ERROR, reason=reason)
    os._exit(1)
