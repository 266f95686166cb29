import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from click.testing import CliRunner
from sqlalchemy.exc import IntegrityError

from service.audit import chain
from service.cli import main
from tests.service.api import QUERY, Api
from tests.service.marks import on_both

IMMUTABLE = {
    "audit_entries": "actor = 'eve'",
    "datasets": "name = 'x'",
    "models": "name = 'x'",
    "fits": "options = '{}'",
    "results": "version = 9",
    "blob_parts": "content = 'x'",
}


def remove_guards(site):
    """What someone with the database's own credentials could do."""
    sqlite = site.service.database.is_sqlite
    for table in IMMUTABLE:
        for change in ("update", "delete"):
            site.sql(f"DROP TRIGGER {table}_no_{change}" + ("" if sqlite else f" ON {table}"))


def verify(site, *arguments):
    return CliRunner().invoke(main, ["audit", "verify", *arguments], env=site.environment)


def test_the_trail_tells_who_did_what_with_which_hashes(site, ann, study, fit):
    site.user("bob").expect(404, "GET", f"/fits/{fit}")
    ann.put(f"/studies/{study}/members/bob", {"role": "viewer"})
    result = ann.get(f"/fits/{fit}/results/1")
    ann.get(f"/fits/{fit}/results/1/subjects")
    entries = ann.audit(study)
    assert [(entry["actor"], entry["action"]) for entry in entries] == [
        *(("ann", f"{kind}.created") for kind in ("study", "dataset", "model", "fit", "result")),
        ("ann", "job.succeeded"),
        ("bob", "access.refused"),
        ("ann", "member.set"),
        ("ann", "result.read"),
        ("ann", "result.read"),
        ("ann", "dataset.read"),
    ]
    provenance = result["provenance"]
    assert [entries[place]["details"]["sha256"] for place in (1, 2, 4, 8, 10)] == [
        provenance["data_sha256"],
        provenance["model_sha256"],
        result["sha256"],
        result["sha256"],
        provenance["data_sha256"],
    ]
    assert entries[6]["details"] == {"attempt": "GET /api/v1/fits/<fit_id>", "status": 404}
    assert entries[3]["request_id"] == entries[4]["request_id"]


def test_anyone_can_recompute_the_chain_from_the_listing(site, ann, study):
    def canonical(value):
        return json.dumps(value, sort_keys=True, separators=(",", ":"))

    ann.new_study("Größe")
    previous = "0" * 64
    for entry in site.user("root", admin=True).audit():
        assert entry["previous_hash"] == previous
        previous = entry.pop("hash")
        text = canonical({**entry, "details": canonical(entry["details"])})
        assert hashlib.sha256(text.encode()).hexdigest() == previous
    assert ann.get("/audit/head")["head"].endswith(previous)


def test_a_patients_values_in_a_query_are_not_audited(ann, study, fit):
    query = {**QUERY, "covariates": {"x1": 0.123456, "x2": 0}}
    ann.post(f"/fits/{fit}/results/1/predictions", query)
    assert ann.audit(study)[-1]["details"]["purpose"] == "prediction"
    assert "0.123456" not in json.dumps(ann.audit(study))


@on_both
def test_an_action_whose_entry_cannot_be_written_does_not_happen(site, ann, monkeypatch):
    monkeypatch.setattr(chain, "head", lambda _: (0, chain.GENESIS))  # entry 1 exists
    ann.expect(500, "POST", "/studies", {"name": "unrecorded"})
    assert site.sql("SELECT * FROM studies") == []


@on_both
def test_the_database_refuses_to_change_the_record(site, fit):
    statements = [f"UPDATE {table} SET {change}" for table, change in IMMUTABLE.items()]
    statements += [f"DELETE FROM {table}" for table in (*IMMUTABLE, "studies", "users")]
    if not site.service.database.is_sqlite:
        statements += [f"TRUNCATE {table} CASCADE" for table in IMMUTABLE]
    for statement in statements:
        with pytest.raises(IntegrityError, match="append-only"):
            site.sql(statement)
    assert verify(site).exit_code == 0


def swap(first, second):
    moves = ((first, 999), (second, first), (999, second))
    return [f"UPDATE audit_entries SET sequence = {to} WHERE sequence = {at}" for at, to in moves]


def blob_of(table):
    return f"sha256 IN (SELECT sha256 FROM {table})"


# Entries: 1 user, 2 token, 3 study, 4 dataset, 5 model, 6 fit, 7 result, 8 job.
TAMPERING = [
    (["UPDATE audit_entries SET actor = 'eve' WHERE sequence IN (3, 5)"], "altered", 3, None),
    (["UPDATE audit_entries SET details = 'x' WHERE sequence = 8"], "altered", 8, None),
    (["DELETE FROM audit_entries WHERE sequence IN (4, 6)"], "removed", 4, None),
    (["DELETE FROM audit_entries WHERE sequence = 1"], "removed", 1, None),
    (swap(3, 4), "reordered", 3, None),
    (["DELETE FROM audit_entries WHERE sequence > 6"], "unrecorded", None, "result"),
    (["UPDATE datasets SET created_at = '2001-01-01 00:00:00'"], "altered", 4, "dataset"),
    ([f"UPDATE blob_parts SET content = 'x' WHERE {blob_of('datasets')}"], "altered", 4, "dataset"),
    (["UPDATE models SET spec = '{}'"], "altered", 5, "model"),
    (["UPDATE fits SET options = '{\"seed\": 2}'"], "altered", 6, "fit"),
    ([f"DELETE FROM blob_parts WHERE {blob_of('results')}"], "altered", 7, "result"),
    (["DELETE FROM results"], "removed", 7, "result"),
]


