"""The Celery application, and waking a worker through it."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from celery import Celery

from service.logs import log
from service.settings import Settings

WORK_TASK = "curelib.work"
_QUEUE = "jobs"
_TIMEOUT_SECONDS = 2


class Broker:
    def __init__(self, settings: Settings) -> None:
        self._lock = threading.Lock()
        self._connection: Any = None
        self._sender = ThreadPoolExecutor(1)  # its thread starts at the first message
        self._last_sent: Future[bool] | None = None
        self.celery = Celery("curelib", set_as_current=False, fixups=[])
        if settings.broker_url:
            url = settings.broker_url
            options: dict[str, object] = {
                "global_keyprefix": settings.broker_prefix,
                "socket_connect_timeout": _TIMEOUT_SECONDS,
                "socket_timeout": 2 * _TIMEOUT_SECONDS,
                "socket_keepalive": True,
                # Sweeps replace lost messages, so Redis need not keep unacknowledged ones. If it
                # does, a worker whose acknowledgement fails never receives another message.
                "ack_emulation": False,
            }
        else:
            url = f"sqlite:///{settings.file_in_home('broker.db').database}"
            options = {}
            self.celery.conf.broker_transport = "service.jobs.sqlite_transport:SqliteTransport"
        self.celery.conf.update(
            # These two outrank a CELERY_BROKER_URL that is in the environment for another program.
            broker_read_url=url,
            broker_write_url=url,
            broker_transport_options=options,
            broker_connection_max_retries=None,
            broker_connection_retry_on_startup=True,
            broker_channel_error_retry=True,
            accept_content=["json"],
            task_default_queue=_QUEUE,
            task_ignore_result=True,
            task_acks_late=True,
            worker_prefetch_multiplier=1,
            worker_enable_remote_control=False,
            worker_cancel_long_running_tasks_on_connection_loss=False,
        )

    def wake(self, job_id: str) -> bool:
        """Tell a worker that there is work. False if the broker is down: a sweep will try again."""
        return self._try(
            lambda connection: self.celery.send_task(
                WORK_TASK, [job_id], connection=connection, retry=False
            )
        )

    def wake_in_background(self, job_id: str) -> None:
        """Wake a worker without waiting for the broker, which may be frozen.

        One unsent message is enough, because a worker that finds work wakes the next.
        """
        last = self._last_sent
        if last is None or last.running() or last.done():
            self._last_sent = self._sender.submit(self.wake, job_id)

    def is_reachable(self) -> bool:
        return self._try(lambda connection: connection.default_channel.queue_declare(_QUEUE))

    def _try(self, use: Callable[[Any], object]) -> bool:
        if not self._lock.acquire(timeout=_TIMEOUT_SECONDS):  # the holder is getting no answer
            return False
        try:
            self._connection = self._connection or self.celery.connection_for_write()
            use(self._connection.ensure_connection(max_retries=0))
        except Exception as error:  # each transport has its own, and none may fail the caller
            log("broker unreachable", logging.WARNING, reason=type(error).__name__)
            self._disconnect()
            return False
        finally:
            self._lock.release()
        return True

    def close(self) -> None:
        self._sender.shutdown()
        self._disconnect()

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.collect()
