"""The rules of leases and turns, stepped through by hand. test_faults has real processes."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest

from curelib.analysis import Analysis
from curelib.base.progress import Progress, ignore_progress
from service.jobs import leases, pipeline, recovery
from service.jobs.leases import LeaseLost
from tests.service.api import wait_for
from tests.service.marks import on_both
from workers import app, steps


def lapse(site):
    site.sql("UPDATE tasks SET lease_expires = 0")
    recovery.requeue_lapsed(site.service)


def run_one(site):
    claim = leases.claim_next(site.service)
    site.worker.run(claim)
    return claim


@pytest.fixture
def endless_fit(monkeypatch):
    """An engine that iterates until it is stopped."""

    def estimate(_, progress):
        numbers = itertools.count(1)
        wait_for(lambda: progress(Progress("em", next(numbers), -12.5)), "the fit to be stopped")

    monkeypatch.setattr(Analysis, "estimate", estimate)


@on_both
def test_simultaneous_claims_never_share_a_task(site, ann, fit):
    ann.bootstrap(fit, 8)
    with ThreadPoolExecutor(6) as pool:
        claims = list(pool.map(leases.claim_next, [site.service] * 12))
    assert sorted(claim.items.start for claim in claims if claim) == list(range(8))


@on_both
def test_only_the_current_holder_can_write(site, ann, study):
    fit = ann.submit(study)
    stale = leases.claim_next(site.service)
    recovery.requeue_lapsed(site.service)
    assert leases.renew(stale, None), "a lease in date is left alone"
    lapse(site)
    current = leases.claim_next(site.service)
    assert not leases.renew(stale, None)
    with pytest.raises(LeaseLost):
        steps.JobSteps().run(stale, ignore_progress)
    assert ann.get(f"/fits/{fit}/results")["total"] == 0
    site.worker.run(current)
    assert ann.get(f"/fits/{fit}/results")["total"] == 1
    assert ann.get(f"/fits/{fit}")["retries"] == 1


def test_attempts_are_capped(make_site):
    site = make_site(max_attempts=3)
    ann = site.user("ann")
    fit = ann.submit(ann.new_study())
    for _ in range(3):
        assert leases.claim_next(site.service)
        lapse(site)
    assert leases.claim_next(site.service) is None
    state = ann.get(f"/fits/{fit}")
    assert (state["status"], state["error_code"]) == ("failed", "attempts")


def test_a_bootstrap_resumes_from_finished_chunks_however_they_were_cut(
    site, ann, fit, monkeypatch
):
    whole = ann.bootstrap(fit, 9)
    site.work()
    monkeypatch.setattr(pipeline, "_CHUNKS", 2)  # chunks of five,
    monkeypatch.setattr(steps, "CHUNK_SECONDS", 0)  # each cut short after one replicate
    computed, replicate = [], Analysis.replicate
    monkeypatch.setattr(
        Analysis, "replicate", lambda *given: computed.append(given[3]) or replicate(*given)
    )
    resumed = ann.bootstrap(fit, 9)
    assert [run_one(site).items for _ in range(2)] == [range(5), range(1, 5)]
    assert leases.claim_next(site.service)  # by a worker that dies
    assert ann.get(f"/jobs/{resumed}")["progress"]["done"] == 2
    lapse(site)
    site.work()
    assert computed == list(range(9))
    assert ann.result(resumed)["coefficients"] == ann.result(whole)["coefficients"]


def test_one_users_queue_does_not_starve_anothers_fit(site, ann, study, fit):
    for _ in range(3):
        ann.bootstrap(fit, 500)
        ann.submit(study)
    run_one(site)
    bob = site.user("bob")
    bobs_fit = bob.submit(bob.new_study())
    assert run_one(site).job.id == bobs_fit


def test_a_users_fit_does_not_wait_for_their_own_bootstrap(site, ann, study, fit):
    ann.bootstrap(fit, 500)
    run_one(site)
    second = ann.submit(study)
    assert run_one(site).job.id == second


@on_both
def test_an_idempotency_key_gives_one_job_even_to_simultaneous_requests(site, ann, study):
    inputs, key = ann.add_inputs(study), {"Idempotency-Key": "once"}
    path = f"/studies/{study}/fits"
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: ann.post(path, inputs, headers=key), range(4)))
    assert len({answer["id"] for answer in answers}) == ann.get(path)["total"] == 1
    ann.expect(409, "POST", path, {**inputs, "options": {"seed": 2}}, headers=key)

    bob = site.user("bob")
    ann.put(f"/studies/{study}/members/bob", {"role": "analyst"})
    assert bob.post(path, inputs, headers=key)["id"] != answers[0]["id"]


def test_bootstrap_and_reproduce_honour_the_key_too(ann, fit):
    for path, body in (("bootstrap", {"replicates": 2}), ("results/1/reproduce", None)):
        headers = {"Idempotency-Key": path}
        first, second = (ann.post(f"/fits/{fit}/{path}", body, headers=headers) for _ in "ab")
        assert first["id"] == second["id"]
    assert ann.get(f"/fits/{fit}/jobs")["total"] == 3


def test_a_queued_fit_is_cancelled_and_never_runs(site, ann, study):
    fit = ann.submit(study)
    ann.expect(409, "POST", f"/fits/{fit}/bootstrap", {"replicates": 2})
    assert [ann.post(f"/fits/{fit}/cancel")["status"] for _ in "ab"] == ["cancelled"] * 2
    assert leases.claim_next(site.service) is None
    ann.expect(404, "GET", f"/fits/{fit}/results/latest")


@pytest.mark.usefixtures("endless_fit")
def test_a_running_fit_shows_progress_and_stops_when_cancelled(site, ann, study):
    fit = ann.submit(study)
    with ThreadPoolExecutor(1) as pool:
        working = pool.submit(site.work)
        state = ann.wait(fit, lambda job: job["progress"]["iteration"])
        ann.post(f"/fits/{fit}/cancel")
        working.result()
    assert (state["status"], state["progress"]["log_likelihood"]) == ("running", -12.5)
    assert ann.get(f"/fits/{fit}")["status"] == "cancelled"


@pytest.mark.usefixtures("endless_fit")
def test_a_fit_past_the_time_limit_fails(make_site):
    site = make_site(max_task_seconds=0.01)
    ann = site.user("ann")
    fit = ann.submit(ann.new_study())
    site.work()
    assert ann.get(f"/fits/{fit}")["error_code"] == "time_limit"


def test_a_fault_in_the_engine_fails_the_job_and_quotes_nothing(site, ann, study, monkeypatch):
    def estimate(*_):
        raise KeyError("patient 1234567")

    monkeypatch.setattr(Analysis, "estimate", estimate)
    fit = ann.submit(study)
    site.work()
    state = ann.get(f"/fits/{fit}")
    assert (state["status"], state["error_code"]) == ("failed", "internal")
    assert "KeyError" in state["error"]
    assert "patient" not in state["error"]


def test_a_worker_that_hears_none_of_its_own_messages_gives_up(site, ann, study, monkeypatch):
    reasons = []
    monkeypatch.setattr(app, "abandon_process", reasons.append)
    for _ in range(app.UNANSWERED_SWEEPS):
        site.worker.sweep()
    assert reasons == [], "with no work waiting, silence is normal"
    ann.submit(study)
    for _ in range(app.UNANSWERED_SWEEPS):
        site.worker.sweep()
    assert len(reasons) == 1
