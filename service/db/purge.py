"""Removing from the database's files what has been deleted from its tables.

Both databases keep deleted content for as long as an older transaction may read it, so a purge
waits for those to end, and says so if they do not.
"""

import sqlite3
import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial

from sqlalchemy import Connection, text

from service.db.engine import Database

PATIENCE_SECONDS = 20.0
_OLDER_TRANSACTIONS = text(
    "SELECT pg_snapshot_xmin(pg_current_snapshot()) <= CAST(:id AS xid8) OR EXISTS ("
    "SELECT FROM pg_stat_activity WHERE datname = current_database() "
    "AND age(backend_xmin) >= age(CAST(CAST(:id AS xid8) AS xid)))"
)


def purge(database: Database, tables: Sequence[str]) -> bool:
    """Purge what was deleted from `tables`; False if other transactions prevented it."""
    if database.is_sqlite:
        return _eventually(partial(_empty_write_ahead_log, database))
    # Rewriting a large table takes longer than `database` may allow a statement.
    with closing(Database(database.engine.url)) as patient, patient.engine.connect() as connection:
        latest = {"id": connection.scalar(text("SELECT CAST(pg_current_xact_id() AS text)"))}
        return _eventually(lambda: not connection.scalar(_OLDER_TRANSACTIONS, latest)) and all(
            _eventually(partial(_rewrite, connection, table)) for table in tables
        )


def _empty_write_ahead_log(database: Database) -> bool:
    """`secure_delete` has zeroed the pages, but the old ones stay until the log is written back."""
    # Writers wait while a checkpoint does, so each attempt waits only briefly.
    with closing(sqlite3.connect(str(database.engine.url.database), timeout=0.2)) as connection:
        is_busy = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
    return not is_busy


def _rewrite(connection: Connection, table: str) -> bool:
    """A plain VACUUM only marks the space as free. This one writes the table to a new file."""
    file = text(f"SELECT pg_relation_filenode('{table}')")
    before = connection.scalar(file)
    connection.exec_driver_sql(f"VACUUM (FULL, ANALYZE, SKIP_LOCKED) {table}")
    return bool(connection.scalar(file) != before)


def _eventually(attempt: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not attempt():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
