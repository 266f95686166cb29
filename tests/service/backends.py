"""Settings for a database and a broker of a test's own, removed afterwards."""

import os
import uuid
from contextlib import contextmanager

import psycopg
import redis
from sqlalchemy import make_url

DATABASE_URL = os.environ.get(
    "CURELIB_TEST_DATABASE_URL", "postgresql://postgres@127.0.0.1/postgres"
)
BROKER_URL = os.environ.get("CURELIB_TEST_BROKER_URL", "redis://127.0.0.1:6379/0")


def administer(statement, *parameters):
    """Run a statement on the PostgreSQL server, outside any test's database."""
    url = make_url(DATABASE_URL).set(drivername="postgresql").render_as_string(hide_password=False)
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(statement, parameters or None)
        return cursor.fetchall() if cursor.description else None


@contextmanager
def backend(kind, home):
    """`kind` is "embedded" (SQLite for both) or "servers" (PostgreSQL and Redis)."""
    if kind == "embedded":
        yield {"home": home}
        return
    name = f"curelib_test_{uuid.uuid4().hex}"
    url = make_url(DATABASE_URL).set(database=name).render_as_string(hide_password=False)
    administer(f"CREATE DATABASE {name}")
    try:
        yield {
            "home": home,
            "database_url": url,
            "broker_url": BROKER_URL,
            "broker_prefix": f"{name}:",
        }
    finally:
        administer(f"DROP DATABASE {name} WITH (FORCE)")
        with redis.Redis.from_url(BROKER_URL) as broker:
            for key in broker.scan_iter(f"{name}:*"):
                broker.delete(key)
