"""`curelib migrate`, `curelib backup` and `curelib restore`."""

from pathlib import Path

import click

from service.cli.audit import report_verification
from service.db import backups, schema
from service.runtime import open_service


@click.command()
def migrate() -> None:
    """Create or upgrade the database schema."""
    with open_service(with_schema=False) as service:
        schema.migrate(service.database)
        click.echo(f"The schema is at revision {schema.current_revision(service.database)}.")


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def backup(file: Path) -> None:
    """Write the whole database to a new FILE, even while the service runs.

    The file holds patients' data. It is an SQLite database, or on PostgreSQL a pg_dump archive.
    """
    with open_service(with_schema=False) as service:
        backups.write(service.database, file)


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore(file: Path) -> None:
    """Load a backup into an empty database of the same kind, and verify its audit trail."""
    with open_service(with_schema=False) as service:
        backups.restore(service.database, file)
        schema.migrate(service.database)
    report_verification()
