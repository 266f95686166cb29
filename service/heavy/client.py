"""Asking the pool for heavy work from a request process."""

import json
import socket
import tempfile
import threading
from collections.abc import Callable
from typing import Any

from service import logs
from service.errors import Unavailable
from service.heavy import messages


class PoolClient:
    """The way to the pool, and the count of this process's requests that are not waiting for it.

    A request holds one of `active_requests` while it is served, and gives it up while it waits for
    heavy work. So however many wait, others are served, and database connections stay bounded.
    """

    def __init__(self, address: str, active_requests: int) -> None:
        self._address = address
        self.active_requests = threading.BoundedSemaphore(active_requests)

    def run(
        self,
        service: object,
        user: str,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        share_key: str | None,
    ) -> Any:
        """Return what `function(*arguments)` returns in another process, or raise its error."""
        call = messages.HeavyCall(function, arguments, dict(logs.context.get()))
        self.active_requests.release()
        try:
            with tempfile.TemporaryFile() as file:
                descriptors = messages.write_call(file, call, service)
                outcome = self._exchange(json.dumps([user, share_key]).encode(), descriptors)
        finally:
            self.active_requests.acquire()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _exchange(self, header: bytes, descriptors: list[int]) -> Any:
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.connect(self._address)
                socket.send_fds(connection, [header], descriptors)
                received = socket.recv_fds(connection, 1, 1)[1]
        except OSError:
            received = []
        if not received:
            raise Unavailable("The process that was doing this work has ended. Try again shortly.")
        return messages.read_outcome(received[0])
