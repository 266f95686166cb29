"""The Celery application, and waking a worker through it."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from celery import Celery
from kombu.transport import sqlalchemy as sql_transport

from service.logs import log
from service.settings import Settings

WORK_TASK = "curelib.work"
_QUEUE = "jobs"
_TIMEOUT_SECONDS = 2

# The transport hands all its options to SQLAlchemy, so this one cannot be given as an option.
sql_transport.Transport.polling_interval = 0.1


class Broker:
    def __init__(self, settings: Settings) -> None:
        self._lock = threading.Lock()
        self._connection: Any = None
        self.celery = Celery("curelib", set_as_current=False, fixups=[])
        if settings.broker_url:
            url = settings.broker_url
            options: dict[str, object] = {
                "global_keyprefix": settings.broker_prefix,
                "socket_connect_timeout": _TIMEOUT_SECONDS,
                "socket_timeout": 2 * _TIMEOUT_SECONDS,
                "socket_keepalive": True,
                # Sweeps replace lost messages, so Redis need not keep those in hand. If it does, an
                # acknowledgement that fails while it is down leaves the worker deaf for good.
                "ack_emulation": False,
            }
        else:
            url = f"sqla+sqlite:///{settings.file_in_home('broker.db').database}"
            options = {}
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

    def is_reachable(self) -> bool:
        return self._try(lambda connection: connection.default_channel.queue_declare(_QUEUE))

    def _try(self, use: Callable[[Any], object]) -> bool:
        with self._lock:
            try:
                self._connection = self._connection or self.celery.connection_for_write()
                use(self._connection.ensure_connection(max_retries=0))
            except Exception as error:  # each transport has its own, and none may fail the caller
                log("broker unreachable", logging.WARNING, reason=type(error).__name__)
                self.close()
                return False
            return True

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.collect()
