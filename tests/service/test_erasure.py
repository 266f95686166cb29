"""Erasing a dataset, on both kinds of database."""

import subprocess

import pytest
from sqlalchemy.exc import IntegrityError

from service.db import purge
from service.fits import operations as fit_operations
from tests.cohorts import illness_death
from tests.service.api import QUERY, as_csv, small_registry
from tests.service.marks import on_both
from tests.service.test_audit import remove_guards
from tests.service.workspace.visitor import Visitor

NAME = "Wilhelmina-Quartz"
REASON = {"reason": "Consent was withdrawn"}


def stored_bytes(site):
    """The content of the database's files; on PostgreSQL, of its tables and their TOAST tables."""
    if site.service.database.is_sqlite:
        # Another process reads them, as closing a file here would drop SQLite's locks on it.
        files = site.settings["home"].glob("curelib.db*")
        return subprocess.run(["cat", *files], capture_output=True, check=True).stdout
    site.sql("CHECKPOINT")
    files = site.sql(
        "SELECT pg_read_binary_file(pg_relation_filepath(oid)) FROM pg_class WHERE relkind IN "
        "('r', 't') AND relnamespace IN ('public'::regnamespace, 'pg_toast'::regnamespace)"
    )
    return b"".join(content for (content,) in files)


def erase(api, dataset):
    return api.post(f"/datasets/{dataset}/erase", REASON)


@on_both
def test_no_trace_of_the_file_is_left_in_the_databases_files(site, ann, study, monkeypatch):
    monkeypatch.setattr(fit_operations, "CHECKED_AT_SUBMISSION", 0)
    content = f"id,rec_time,rec,death_time,death,x1,x2\n1,{NAME},1,5,1,0,1\n2,4,0,4,0,1,0\n"
    inputs = ann.add_inputs(study, content.encode(), small_registry()[1])
    fit = ann.submit(study, inputs)
    site.work()
    assert NAME in ann.get(f"/fits/{fit}")["error"]
    assert NAME.encode() in stored_bytes(site)
    erasure = erase(ann, inputs["dataset_id"])
    assert (erasure["purged"], erasure["other_copies"]) == (True, 0)
    assert NAME.encode() not in stored_bytes(site)
    assert b"cohort.csv" not in stored_bytes(site)


@on_both
def test_results_and_a_tombstone_stay_and_the_rest_is_410(site, ann, study, fit):
    inputs = {key: ann.get(f"/fits/{fit}")[key] for key in ("dataset_id", "model_id")}
    dataset, result = f"/datasets/{inputs['dataset_id']}", f"/fits/{fit}/results/1"
    before, queued = ann.get(result), ann.bootstrap(fit, 2)
    ann.expect(422, "POST", f"{dataset}/erase", {"reason": " "})
    page = Visitor(site, ann.token).post(f"{dataset}/erase", REASON)
    assert "by ann: Consent was withdrawn" in page.text

    tombstone = ann.get(dataset)
    assert tombstone["sha256"] == before["provenance"]["data_sha256"]
    assert (tombstone["erased_by"], tombstone["erasure_reason"]) == ("ann", REASON["reason"])
    assert ann.get(result) == before
    assert ann.post(f"{result}/predictions", QUERY)["cure_probability"] > 0
    assert ann.get(f"/jobs/{queued}")["status"] == "cancelled"
    gone = [("GET", f"{dataset}/{name}", None) for name in ("file", "profile", "draft")]
    gone += [("GET", f"{result}/{name}", None) for name in ("subjects", "extended-long", "bundle")]
    gone += [("POST", f"/studies/{study}/{name}", inputs) for name in ("fits", "checks")]
    gone += [
        ("POST", f"/fits/{fit}/bootstrap", {"replicates": 2}),
        ("POST", f"{result}/reproduce", None),
        ("POST", f"{result}/predictions", {"times": [1], "dataset_id": inputs["dataset_id"]}),
    ]
    for request in gone:
        assert ann.expect(410, *request)["code"] == "erased"
    assert erase(ann, inputs["dataset_id"])["erased_at"] == tombstone["erased_at"]
    assert [each["action"] for each in ann.audit(study)].count("dataset.erased") == 1
    assert ann.get("/audit/verify")["valid"]


@on_both
def test_bytes_that_another_dataset_shares_go_with_the_last(site, ann, study):
    content = as_csv(illness_death(20)[0])
    first, second = (ann.upload(each, content)["id"] for each in (study, ann.new_study()))
    assert erase(ann, first)["other_copies"] == 1
    assert ann.get(f"/datasets/{second}/file").content == content
    with pytest.raises(IntegrityError, match="append-only"):
        site.sql("DELETE FROM blob_parts")
    assert erase(ann, second)["other_copies"] == 0
    assert site.sql("SELECT number FROM blob_parts") == []
    assert ann.get(f"/datasets/{ann.upload(study, content)['id']}/file").content == content
    ann.expect(410, "GET", f"/datasets/{first}/file")
    assert ann.get("/audit/verify")["valid"]


@on_both
def test_nothing_else_gets_past_the_triggers(site, ann, study):
    erased, kept = (ann.upload(study, f"a,b\n{n},2\n".encode())["id"] for n in (1, 2))
    erase(ann, erased)
    forged = "erased_at = created_at, inspection = '{}', file_name = ''"
    statements = [
        f"UPDATE datasets SET {forged} WHERE id = '{kept}'",
        f"UPDATE datasets SET erasure_reason = 'another' WHERE id = '{erased}'",
        f"UPDATE datasets SET erased_at = NULL WHERE id = '{erased}'",
        f"DELETE FROM datasets WHERE id = '{erased}'",
        "DELETE FROM blob_parts",
    ]
    for statement in statements:
        with pytest.raises(IntegrityError, match="append-only"):
            site.sql(statement)
    remove_guards(site)
    for statement, dataset in zip(statements[:2], (kept, erased), strict=True):
        site.sql(statement)
        assert ann.get("/audit/verify")["fault"]["object_id"] == dataset


@on_both
def test_a_purge_that_an_older_transaction_prevents_is_reported(site, ann, study, monkeypatch):
    dataset = ann.upload(study, f"a,b\n{NAME},2\n".encode())["id"]
    with monkeypatch.context() as patch, site.service.database.snapshot() as session:
        patch.setattr(purge, "PATIENCE_SECONDS", 0)
        session.connection().exec_driver_sql("SELECT * FROM users").all()
        assert erase(ann, dataset)["purged"] is False
    assert erase(ann, dataset)["purged"] is True
    assert NAME.encode() not in stored_bytes(site)
