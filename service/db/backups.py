"""Backups in each database's own format, made by its own tools."""

import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

from sqlalchemy import URL, inspect

from curelib.base.errors import InputError
from service.db.engine import Database
from service.db.schema import current_revision


def write(database: Database, file: Path) -> None:
    if current_revision(database) is None:
        raise InputError("The database is empty. Check CURELIB_HOME or CURELIB_DATABASE_URL.")
    try:
        file.touch(mode=0o600, exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot create {file}: {error.strerror}. Name a new file.") from None
    try:
        if database.is_sqlite:
            _copy_sqlite(_sqlite_file(database), file)
        else:
            _run(database, "pg_dump", "--format=custom", f"--file={file}")
    except BaseException:
        file.unlink()  # half a backup must not pass for one
        raise


def restore(database: Database, file: Path) -> None:
    if inspect(database.engine).get_table_names():
        raise InputError(
            "The database is not empty, and a restore overwrites nothing. "
            "Point CURELIB_HOME at a new folder, or CURELIB_DATABASE_URL at a new database."
        )
    if database.is_sqlite:
        database.close()
        _copy_sqlite(file, _sqlite_file(database))
    else:
        options = ("--single-transaction", "--no-owner", "--no-privileges")
        _run(database, "pg_restore", *options, str(file.resolve()))


def _sqlite_file(database: Database) -> Path:
    return Path(str(database.engine.url.database))


def _copy_sqlite(source: Path, target: Path) -> None:
    try:
        with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
            old.execute("SELECT version_num FROM alembic_version").fetchall()
            old.backup(new)
    except sqlite3.Error as error:
        raise InputError(f"Cannot copy {source} as a Curelib SQLite database: {error}.") from None


def _run(database: Database, program: str, *arguments: str) -> None:
    url = database.engine.url
    # The password goes in the environment, where other users of the machine cannot read it.
    secret = {"PGPASSWORD": url.password} if url.password else {}
    address = URL.create(
        "postgresql", url.username, None, url.host, url.port, url.database, url.query
    ).render_as_string()
    try:
        subprocess.run(
            [program, "--no-password", f"--dbname={address}", *arguments],
            env={**os.environ, **secret},
            capture_output=True,
            text=True,
            check=True,
        )
    except FileNotFoundError:
        raise InputError(
            f"{program} is not installed. Install PostgreSQL's client tools."
        ) from None
    except subprocess.CalledProcessError as error:
        raise InputError(f"{program} failed: {error.stderr.strip()}") from None
