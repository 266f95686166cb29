"""One fit divided between workers, here in threads. test_faults has real processes."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import curelib
from curelib.base.progress import Progress, ignore_progress
from service.jobs import leases, outcomes, pieces
from service.jobs.schemas import Failure
from tests.relapse_cohorts import Scenario, relapse_model
from tests.service.api import DEADLINE, as_csv, findings, wait_for
from tests.service.marks import on_both
from tests.service.test_jobs import lapse
from workers import sharing
from workers.app import Worker
from workers.sharing import SharingRunner


@pytest.fixture
def every_fit_is_long(monkeypatch):
    monkeypatch.setattr(sharing, "SHARE_AFTER_SECONDS", 0)


@pytest.fixture
def claims(site, ann, study):
    """A fit's own task and one helper's."""
    ann.submit(study)
    own = leases.claim_next(site.service)
    pieces.exchange(own, {}, [], 0, helpers=1)
    return own, leases.claim_next(site.service)


@pytest.mark.usefixtures("every_fit_is_long")
def test_starts_profiles_and_sensitivity_fits_keep_their_digits(site, ann, study, monkeypatch):
    computed, compute = [], SharingRunner._compute

    def recorded(runner, key, *arguments, is_joined=False):
        if not is_joined:
            computed.append((threading.get_ident(), key))
        return compute(runner, key, *arguments, is_joined=is_joined)

    monkeypatch.setattr(SharingRunner, "_compute", recorded)
    content, model = as_csv(Scenario(150, death="heavy").draw(1)), relapse_model()
    options = {"starts": 3, "checks": ["sensitivity"]}
    fit = ann.submit(study, ann.add_inputs(study, content, model), **options)

    def work(_):
        worker = Worker(site.service)
        wait_for(lambda: worker.work() or ann.get(f"/fits/{fit}")["finished_at"], "the fit")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(3)))
    assert findings(ann.result(fit)) == findings(curelib.fit(content, model, **options).to_dict())
    threads, keys = zip(*computed, strict=True)
    assert len(set(threads)) == 3
    assert len(set(keys)) == len(keys), "a piece was computed twice"
    for kind in ("start 2", "scan", "upper", "below", "coefficient", "weibull"):
        assert any(kind in key for key in keys), kind
    assert not site.sql("SELECT key FROM shared_pieces") + site.sql("SELECT id FROM tasks")


def test_a_short_fit_shares_nothing(site, ann, study, monkeypatch):
    monkeypatch.setattr(sharing, "SHARE_AFTER_SECONDS", DEADLINE)
    monkeypatch.delattr(pieces, "exchange")
    assert len(ann.result(site.fitted(ann, study, starts=3))["starts"]) == 3


@pytest.mark.usefixtures("every_fit_is_long")
def test_infinite_limits_and_last_digits_pass_between_workers(claims):
    numbers = {"lower": [-math.inf, 0.1 + 0.2], "upper": [math.inf, 5e-324]}
    own, helper = (SharingRunner(claim, ignore_progress) for claim in claims)
    helper.run(list[float], {name: each.copy for name, each in numbers.items()})
    assert own.run(list[float], dict.fromkeys(numbers, pytest.fail)) == list(numbers.values())


@pytest.mark.usefixtures("every_fit_is_long")
def test_a_worker_with_nothing_left_joins_a_divisible_piece(claims):
    both = threading.Barrier(2, timeout=DEADLINE)

    def run(claim):
        runner = SharingRunner(claim, ignore_progress)

        def half(value):
            runner.report(Progress("fit"))
            both.wait()  # passes only if each worker has one half
            return value

        def long():
            return sum(runner.run(int, {"a": partial(half, 1), "b": partial(half, 2)}))

        return runner.run(int, {"long": long, "short": lambda: 4}, divisible=True)

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, claims)) == [[3, 4], [3, 4]]


@on_both
def test_a_lost_workers_pieces_are_freed_and_its_outcomes_kept(site, claims):
    own, helper = claims
    assert pieces.exchange(helper, {"a": b"[1]"}, ["b", "c"], 1, 0) == ["b"]
    assert pieces.survey(own, ["a", "b", "c"]) == pieces.Survey({"a": b"[1]"}, ["c"])
    lapse(site)
    successor = leases.claim_next(site.service)
    assert not successor.is_helper
    assert pieces.survey(successor, ["a", "b", "c"]) == pieces.Survey({"a": b"[1]"}, ["b", "c"])
    with pytest.raises(leases.LeaseLost):
        pieces.exchange(helper, {"b": b"[2]"}, [], 0, 0)


def test_a_helper_gives_way_to_any_other_task(site, ann, study, claims):
    own, helper = claims
    assert not leases.is_in_the_way(helper)
    other = ann.submit(study)
    assert leases.is_in_the_way(helper)
    assert not leases.is_in_the_way(own)
    leases.release(helper)
    assert leases.claim_next(site.service).job.id == other
    assert leases.claim_next(site.service).is_helper


def test_a_helpers_failure_is_not_the_jobs(site, ann, claims):
    own, helper = claims
    outcomes.store_failure(helper, Failure(code="memory_limit", message="Too large."))
    site.worker.run(own)
    assert ann.get(f"/fits/{own.job.id}")["status"] == "succeeded"
