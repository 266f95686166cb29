"""Real processes on PostgreSQL and Redis, and things going wrong for them."""

import json
import signal

import pytest
import redis
from click.testing import CliRunner
from sqlalchemy import make_url, text

import curelib
from service.cli import main
from tests.service.api import findings, small_registry, wait_for
from tests.service.backends import administer, backend
from tests.service.deployment import Deployment, free_port
from tests.shared import require_tool

pytestmark = pytest.mark.servers
SLOW_FIT = {"starts": 20, "accelerate": False}
SHARED_FIT = SLOW_FIT | {"starts": 150}
REPLICATES = 30


class Cluster:
    """An API, two workers and a Redis of its own."""

    def __init__(self, deployment):
        self.deployment, self.workers = deployment, []
        self.start_redis()
        self.workers = [deployment.worker(), deployment.worker()]
        self.server = deployment.serve("--no-worker")
        self.ann = deployment.user("ann")
        self.study = self.ann.new_study()
        self.inputs = self.ann.add_inputs(self.study)
        self.fit = self.ann.submit(self.study, self.inputs)
        self.ann.result(self.fit)
        self.expected = {
            "fit": curelib.fit(*small_registry(), **SLOW_FIT),
            "bootstrap": curelib.fit(*small_registry(), starts=1).bootstrap(REPLICATES, 7),
        }

    def start_redis(self):
        port = str(make_url(self.deployment.settings["broker_url"]).port)
        options = ["--bind", "127.0.0.1", "--port", port, "--save", "", "--appendonly", "no"]
        self.redis = self.deployment.start(require_tool("redis-server"), *options)
        self.redis.wait_until(self.deployment.service.broker.is_reachable, "Redis")

    def have_workers(self, count):
        self.workers = [worker for worker in self.workers if worker.child.poll() is None]
        self.workers += [self.deployment.worker() for _ in range(count - len(self.workers))]
        for worker in self.workers:
            worker.wait_for_line("worker ready")

    def submit(self, kind):
        if kind == "fit":
            return self.ann.submit(self.study, self.inputs, **SLOW_FIT)
        return self.ann.bootstrap(self.fit, REPLICATES)

    def interrupt(self, kind, fault):
        """Submit a job, and call `fault(worker)` while that worker holds a task of it.

        The write lock is held meanwhile, so the task cannot end between the look and the fault.
        """
        for _ in range(10):  # on a busy machine, the job may be over before we look
            job = self.submit(kind)
            under_way = (lambda state: state["progress"]["done"]) if kind == "bootstrap" else _begun
            self.ann.wait(job, lambda state, ok=under_way: ok(state) or state["finished_at"])
            with self.deployment.service.database.writing() as session:
                held = text(
                    "SELECT stage, first FROM tasks "
                    "WHERE job_id = :job AND status = 'running' AND NOT is_helper"
                )
                if task := session.execute(held, {"job": job}).first():
                    worker = wait_for(
                        lambda task=task, job=job: self._holder(job, *task), "its log"
                    )
                    fault(worker)
                    return job, worker
        pytest.fail("no job could be caught running")

    def _holder(self, job, *task):
        for worker in self.workers:
            for line in worker.lines("task started")[-1:]:
                if (line["job_id"], line["stage"], line["first"]) == (job, *task):
                    return worker
        return None

    def assert_one_right_result(self, job):
        result = self.ann.result(job)
        kind = self.ann.get(f"/jobs/{job}")["kind"]
        assert findings(result) == findings(self.expected[kind].to_dict())
        assert len(self.deployment.sql(f"SELECT id FROM results WHERE job_id = '{job}'")) == 1
        assert self.ann.get("/audit/verify")["valid"]

    def abandoned(self):
        return sum(len(worker.lines("worker process abandoned")) for worker in self.workers)

    def started(self, job):
        """For each worker, the tasks of this job that it began, other than as a helper."""
        logs = (worker.lines("task started") for worker in self.workers)
        return [
            [line for line in lines if line["job_id"] == job and not line["helper"]]
            for lines in logs
        ]

    def interrupt_helper(self, fault):
        """Submit a fit, and call `fault(worker)` while that worker holds a piece as a helper."""
        held = text(
            "SELECT first FROM tasks JOIN shared_pieces USING (job_id, lease) "
            "WHERE job_id = :job AND is_helper"
        )

        def caught(job):
            with self.deployment.service.database.writing() as session:
                if number := session.scalar(held, {"job": job}):
                    fault(wait_for(lambda: self._holder(job, "estimate", number), "its log"))
            return number

        for _ in range(10):
            job = self.ann.submit(self.study, self.inputs, **SHARED_FIT)
            state = self.ann.wait(job, lambda state: state["finished_at"] or caught(state["id"]))
            if not state["finished_at"]:
                return job
        pytest.fail("no helper could be caught with a piece")


def _begun(state):
    return state["status"] == "running"


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    own = {
        "broker_url": f"redis://127.0.0.1:{free_port()}/0",
        "lease_seconds": 5,
        "max_attempts": 20,
    }
    with backend("servers", folder) as settings, Deployment(folder, **settings | own) as deployment:
        yield Cluster(deployment)


@pytest.fixture
def cluster(running_cluster):
    running_cluster.have_workers(2)
    return running_cluster


@pytest.mark.parametrize("kind", ["fit", "bootstrap"])
def test_a_worker_is_killed(cluster, kind):
    job, _ = cluster.interrupt(kind, lambda worker: worker.kill())
    cluster.assert_one_right_result(job)
    retries = cluster.ann.get(f"/jobs/{job}")["retries"]
    tasks = 1 if kind == "fit" else REPLICATES + 1
    assert retries >= 1
    assert sum(map(len, cluster.started(job))) <= tasks + retries, "finished chunks were redone"


