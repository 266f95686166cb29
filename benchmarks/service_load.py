"""Fifty clients reading the EBMT result over loopback, while two workers fit.

Each read is authenticated, authorised and committed to the audit trail. The clients
run on the same cores as the service.
"""

import http.client
import random
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from benchmarks.harness import report, run
from benchmarks.service_jobs import BACKENDS, ebmt_inputs, running

CLIENTS = 50
SECONDS = 10
# A client's mean pause between reads. With none, the service is saturated and a read takes as long
# as the 49 ahead of it: that measures throughput.
PAUSES = {"each pausing 0.5 s": 0.5, "never pausing": 0.0}


def client(port, token, path, pause, seed):
    """The time of each read, or None for one that failed."""
    rng, times = random.Random(seed), []
    deadline = time.monotonic() + SECONDS
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        while time.monotonic() < deadline:
            time.sleep(rng.uniform(0, 2 * pause))
            started = time.perf_counter()
            try:
                connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
                response = connection.getresponse()
                good = response.read().startswith(b'{"version":1,') and response.status == 200
            except (OSError, http.client.HTTPException):
                connection.close()
                good = False
            times.append(time.perf_counter() - started if good else None)
    return times


def measure(label, port, tokens, path, pause):
    with ThreadPoolExecutor(CLIENTS) as pool:
        runs = [pool.submit(client, port, token, path, pause, n) for n, token in enumerate(tokens)]
    times = [seconds for each in runs for seconds in each.result()]
    good = [seconds for seconds in times if seconds is not None]
    report(f"{label}: p95", 1000 * statistics.quantiles(good, n=20)[-1], "ms", at_most=100)
    report("  median", 1000 * statistics.median(good), "ms")
    report("  reads", len(good) / SECONDS, "/s")
    report("  errors", len(times) - len(good), "", at_most=0)


def reads_while_fits_run():
    for kind, name in reversed(BACKENDS.items()):
        with running(kind, workers=2) as deployment:
            readers = {f"reader{n}": deployment.user(f"reader{n}").token for n in range(CLIENTS)}
            ann = deployment.user("ann")
            study = ann.new_study(**dict.fromkeys(readers, "viewer"))
            inputs = ebmt_inputs(ann, study)
            fit = ann.submit(study, inputs)
            ann.result(fit)
            last = [ann.submit(study, inputs, starts=200, seed=seed) for seed in range(8)][-1]
            for pace, pause in PAUSES.items():
                path = f"/api/v1/fits/{fit}/results/latest"
                measure(
                    f"{CLIENTS} clients {pace}, {name}",
                    deployment.port,
                    readers.values(),
                    path,
                    pause,
                )
            if ann.get(f"/fits/{last}")["status"] not in ("queued", "running"):
                raise SystemExit("The fits ended before the reads did: queue more of them.")
            if not ann.get("/audit/verify")["valid"]:
                raise SystemExit("The audit trail is not valid after the load.")


if __name__ == "__main__":
    run(reads_while_fits_run)
