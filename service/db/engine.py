"""Connections and transactions, alike on SQLite and PostgreSQL.

Write transactions run one at a time. SQLite allows nothing else, and the audit chain needs it
anyway; it also makes version numbers, quotas and claims free of races with no further locking. So
keep them short: read files and compute before opening one.
"""

import json
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from sqlalchemy import URL, ColumnElement, Engine, Float, create_engine, event, literal_column
from sqlalchemy import exc as errors
from sqlalchemy.orm import Session

from service.db.timeouts import SilenceLimit

# The database is down, or dropped the connection, or is too busy: trying again later may work.
UNAVAILABLE = (
    errors.OperationalError,
    errors.InterfaceError,
    errors.InternalError,
)
_WRITE_LOCK = 0x63757265  # any constant: advisory locks are private to one PostgreSQL database
_WAIT_SECONDS = 60


class Database:
    def __init__(
        self, url: URL, stall_seconds: float = 15, timeout_seconds: float | None = None
    ) -> None:
        """Both times apply to PostgreSQL. A writer that stalls for `stall_seconds` is cut off to
        free the lock, and a statement fails if the server is silent for `timeout_seconds`."""
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = _engine(url)
        if timeout_seconds and not self.is_sqlite:
            event.listen(self.engine, "do_connect", SilenceLimit(timeout_seconds).connect)
        self._turn: AbstractContextManager[object]
        if self.is_sqlite:
            # SQLite waits for a lock by sleeping, so threads queue here instead.
            self._turn = threading.Lock()
            self._begin_write = "BEGIN IMMEDIATE"
            self._begin_snapshot = "BEGIN"
            clock = "((julianday('now') - 2440587.5) * 86400)"
        else:
            self._turn = nullcontext()
            self._begin_write = (
                "BEGIN ISOLATION LEVEL READ COMMITTED;"
                f"SET LOCAL idle_in_transaction_session_timeout = {round(stall_seconds * 1000)};"
                f"SELECT pg_advisory_xact_lock({_WRITE_LOCK})"
            )
            self._begin_snapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
            clock = "date_part('epoch', clock_timestamp())"
        # Seconds by the database's clock, which workers on different machines can agree on.
        self.clock: ColumnElement[float] = literal_column(clock, Float)

    def statements(self) -> Session:
        """A session in which each statement stands alone."""
        return Session(self.engine, expire_on_commit=False)

    @contextmanager
    def snapshot(self) -> Iterator[Session]:
        """A session that sees the database as it was at one moment."""
        with self.statements() as session:
            session.connection().exec_driver_sql(self._begin_snapshot)
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """The only write transaction open anywhere; committed unless the block raises."""
        with self._turn, self.statements() as session:
            session.connection().exec_driver_sql(self._begin_write)
            yield session
            session.commit()

    def close(self) -> None:
        self.engine.dispose()


def _engine(url: URL) -> Engine:
    sqlite = url.get_backend_name() == "sqlite"
    engine = create_engine(
        url,
        isolation_level="AUTOCOMMIT",  # transactions are begun above, each in its own way
        hide_parameters=True,
        json_serializer=partial(json.dumps, allow_nan=False, separators=(",", ":")),
        pool_pre_ping=not sqlite,
        pool_size=0,  # keep as many as the threads have needed: connecting costs more than a read
        pool_use_lifo=True,
        connect_args={"timeout": _WAIT_SECONDS} if sqlite else {"connect_timeout": 5},
    )
    if sqlite:
        event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _: Any) -> None:
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA secure_delete = ON")  # deleted content is overwritten with zeros
    # In WAL mode readers never wait for the writer. The mode is stored in the file, so if two
    # processes try at once on a new file, it is enough that one succeeds.
    with suppress(sqlite3.OperationalError):
        connection.execute("PRAGMA journal_mode = WAL")
