"""What one process holds open: the settings, the database and the broker."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from sqlalchemy.exc import DBAPIError

from curelib.base.errors import InputError
from service.audit.recorder import Recorder
from service.db import tables  # noqa: F401 (foreign keys resolve only once all tables are defined)
from service.db.engine import Database
from service.db.schema import ensure_schema
from service.heavy.client import PoolClient
from service.jobs.broker import Broker
from service.settings import Settings, load_settings

# The role sets how long a process waits for a silent database. A command may be running a
# migration, so it waits without limit.
ProcessRole = Literal["requests", "background", "command"]


class Service:
    """A process's connections. None opens until it is used, so this can be made before a fork."""

    def __init__(self, settings: Settings, role: ProcessRole = "command") -> None:
        self.settings = settings
        timeout = settings.database_timeout_seconds
        timeouts = {"requests": timeout, "background": 6 * timeout, "command": None}
        self.database = Database(settings.database, timeout_seconds=timeouts[role])
        # Only request processes have a pool. Commands and workers do heavy work themselves.
        self.pool: PoolClient | None = None
        self.recorder = Recorder(self.database)
        self.broker = Broker(settings)

    def close(self) -> None:
        self.broker.close()
        self.database.close()


@contextmanager
def open_service(*, with_schema: bool = True) -> Iterator[Service]:
    """The service that the environment describes, for a command that uses it and ends."""
    service = Service(load_settings())
    try:
        if with_schema:
            ensure_schema(service.database)
        yield service
    except DBAPIError as error:
        reason = str(error.orig).strip().partition("\n")[0]
        raise InputError(
            f"Cannot use the database {service.settings.database}: {reason}\n"
            "Check that it is running, and CURELIB_DATABASE_URL or CURELIB_HOME."
        ) from None
    finally:
        service.close()
