from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from click.testing import CliRunner
from sqlalchemy import text

from service.cli import main
from service.db.engine import UNAVAILABLE, Database
from service.db.tables import metadata
from service.settings import Settings
from tests.service.api import Api
from tests.service.marks import on_both, on_servers
from tests.service.site import environment_of


def command(settings, *arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), env=environment_of(settings))


@on_both
def test_migrations_and_models_agree(site):
    with site.service.database.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


@on_both
def test_migrate_can_be_repeated_and_refuses_a_newer_schema(new_backend, make_site):
    settings = new_backend()
    assert [command(settings, "migrate").exit_code for _ in "ab"] == [0, 0]
    make_site(**settings).sql("UPDATE alembic_version SET version_num = '9999'")
    assert "newer Curelib" in command(settings, "migrate").stderr


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg"])
def test_each_spelling_of_a_postgresql_url(scheme):
    url = Settings(database_url=f"{scheme}://ann@127.0.0.1/registry").database
    assert str(url) == "postgresql+psycopg://ann@127.0.0.1/registry"


@on_servers
def test_a_writer_that_stalls_does_not_block_the_others_for_ever(site, ann):
    with closing(Database(site.service.settings.database, stall_seconds=0.5)) as database:

        def stall():
            with database.writing() as session, ThreadPoolExecutor(1) as pool:
                session.execute(text("UPDATE users SET admin = true"))
                pool.submit(ann.new_study).result()

        with pytest.raises(UNAVAILABLE):
            stall()
    assert (ann.get("/studies")["total"], ann.get("/me")["admin"]) == (1, False)


@on_both
def test_a_backup_restores_results_tokens_guards_and_unfinished_jobs(
    site, ann, fit, new_backend, make_site, tmp_path
):
    result, queued = ann.get(f"/fits/{fit}/results/1"), ann.bootstrap(fit, 2)
    head, file = ann.get("/audit/head")["head"], tmp_path / "backup"
    assert command(site.settings, "backup", file).exit_code == 0
    assert file.stat().st_mode & 0o777 == 0o600
    assert "Name a new file" in command(site.settings, "backup", file).stderr
    assert "not empty" in command(site.settings, "restore", file).stderr

    settings = new_backend()
    assert command(settings, "restore", __file__).exit_code == 2
    assert head in command(settings, "restore", file).stdout
    restored = make_site(**settings)
    again = Api(restored.http, ann.token)
    assert again.get(f"/fits/{fit}/results/1") == result
    restored.work()
    assert again.result(queued)["version"] == 2
    assert again.get("/audit/verify", head=head)["valid"]
    with pytest.raises(Exception, match="append-only"):
        restored.sql("DELETE FROM results")