def test_a_helper_is_killed_with_a_piece_in_hand(cluster):
    job = cluster.interrupt_helper(lambda worker: worker.kill())
    alone = curelib.fit(*small_registry(), **SHARED_FIT)
    assert findings(cluster.ann.result(job)) == findings(alone.to_dict())
    assert cluster.ann.get(f"/jobs/{job}")["retries"] == 0
    assert not cluster.deployment.sql("SELECT key FROM shared_pieces")


def test_a_cancel_stops_a_fit_and_its_helper(cluster):
    job = cluster.ann.submit_long(cluster.study)
    holders = "SELECT DISTINCT lease FROM shared_pieces WHERE lease IS NOT NULL"
    wait_for(lambda: len(cluster.deployment.sql(holders)) == 2, "both workers to hold a start")
    given_up = [len(worker.lines("task given up")) for worker in cluster.workers]
    cluster.ann.post(f"/fits/{job}/cancel")
    for worker, count in zip(cluster.workers, given_up, strict=True):
        worker.wait_for_line("task given up", count=count + 1)
    assert not cluster.deployment.sql("SELECT key FROM shared_pieces")


def test_a_worker_is_paused_past_its_lease(cluster):
    job, paused = cluster.interrupt("fit", lambda worker: worker.signal_all(signal.SIGSTOP))
    given_up = len(paused.lines("task given up"))
    try:
        cluster.ann.wait(job)
    finally:
        paused.signal_all(signal.SIGCONT)
    paused.wait_until(
        # Woken on a slow machine, it may take so long to stop that it ends its own process.
        lambda: (
            len(paused.lines("task given up")) > given_up
            or paused.lines("worker process abandoned")
        ),
        "the paused worker to find that it has lost the task",
    )
    cluster.assert_one_right_result(job)


def test_a_message_is_delivered_again(cluster):
    broker = cluster.deployment.service.broker
    job = cluster.submit("fit")
    for _ in range(3):
        broker.wake(job)
    cluster.ann.wait(job)
    broker.wake(job)
    settings = cluster.deployment.settings
    with redis.Redis.from_url(settings["broker_url"]) as server:
        queue = settings["broker_prefix"] + "jobs"
        assert server.keys(f"{settings['broker_prefix']}*jobs")
        wait_for(lambda: not server.exists(queue), "every message to be delivered")
    cluster.assert_one_right_result(job)
    assert sum(map(len, cluster.started(job))) == 1 + cluster.ann.get(f"/jobs/{job}")["retries"]


def test_redis_restarts_empty(cluster):
    abandoned = cluster.abandoned()
    running, _ = cluster.interrupt("bootstrap", lambda _: cluster.redis.kill())
    cluster.assert_one_right_result(running)
    assert cluster.deployment.http.get("/readyz").status_code == 503
    unsent = cluster.submit("fit")
    cluster.start_redis()
    cluster.assert_one_right_result(unsent)
    assert cluster.abandoned() == abandoned, "a worker did not reconnect by itself"
    assert cluster.deployment.http.get("/readyz").status_code == 200


def test_the_database_drops_its_connections(cluster):
    name = make_url(cluster.deployment.settings["database_url"]).database
    jobs = [cluster.submit("bootstrap"), cluster.submit("fit")]
    dropped = 0
    for done in (1, REPLICATES // 3, REPLICATES // 2):
        cluster.ann.wait(jobs[0], lambda state, done=done: state["progress"]["done"] >= done)
        drop = "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity WHERE datname = %s"
        dropped += len(administer(drop, name))
    assert dropped >= 3
    for job in jobs:
        cluster.assert_one_right_result(job)


def test_the_api_is_killed_and_restarted(cluster):
    job, _ = cluster.interrupt("bootstrap", lambda _: cluster.server.kill())
    assert not cluster.deployment.is_up()
    cluster.server = cluster.deployment.serve("--no-worker")
    cluster.assert_one_right_result(job)


def test_a_stopped_worker_hands_its_task_back_and_a_cancel_stops_the_next(cluster):
    job = cluster.ann.submit_long(cluster.study)
    wait_for(lambda: any(cluster.started(job)), "the fit to start")
    first, second = sorted(range(2), key=lambda place: not cluster.started(job)[place])
    assert cluster.workers[first].stop() == 0
    wait_for(lambda: cluster.started(job)[second], "the other worker to take it up")
    given_up = len(cluster.workers[second].lines("task given up"))
    assert cluster.ann.post(f"/fits/{job}/cancel")["retries"] == 0
    cluster.workers[second].wait_for_line("task given up", count=given_up + 1)


def test_three_workers_one_worker_and_the_command_line_agree(cluster, tmp_path):
    cluster.have_workers(3)

    def shared_by_all():
        job = cluster.submit("bootstrap")
        cluster.assert_one_right_result(job)
        return all(cluster.started(job))

    wait_for(shared_by_all, "a bootstrap in which all three workers took part")
    for worker in cluster.workers[1:]:
        assert worker.stop() == 0
    cluster.assert_one_right_result(cluster.submit("bootstrap"))

    content, model = small_registry()
    data, spec = tmp_path / "data.csv", tmp_path / "model.json"
    data.write_bytes(content)
    spec.write_text(json.dumps(model))
    options = {"starts": 1, "seed": 3}
    flags = ["--options", json.dumps(options), "--bootstrap", "8", "--json"]
    printed = CliRunner().invoke(main, ["fit", str(data), str(spec), *flags]).stdout
    fit = cluster.ann.submit(cluster.study, cluster.inputs, **options)
    cluster.ann.wait(fit)
    served = cluster.ann.result(cluster.ann.bootstrap(fit, 8, seed=3))
    assert findings(served) == findings(json.loads(printed))
