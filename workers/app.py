"""The Celery worker. It runs tasks in its own process, one at a time; run several for more."""

import gc
import logging
import os
import signal
import threading
import time
from contextlib import suppress

from celery import signals
from threadpoolctl import threadpool_limits

from curelib.base.errors import InputError
from service.db.engine import UNAVAILABLE
from service.errors import Erased
from service.jobs import leases, outcomes, recovery
from service.jobs.broker import WORK_TASK
from service.jobs.leases import Claim, LeaseLost
from service.jobs.schemas import Failure
from service.logs import configure_logging, log, log_error, logging_with
from service.runtime import Service
from service.settings import load_settings
from service.supervisor import NICENESS
from workers.retries import persistently
from workers.steps import JobSteps
from workers.watchdog import OUT_OF_MEMORY, Watchdog, abandon_process

SWEEP_SECONDS = 2.0
# If an idle worker receives none of the messages that it sends in this many sweeps, its connection
# to the broker is dead although it looks open.
UNANSWERED_SWEEPS = 10


class Worker:
    def __init__(self, service: Service) -> None:
        self.service = service
        self.shutting_down = threading.Event()
        self._busy = False
        self._unanswered = 0
        self._steps = JobSteps()

    def work(self) -> None:
        """Run tasks until none is waiting.

        The job named in a message is not always the one run first: whose turn it is gets decided
        in the database. So a lost, late or repeated message changes nothing but the timing.
        """
        self._busy, self._unanswered = True, 0
        try:
            claim = self._claim()
            if claim:
                recovery.wake_for_waiting(self.service)  # wakes the next idle worker
            while claim:
                with logging_with(job_id=claim.job.id, request_id=claim.job.request_id):
                    self.run(claim)
                claim = self._claim()
        except Exception as error:  # Celery would log its message too
            log_error("work interrupted; a sweep will recover the task", error)
        finally:
            self._steps.forget()
            self._busy = False

    def run(self, claim: Claim) -> None:
        started = time.monotonic()
        log("task started", stage=claim.stage, first=claim.items.start, helper=claim.is_helper)
        try:
            with Watchdog(claim, self.shutting_down) as watchdog:
                self._steps.run(claim, watchdog.report)
        except (LeaseLost, Erased):  # an erasure cancels the jobs of its dataset
            log("task given up", stage=claim.stage)
        except UNAVAILABLE:
            raise
        except Exception as error:
            failure = _failure(error)
            with suppress(LeaseLost):
                persistently(lambda: outcomes.store_failure(claim, failure))
            log("task failed", logging.WARNING, stage=claim.stage, code=failure.code)
        else:
            log("task done", stage=claim.stage, seconds=round(time.monotonic() - started, 3))

    def sweep_until_shutdown(self) -> None:
        while not self.shutting_down.is_set():
            try:
                self.sweep()
            except Exception as error:  # whatever it was, the next sweep must still happen
                log_error("sweep failed", error)
            self.shutting_down.wait(SWEEP_SECONDS)

    def sweep(self) -> None:
        recovery.requeue_lapsed(self.service)
        # A busy worker looks for more work anyway.
        sent = not self._busy and recovery.wake_for_waiting(self.service)
        self._unanswered = self._unanswered + 1 if sent else 0
        if self._unanswered >= UNANSWERED_SWEEPS:
            abandon_process("messages are sent but not received")

    def _claim(self) -> Claim | None:
        if self.shutting_down.is_set():
            return None
        return persistently(lambda: leases.claim_next(self.service))


def _failure(error: Exception) -> Failure:
    if isinstance(error, InputError):
        return Failure(code="input", message=str(error), problems=list(error.problems))
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    log_error("task raised", error)
    return Failure(
        code="internal",
        message=f"The job met an internal error ({type(error).__name__}). "
        "The worker's log has its stack, under this job's id.",
    )


def main() -> int:
    configure_logging()
    threadpool_limits(1)
    os.nice(NICENESS)
    worker = Worker(Service(load_settings(), role="background"))
    celery = worker.service.broker.celery

    def work(job_id: str) -> None:
        worker.work()

    def begin(**_: object) -> None:
        # On a hang-up Celery would start itself again, out of its parent's reach.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        threading.Thread(target=worker.sweep_until_shutdown, daemon=True).start()
        log("worker ready")

    celery.task(name=WORK_TASK)(work)
    signals.worker_ready.connect(begin)
    signals.worker_shutting_down.connect(lambda **_: worker.shutting_down.set(), weak=False)
    signals.setup_logging.connect(lambda **_: None, weak=False)  # or Celery would set up its own
    # The solo pool never forks, which is what keeps SQLite's connections and our threads safe.
    consumer = celery.Worker(
        pool_cls="solo",
        concurrency=1,
        quiet=True,
        without_mingle=True,
        without_gossip=True,
        without_heartbeat=True,
    )
    gc.freeze()  # collections would otherwise scan the libraries' objects, which are never freed
    consumer.start()
    return int(consumer.exitcode or 0)
