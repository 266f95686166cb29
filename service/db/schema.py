"""Bringing a database's schema up to date."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from curelib.base.errors import InputError
from service.db.engine import Database


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def current_revision(database: Database) -> str | None:
    with database.engine.connect() as connection:
        return MigrationContext.configure(connection).get_current_revision()


def migrate(database: Database) -> None:
    """Apply the missing migrations, all or none. Several processes may try at once."""
    if _is_behind(current_revision(database)):
        config = alembic_config()
        with database.writing() as session:
            config.attributes["connection"] = session.connection()
            command.upgrade(config, "head")


def ensure_schema(database: Database) -> None:
    """Migrate SQLite or an empty database. A shared one in use is upgraded only on request."""
    revision = current_revision(database)
    if database.is_sqlite or revision is None:
        migrate(database)
    elif _is_behind(revision):
        raise InputError("The database's schema is out of date. Run `curelib migrate`.")


def _is_behind(revision: str | None) -> bool:
    scripts = ScriptDirectory.from_config(alembic_config())
    if revision and revision not in {script.revision for script in scripts.walk_revisions()}:
        raise InputError("The database was made by a newer Curelib. Upgrade this installation.")
    return revision != scripts.get_current_head()
