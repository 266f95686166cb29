"""Memory and latency of the service while eight analysts work on a large file.

    python -m benchmarks.service_memory [ROWS] [servers|embedded]

First each kind of heavy work runs alone, which gives its memory. Then eight analysts ask at once,
while another user polls /healthz and reads a result. Last comes an upload at the size limit,
which is scaled down with ROWS.
"""

import gzip
import statistics
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial

import psutil

from benchmarks.harness import report, run
from benchmarks.service_jobs import BACKENDS, finished, running
from curelib.report.export import to_csv
from tests.cohorts import illness_death

MILLION, MB = 1_000_000, 1e6
ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else MILLION
KIND = sys.argv[2] if len(sys.argv) > 2 else "servers"
BASE_BYTES = 1e9  # what docs/operations.md allows for the API, apart from heavy work


def resident(processes):
    """Pages that processes share are counted in each, so a sum overstates what they use."""
    sizes = []
    for process in processes:
        with suppress(psutil.Error):
            sizes.append(process.memory_info().rss)
    return sizes


class Memory:
    """The resident memory of a server's request processes and of its heavy work."""

    def __init__(self, server):
        children = psutil.Process(server.child.pid).children()
        master = next(child for child in children if "serve" in child.cmdline())
        keeper = next(child for child in master.children() if child.children())
        self.pool = keeper.children()[0]
        self.requests = [child for child in master.children() if child != keeper]
        self.lasting = [master, keeper, self.pool, *self.requests]

    def sample(self):
        heavy = resident(self.pool.children())
        return {
            "requests": sum(resident(self.requests)),
            "one piece": max(heavy, default=0),
            "all": sum(resident(self.lasting)) + sum(heavy),
        }


@contextmanager
def repeating(action, pause):
    """Call `action` again and again during the block, and collect what it returns."""
    values, done = [], threading.Event()

    def repeat():
        while not done.wait(pause):
            values.append(action())

    with ThreadPoolExecutor(1) as pool:
        repeated = pool.submit(repeat)
        try:
            yield values
        finally:
            done.set()
    repeated.result()


def peak(samples, name):
    return max((sample[name] for sample in samples), default=0)


def seconds_of(api, path):
    started = time.perf_counter()
    api.http.get(path, headers={"Authorization": f"Bearer {api.token}"}).raise_for_status()
    return time.perf_counter() - started


def download(api, path):
    headers = {"Authorization": f"Bearer {api.token}"}
    with api.http.stream("GET", f"/api/v1{path}", headers=headers) as response:
        return sum(map(len, response.raise_for_status().iter_raw()))


def heavy_requests(study, inputs, fit, content, unpacked_limit):
    result = f"/fits/{fit}/results/1"
    query = {"dataset_id": inputs["dataset_id"], "times": [5], "intervals": False}
    block = gzip.compress(b"1,2\n" * 2**22)  # gzip members may be joined
    over_limit = block * (1 + unpacked_limit // 2**24)
    return {
        "upload": lambda api: api.upload(study, content),
        "dry run": lambda api: api.post(f"/studies/{study}/checks", inputs),
        "subjects": partial(download, path=f"{result}/subjects"),
        "extended long table": partial(download, path=f"{result}/extended-long"),
        "bundle": partial(download, path=f"{result}/bundle"),
        "prediction over the dataset": lambda api: api.post(f"{result}/predictions", query),
        "verification": lambda api: api.get("/audit/verify"),
        "refusal of a gzip over the limit": lambda api: api.upload(study, over_limit, status=422),
    }


def alone(memory, name, request):
    with repeating(memory.sample, 0.03) as samples:
        started = time.perf_counter()
        request()
        seconds = time.perf_counter() - started
    report(f"Alone: {name}", seconds, "s")
    report("  peak memory of its process", peak(samples, "one piece") / MB, "MB")
    return samples


def eight_analysts():
    frame, model = illness_death(ROWS)
    # A prediction over a million distinct covariate patterns would be refused as too slow.
    content = to_csv(frame.round({"x1": 1, "x2": 1}))
    with running(KIND, workers=1) as deployment:
        deployment.http.timeout = 900
        settings = deployment.service.settings
        analysts = {f"analyst{n}": deployment.user(f"analyst{n}") for n in range(8)}
        ann, memory = deployment.user("ann"), Memory(deployment.processes[0])
        study = ann.new_study(**dict.fromkeys(analysts, "analyst"))
        before = memory.sample()
        inputs = ann.add_inputs(study, content, model)
        fit = ann.submit(study, inputs, variance="none")
        finished(ann, fit, 0.5)
        print(f"{ROWS:,} rows, {len(content) / MB:.0f} MB of CSV, {BACKENDS[KIND]}")
        requests = heavy_requests(study, inputs, fit, content, settings.max_unpacked_bytes)
        earlier = [
            sample
            for name, request in requests.items()
            for sample in alone(memory, name, partial(request, ann))
        ]

        read = partial(seconds_of, ann, f"/api/v1/fits/{fit}/results/1")
        with (
            repeating(memory.sample, 0.05) as samples,
            repeating(partial(seconds_of, ann, "/healthz"), 0.05) as health,
            repeating(read, 0.05) as reads,
            ThreadPoolExecutor(8) as pool,
        ):
            pairs = zip(requests.values(), analysts.values(), strict=True)
            for asked in [pool.submit(request, api) for request, api in pairs]:
                asked.result()
        budget = BASE_BYTES + settings.heavy_processes * settings.max_heavy_memory_bytes
        growth = peak(earlier + samples, "requests") - before["requests"]
        report("Eight at once: growth of the request processes", growth / MB, "MB", at_most=300)
        report("  all of the API", peak(samples, "all") / 1e9, "GB", at_most=round(budget / 1e9, 1))
        report(
            "  kept afterwards", (memory.sample()["all"] - before["all"]) / MB, "MB", at_most=300
        )
        for name, times in (("/healthz", health), ("result reads", reads)):
            p95 = statistics.quantiles(times, n=20, method="inclusive")[-1]
            report(f"  {name}, p95 of {len(times)}", 1000 * p95, "ms", at_most=200)

        size = settings.max_upload_bytes * min(ROWS, MILLION) // MILLION
        largest = content + content.partition(b"\n")[2] * (size // len(content))
        largest = largest[: largest.rindex(b"\n", 0, size) + 1]
        upload = partial(ann.upload, study, largest)
        samples = alone(memory, f"upload of {len(largest) / MB:.0f} MB", upload)
        growth = peak(samples, "requests") - before["requests"]
        report("  growth of the request processes", growth / MB, "MB", at_most=300)


if __name__ == "__main__":
    run(eight_analysts)
