"""Giving up on a PostgreSQL server that has stopped answering.

The server's own timeouts cannot fire while it is frozen, and TCP keepalives are still answered by
its kernel. So the client has to keep the time.
"""

import math
import time
from collections.abc import Generator
from typing import Any

import psycopg

# After a timeout, new connections are refused for this long, so that the request that timed out
# and those queued behind it do not each wait again.
_PAUSE_SECONDS = 1.0


class SilenceLimit:
    """Makes connections that fail once the server has been silent for `seconds`."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._paused_until = 0.0

    def connect(self, _dialect: Any, _record: Any, arguments: Any, keywords: Any) -> Any:
        """A listener for SQLAlchemy's `do_connect` event."""
        if time.monotonic() < self._paused_until:
            raise psycopg.OperationalError("the server did not answer a moment ago")
        keywords = {**keywords, "connect_timeout": math.ceil(min(self.seconds, 5))}
        try:
            connection = _LimitedConnection.connect(*arguments, **keywords)
        except psycopg.errors.ConnectionTimeout:
            self.note_timeout()
            raise
        connection.limit = self
        return connection

    def note_timeout(self) -> None:
        self._paused_until = time.monotonic() + _PAUSE_SECONDS


class _LimitedConnection(psycopg.Connection[Any]):
    limit: SilenceLimit

    def wait(self, gen: Any, *arguments: Any, **keywords: Any) -> Any:
        return super().wait(self._limited(gen), *arguments, **keywords)

    def _limited(self, exchange: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes an exchange when the socket is ready, and otherwise every 0.1 s."""
        last_heard = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    last_heard = time.monotonic()
                elif time.monotonic() - last_heard > self.limit.seconds:
                    self.limit.note_timeout()
                    self.close()
                    raise psycopg.OperationalError("the server did not answer in time")
                wanted = exchange.send(ready)
        except StopIteration as finished:
            return finished.value
