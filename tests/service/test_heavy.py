"""Heavy work runs outside the request processes: bounded, in turn, and within its limits."""

import io
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import psutil
import pytest

import curelib
from curelib.analysis.bundle import read_bundle
from curelib.report import export
from service.db.engine import Database
from service.heavy.queue import FairQueue, Ticket
from service.results import downloads
from tests.service.api import QUERY, small_registry, wait_for
from tests.service.marks import on_both, on_servers


def ticket(user, share_key=None):
    return Ticket(user, share_key, [], [(user, None)])


def started(server):
    return [line["work"] for line in server.lines("heavy work started")]


def test_users_take_turns_and_none_fills_the_queue():
    queue = FairQueue(processes=1, places=8)
    while queue.has_place_for("ann"):
        queue.add(ticket("ann"))
    for user in ("bob", "bob", "cat"):
        assert queue.has_place_for(user)
        queue.add(ticket(user))
    order = []
    while running := queue.start_next():
        assert queue.start_next() is None
        order.append(running.user)
        queue.running.remove(running)
    assert order == ["ann", "bob", "cat", "ann", "bob", "ann", "ann"]


def test_a_request_shares_only_work_that_has_not_begun():
    queue = FairQueue(processes=2, places=8)
    queue.add(ticket("ann", "verify"))
    first = queue.start_next()
    assert [queue.add(ticket(user, "verify")) for user in ("bob", "cat")] == [True, False]
    assert queue.start_next() is None
    queue.running.remove(first)
    assert [user for user, _ in queue.start_next().waiters] == ["bob", "cat"]


def test_a_table_in_chunks_is_the_same_csv(ann, fit, monkeypatch):
    monkeypatch.setattr(downloads, "CSV_CHUNK_ROWS", 7)
    whole = export.to_csv(curelib.fit(*small_registry(), starts=1).extended_long())
    assert ann.get(f"/fits/{fit}/results/1/extended-long").content == whole


@on_both
def test_every_heavy_route_answers_from_a_process_of_its_own(make_deployment):
    deployment = make_deployment()
    server = deployment.serve("--workers", "1")
    ann = deployment.user("ann")
    study, (content, _) = ann.new_study(), small_registry()
    inputs = ann.add_inputs(study)
    fit = ann.submit(study, inputs)
    local = curelib.load(ann.result(fit))
    dataset, result = f"/datasets/{inputs['dataset_id']}", f"/fits/{fit}/results/1"

    file = ann.get(f"{dataset}/file")
    assert (file.content, file.headers["Content-Length"]) == (content, str(len(content)))
    assert ann.get(f"{dataset}/draft")["spec"]["states"]
    assert ann.post(f"/studies/{study}/checks", inputs)["valid"]
    assert len(pd.read_csv(io.BytesIO(ann.get(f"{result}/subjects").content))) == 150
    assert read_bundle(ann.get(f"{result}/bundle").content).data == content
    assert b"<svg" in ann.get(f"{result}/figures/states").content
    for query in (QUERY, {**QUERY, "patients": [{}, {"landmark": 1}]}):
        assert ann.post(f"{result}/predictions", query) == local.predict(query).to_dict()
    assert ann.upload(study, b"a,b\n", status=422)["problems"]
    assert ann.post(f"{dataset}/erase", {"reason": "A mistake"})["purged"]
    assert ann.get("/audit/verify")["valid"]

    work = "inspect check_inputs copy_file draft dry_run patient_sheet bundle figure predict"
    work += " inspect purge verify_chain verify_stored"
    assert started(server) == [f"_{name}" for name in work.split()]
    pids = [line["pid"] for line in server.lines("heavy work started")]
    assert len(set(pids)) == len(pids)
    assert not any(map(psutil.pid_exists, pids))


@contextmanager
def chain_locked(deployment):
    """Make every verification wait, by locking the table that it reads."""
    database = Database(deployment.service.settings.database)
    with database.engine.connect() as connection:
        connection.exec_driver_sql("BEGIN; LOCK audit_entries")
        yield
        connection.exec_driver_sql("ROLLBACK")
    database.close()


@on_servers
def test_a_crowd_shares_a_verification_and_keeps_nobody_waiting(make_deployment):
    deployment = make_deployment(api_processes=1, api_threads=2, max_heavy_requests=80)
    server = deployment.serve("--no-worker")
    ann, bob = deployment.user("ann"), deployment.user("bob")
    with ThreadPoolExecutor(41) as pool:
        with chain_locked(deployment):
            asked = [pool.submit(ann.request, "GET", "/audit/verify") for _ in range(41)]
            wait_for(lambda: any(each.done() for each in asked), "one to be over ann's share")
            assert deployment.is_up()
            assert bob.get("/me")["name"] == "bob"
        answers = [each.result() for each in asked]
    assert sorted(each.status_code for each in answers) == [200] * 40 + [429]
    assert all(each.json()["valid"] for each in answers if each.is_success)
    assert started(server).count("_verify_chain") == 2

    with ThreadPoolExecutor(1) as pool, chain_locked(deployment):
        count = len(started(server))
        interrupted = pool.submit(ann.request, "GET", "/audit/verify")
        server.wait_for_line("heavy work started", count + 1)
        child = psutil.Process(server.lines("heavy work started")[-1]["pid"])
        os.kill(child.ppid(), signal.SIGKILL)
        assert interrupted.result().status_code == 503
    assert ann.get("/audit/verify")["valid"], "the pool was not started again"


@pytest.mark.parametrize(
    ("limit", "code"),
    [
        ({"max_heavy_memory_bytes": 2**20}, "memory_limit"),
        ({"max_heavy_seconds": 0.05}, "time_limit"),
    ],
)
def test_work_past_a_limit_is_stopped_and_stores_nothing(make_deployment, limit, code):
    deployment = make_deployment(api_processes=1, **limit)
    server = deployment.serve("--no-worker")
    ann = deployment.user("ann")
    refusal = ann.upload(ann.new_study(), b"a,b\n" + b"1.5,text\n" * 3_000_000, status=422)
    assert refusal["code"] == code
    assert next(iter(limit)).upper() in refusal["detail"]
    assert deployment.sql("SELECT number FROM blob_parts") == []
    assert server.stop() == 0
