"""A database that the release wrote, of either kind, migrates and goes on working."""

import hashlib
import json

import psycopg
import pytest

from tests.promises.recorded import losses, recorded, unpacked
from tests.service.api import Api
from tests.service.backends import backend
from tests.service.marks import on_both
from tests.service.site import Site
from tests.service.workspace.visitor import Visitor

pytestmark = on_both


@pytest.fixture
def facts(kind):
    """The ids and tokens in the database, and what the release answered about it."""
    return recorded(kind)


@pytest.fixture
def site(kind, tmp_path):
    """Today's service, on a migrated copy of the release's database."""
    with backend(kind, tmp_path) as settings:
        if kind == "embedded":
            (tmp_path / "curelib.db").write_bytes(unpacked("embedded.db"))
        else:
            url = settings["database_url"].replace("+psycopg", "")
            with psycopg.connect(url) as connection:
                connection.execute(unpacked("servers.sql"))
        with Site(**settings) as site:
            yield site


@pytest.fixture
def people(site, facts):
    return {name: Api(site.http, token) for name, token in facts["tokens"].items()}


def assert_chain_verifies(admin, head):
    verification = admin.get("/audit/verify", head=head)
    assert verification["valid"], verification


def test_the_audit_chain_is_kept_and_verifies(people, facts):
    assert_chain_verifies(people["admin"], facts["head"])
    assert losses(facts["audit"], people["admin"].audit()[: len(facts["audit"])]) == []


def test_tokens_and_roles_are_as_they_were(people, facts):
    study = f"/studies/{facts['study']}"
    dataset = facts["answers"][f"{study}/datasets"]["items"][0]
    paths = ["/me", study, f"/datasets/{dataset['id']}/file", "/users"]
    statuses = {
        name: [person.request("GET", path).status_code for path in paths]
        for name, person in people.items()
    }
    assert statuses == {
        "admin": [200, 404, 404, 200],
        "owner": [200, 200, 200, 403],
        "analyst": [200, 200, 200, 403],
        "viewer": [200, 200, 403, 403],
        "demoted": [200, 200, 403, 403],
        "removed": [200, 404, 404, 403],
        "revoked": [401, 401, 401, 401],
    }
    content = people["analyst"].get(paths[2]).content
    assert hashlib.sha256(content).hexdigest() == dataset["sha256"]


def test_a_session_keeps_the_token_that_opened_it(site, facts):
    _, parent, session, _ = facts["answers"]["/tokens"]["items"]
    links = site.sql("SELECT id, parent_id FROM tokens WHERE parent_id IS NOT NULL")
    assert [tuple(link) for link in links] == [(session["id"], parent["id"])]


def test_everything_is_served_with_its_old_values(people, facts):
    today = {path: people["owner"].get(path) for path in facts["answers"]}
    assert losses(facts["answers"], today) == []


def test_results_still_have_their_hashes(people, facts):
    paths = [path for path in facts["answers"] if "/results/" in path]
    assert len(paths) == 4
    for path in paths:
        result = people["viewer"].get(path)
        del result["version"]
        assert result.pop("sha256") == facts["answers"][path]["sha256"]
        # The recipe that docs/api.md gives for checking a hash.
        content = json.dumps(result, separators=(",", ":"), ensure_ascii=False).encode()
        assert hashlib.sha256(content).hexdigest() == facts["answers"][path]["sha256"]


def test_it_takes_new_work(site, people, facts):
    analyst, old_fit = people["analyst"], facts["fits"]["cure"]
    old = facts["answers"][f"/fits/{old_fit}"]
    inputs = {key: old[key] for key in ("dataset_id", "model_id")}
    new_fit = site.fitted(analyst, facts["study"], inputs)
    released = facts["answers"][f"/fits/{old_fit}/results/1"]
    assert analyst.result(new_fit)["log_likelihood"] == pytest.approx(released["log_likelihood"])

    bootstrap = analyst.bootstrap(old_fit, 4)
    rerun = analyst.post(f"/fits/{facts['fits']['cure_delayed_entry']}/results/1/reproduce")["id"]
    site.work()
    assert analyst.result(bootstrap)["version"] == 3
    reproduction = analyst.wait(rerun)["reproduction"]
    assert reproduction["matched"]
    assert "Delayed entry is now corrected for" in " ".join(reproduction["corrections"])
    assert (
        "Delayed entry is now corrected" in Visitor(site, analyst.token).get(f"/jobs/{rerun}").text
    )
    assert_chain_verifies(people["admin"], facts["head"])
