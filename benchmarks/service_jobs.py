"""What the service adds to a fit, and how a bootstrap scales over workers."""

import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg

import curelib
from benchmarks.harness import SkippedError, report, require_agreement, run, shared, timed
from curelib.spec.base import read_json
from tests.service.api import ENDED, findings, small_registry
from tests.service.backends import backend
from tests.service.deployment import CURELIB, Deployment

BACKENDS = {"servers": "PostgreSQL and Redis", "embedded": "SQLite"}


@contextmanager
def running(kind, workers):
    """`curelib serve` on loopback, with a database of its own and its workers ready."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        try:
            settings = stack.enter_context(backend(kind, folder))
        except psycopg.OperationalError:
            raise SkippedError("PostgreSQL is not running") from None
        deployment = stack.enter_context(Deployment(folder, **settings))
        deployment.serve("--workers", str(workers)).wait_for_line("worker ready", count=workers)
        yield deployment


def ebmt_inputs(api, study):
    content, model = shared("data/ebmt4.csv").read_bytes(), read_json(shared("models/ebmt4.json"))
    return api.add_inputs(study, content, model)


def finished(api, job, interval):
    """The job's result. Asking more often than is needed would take a core from the workers."""
    deadline = time.monotonic() + 3600
    while api.get(f"/jobs/{job}")["status"] not in ENDED and time.monotonic() < deadline:
        time.sleep(interval)
    return api.result(job)


def help_time():
    seconds, _ = timed(lambda: subprocess.run([CURELIB, "--help"], capture_output=True, check=True))
    report("curelib --help", seconds, "s", at_most=0.3)


def submit_to_result():
    content, model = small_registry()
    alone, result = timed(lambda: curelib.fit(content, model, starts=1))
    for kind, name in reversed(BACKENDS.items()):
        with running(kind, workers=1) as deployment:
            ann = deployment.user("ann")
            study = ann.new_study()
            inputs = ann.add_inputs(study, content, model)
            seconds = []
            for _ in range(11):
                started = time.perf_counter()
                served = finished(ann, ann.submit(study, inputs), 0.01)
                seconds.append(time.perf_counter() - started - alone)
        require_agreement(name, abs(served["log_likelihood"] - result.document.log_likelihood), 0)
        target = 0.5 if kind == "servers" else None
        report(
            f"Submit to result, less the fit: {name}",
            statistics.median(seconds),
            "s",
            at_most=target,
        )
        report("  the first fit after a start", seconds[0], "s", at_most=target)


def one_fit_over_workers():
    """Each worker first does a fit of its own, so that neither time includes imports."""

    def long_fit():
        return finished(ann, ann.submit(study, inputs, starts=10, checks=["sensitivity"]), 0.1)

    with running("servers", workers=1) as deployment:
        ann = deployment.user("ann")
        study = ann.new_study()
        inputs = ebmt_inputs(ann, study)
        ann.result(ann.submit(study, inputs))
        one, first = timed(long_fit, repeats=1)
        deployment.worker().wait_for_line("worker ready")
        ann.result(ann.submit(study, inputs))
        two, second = timed(long_fit, repeats=1)
    require_agreement("One and two workers", findings(first) != findings(second), 0)
    report("EBMT with ten starts and the sensitivity check, one worker", one, "s")
    report("  speed of two workers over one", one / two, "x", at_least=1.7)


def bootstrap_over_workers():
    with running("servers", workers=1) as deployment:
        ann = deployment.user("ann")
        study = ann.new_study()
        fit = ann.submit(study, ebmt_inputs(ann, study))
        ann.result(fit)
        one, first = timed(lambda: finished(ann, ann.bootstrap(fit, 1000), 0.25), repeats=1)
        deployment.worker().wait_for_line("worker ready")
        two, second = timed(lambda: finished(ann, ann.bootstrap(fit, 1000), 0.25), repeats=1)
    require_agreement("One and two workers", first["coefficients"] != second["coefficients"], 0)
    report("1,000 EBMT replicates through the service, one worker", one, "s")
    report("1,000 EBMT replicates through the service, two workers", two, "s", at_most=40)
    report("  speed of two workers over one", one / two, "x", at_least=1.8)


if __name__ == "__main__":
    run(help_time, submit_to_result, one_fit_over_workers, bootstrap_over_workers)
