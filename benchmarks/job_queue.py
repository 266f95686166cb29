"""The queue itself: 32 real workers on PostgreSQL and Redis, whose tasks wait and do not compute.

To measure the release in the same way, its workers are started from its own source.
"""

import os
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import psycopg

from benchmarks.harness import RELEASE, ROOT, SkippedError, released_source, report, run
from tests.service.backends import administer, backend
from tests.service.deployment import Deployment
from tests.service.site import Site

WORKERS, USERS = 32, 4
SETTLING_SECONDS, MEASURED_SECONDS = 4, 15
WAITS = (2.0, 0.25)  # a full chunk of replicates, and tasks short enough to saturate the queue

# The workers are forked from one process, as 32 imports of NumPy would take minutes on two cores.
WAITING_WORKERS = f"""
import os, sys, time
from workers import app, steps

def waiting_chunk(self, claim, progress):
    with open(sys.argv[1]) as setting:
        time.sleep(float(setting.read()))
    return [{{}} for _ in claim.items]

(getattr(steps, "JobSteps", None) or steps.Steps)._chunk = waiting_chunk
for _ in range({WORKERS}):
    if not os.fork():
        os._exit(app.main())
os.wait()
"""
ACTIVITY = (
    "SELECT count(*), count(*) FILTER (WHERE wait_event_type = 'Lock') FROM pg_stat_activity "
    "WHERE datname = %s"
)


def _queue_bootstraps(site):
    """Enough tasks to outlast the run: each user has three jobs, of 500 tasks each."""
    users = [site.user(f"user{number}") for number in range(USERS)]
    fits = [site.fitted(user, user.new_study()) for user in users]
    for (user, fit), seed in product(zip(users, fits, strict=True), range(3)):
        user.bootstrap(fit, 10_000, seed)


def _sample(deployment, database):
    """Tasks finished a second, the mean number of workers waiting for a lock, and connections."""

    def finished():
        return deployment.sql("SELECT count(*) FROM tasks WHERE status = 'done'")[0][0]

    time.sleep(SETTLING_SECONDS)
    before, start, samples = finished(), time.monotonic(), []
    while time.monotonic() < start + MEASURED_SECONDS:
        samples += administer(ACTIVITY, database)
        time.sleep(0.2)
    rate = (finished() - before) / (time.monotonic() - start)
    connections, waiting = np.array(samples).T
    return rate, waiting.mean(), connections.max()


def _measure(name, source):
    with tempfile.TemporaryDirectory() as folder, backend("servers", folder) as settings:
        settings |= {"max_replicates": 10_000, "max_jobs_per_user": 20}
        with Site(**settings) as site:
            _queue_bootstraps(site)
        wait_file = Path(folder, "wait")
        wait_file.write_text(str(WAITS[0]))
        with Deployment(folder, **settings) as deployment:
            command = (sys.executable, "-c", WAITING_WORKERS, str(wait_file))
            workers = deployment.start(*command, PYTHONPATH=str(source))
            workers.wait_for_line("worker ready", count=WORKERS)
            for wait in WAITS:
                Path(folder, "next").write_text(str(wait))
                os.replace(Path(folder, "next"), wait_file)
                rate, waiting, connections = _sample(deployment, settings["broker_prefix"][:-1])
                report(f"{name}: {WORKERS} workers, tasks of {wait:g} s", rate, "/s")
                report("  share of the ideal rate", 100 * rate * wait / WORKERS, "%")
                report("  wait for locks, for each task", 1000 * waiting / rate, "ms")
                report("  connections", connections, "")


def thirty_two_workers():
    try:
        administer("SELECT 1")
    except psycopg.OperationalError:
        raise SkippedError("PostgreSQL is not running") from None
    _measure("Today", ROOT)
    with released_source() as release:
        _measure(RELEASE, release)


if __name__ == "__main__":
    run(thirty_two_workers)