@on_both
@pytest.mark.parametrize(("statements", "problem", "sequence", "what"), TAMPERING)
def test_verification_names_the_first_fault(site, ann, fit, statements, problem, sequence, what):
    assert ann.get("/audit/verify")["valid"]
    remove_guards(site)
    for statement in statements:
        site.sql(statement)
    outcome = ann.get("/audit/verify")
    fault = outcome["fault"]
    assert outcome["valid"] is False
    assert (fault["problem"], fault["sequence"], fault["object_kind"]) == (problem, sequence, what)
    printed = verify(site)
    assert (printed.exit_code, printed.stdout) == (1, f"NOT VALID. {fault['message']}\n")


NEW_ADMIN = "INSERT INTO users VALUES ('eve', '2020-01-01 00:00:00', true, false)"
NEW_MEMBER = "INSERT INTO memberships SELECT id, 'root', 'analyst' FROM studies"
ACCESS_TAMPERING = [
    (NEW_ADMIN, "unrecorded", "user"),
    ("UPDATE users SET admin = true", "altered", "user"),
    ("UPDATE users SET disabled = false", "altered", "user"),
    ("UPDATE tokens SET revoked_at = NULL", "altered", "token"),
    ("UPDATE tokens SET expires_at = '2999-01-01 00:00:00'", "altered", "token"),
    (NEW_MEMBER, "unrecorded", "member"),
    ("UPDATE memberships SET role = 'owner'", "altered", "member"),
    ("DELETE FROM memberships WHERE role = 'viewer'", "removed", "member"),
    ("UPDATE studies SET minimum_group_size = 1", "altered", "study"),
]


@on_both
@pytest.mark.parametrize(("statement", "problem", "what"), ACCESS_TAMPERING)
def test_access_is_checked_against_the_chain(site, ann, statement, problem, what):
    root = site.user("root", admin=True)
    site.user("val")
    study = ann.new_study(val="analyst", root="owner")
    ann.put(f"/studies/{study}/members/val", {"role": "viewer"})
    ann.put(f"/studies/{study}/disclosure", {"minimum_group_size": 10})
    ann.expect(204, "DELETE", f"/studies/{study}/members/root")
    ann.post(f"/studies/{study}/archive")
    ann.post(f"/tokens/{ann.post('/tokens', {'name': 'lost'})['id']}/revoke")
    root.post("/users/val/disable")
    assert verify(site).exit_code == 0
    site.sql(statement)
    fault = ann.get("/audit/verify")["fault"]
    assert (fault["problem"], fault["object_kind"]) == (problem, what)
    assert verify(site).exit_code == 1


def test_an_entry_forged_along_with_its_hash_is_found(site, ann, study):
    ann.new_study()
    remove_guards(site)
    forged = {
        **site.sql("SELECT * FROM audit_entries WHERE sequence = 3")[0]._mapping,
        "actor": "e",
    }
    digest = chain.entry_hash(forged)
    site.sql(f"UPDATE audit_entries SET actor = 'e', hash = '{digest}' WHERE sequence = 3")
    assert ann.get("/audit/verify")["fault"]["sequence"] == 3


def test_an_altered_result_is_never_served(site, ann, fit):
    remove_guards(site)
    site.sql(f"UPDATE blob_parts SET content = '{{}}' WHERE {blob_of('results')}")
    assert ann.expect(500, "GET", f"/fits/{fit}/results/1")["code"] == "damaged"


def test_a_cut_tail_shows_against_an_exported_head(site, ann):
    Api(site.http, "wrong").expect(401, "GET", "/me")  # an entry that changes no table
    head = CliRunner().invoke(main, ["audit", "head"], env=site.environment).stdout.strip()
    Api(site.http, "wrong").expect(401, "GET", "/me")
    assert verify(site, "--head", head).exit_code == 0
    remove_guards(site)
    site.sql("DELETE FROM audit_entries WHERE sequence >= 3")
    assert verify(site).exit_code == 0  # a shorter chain is still a chain
    assert ann.get("/audit/verify", head=head)["fault"]["problem"] == "removed"
    ann.new_study("written over the gap")
    assert "entry 3 " in verify(site, "--head", head).stdout
    assert verify(site, "--head", "3").exit_code == 2


@on_both
def test_the_chain_survives_concurrent_writers(site, ann, make_site):
    # Each site has its own connections and locks, as another process would.
    others = [make_site(**site.settings) for _ in range(3)]
    users = [other.user(f"user{number}") for number, other in enumerate(others)] * 2
    with ThreadPoolExecutor(len(users)) as pool:
        list(pool.map(lambda user: [user.new_study() for _ in range(15)], users))
    outcome = ann.get("/audit/verify")
    assert (outcome["valid"], outcome["entries"]) == (True, 2 * 4 + 6 * 15)


@on_both
def test_each_of_many_simultaneous_reads_is_recorded_or_not_answered(ann, study, fit, monkeypatch):
    def read(_):
        return ann.request("GET", f"/fits/{fit}/results/1")

    with ThreadPoolExecutor(8) as pool:
        answered = [response.headers["X-Request-Id"] for response in pool.map(read, range(40))]
        recorded = [
            each["request_id"] for each in ann.audit(study) if each["action"] == "result.read"
        ]
        assert sorted(recorded) == sorted(answered)
        assert ann.get("/audit/verify")["valid"]
        monkeypatch.setattr(chain, "head", lambda _: (0, chain.GENESIS))
        assert {response.status_code for response in pool.map(read, range(16))} == {500}
