"""What the benchmarks share: timing, memory, peers and one way to print a finding."""

import json
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
RELEASE = "c5a6138"


class SkippedError(Exception):
    """A peer or a data set is absent."""


def shared(relative: str) -> Path:
    if not (SHARED / relative).exists():
        raise SkippedError(f"../shared/{relative} is absent")
    return SHARED / relative


def timed(work: Callable[[], T], repeats: int = 5) -> tuple[float, T]:
    """The median wall time in seconds, and the last outcome."""

    def once() -> tuple[float, T]:
        start = time.perf_counter()
        outcome = work()
        return time.perf_counter() - start, outcome

    earlier = [once()[0] for _ in range(repeats - 1)]  # a kept outcome would add to peak memory
    seconds, outcome = once()
    return statistics.median([*earlier, seconds]), outcome


def isolated(work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Run a module-level function in a new process: its outcome, and the process's peak GB."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, arguments).result()


@contextmanager
def released_source() -> Iterator[Path]:
    """A temporary folder with the source of the release that today's code is compared with."""
    archive = subprocess.run(
        ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=False
    )
    if archive.returncode:
        raise SkippedError(f"commit {RELEASE} is not in this clone")
    with tempfile.TemporaryDirectory() as folder:
        command = ["tar", "-x", "-C", folder, "curelib", "service", "workers", "migrations"]
        subprocess.run(command, input=archive.stdout, check=True)
        yield Path(folder)


def isolated_on(source: Path, work: Callable[..., T], *arguments: Any) -> tuple[T, float]:
    """Like `isolated`, but the new process imports Curelib from `source`."""
    sys.path.insert(0, str(source))  # a spawned process starts with its parent's path
    try:
        return isolated(work, *arguments)
    finally:
        sys.path.remove(str(source))


def _with_peak(work: Callable[..., T], arguments: tuple[Any, ...]) -> tuple[T, float]:
    outcome = work(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # Linux carries the parent's peak over into getrusage
        line = next(line for line in status.read_text().splitlines() if line.startswith("VmHWM"))
        return outcome, int(line.split()[1]) * 1024 / 1e9
    return outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def run_r(script: str, *arguments: object, packages: tuple[str, ...] = ()) -> Any:
    """Run benchmarks/peers/`script`, which prints JSON."""
    if not shutil.which("Rscript"):
        raise SkippedError("R is not installed")
    for package in (*packages, "jsonlite"):
        probe = ["Rscript", "-e", f"library({package})"]
        if subprocess.run(probe, capture_output=True, check=False).returncode:
            raise SkippedError(f"the R package {package} is not installed")
    command = ["Rscript", str(Path(__file__).parent / "peers" / script), *map(str, arguments)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def report(
    name: str,
    value: float,
    unit: str,
    *,
    at_most: float | None = None,
    at_least: float | None = None,
) -> None:
    """Print a figure, and whether it meets its target."""
    verdict = ""
    if at_most is not None:
        verdict = f"target <= {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f"target >= {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"{name:<66} {value:>9.3g} {unit:<4} {verdict}".rstrip(), flush=True)


def require_agreement(name: str, difference: float, tolerance: float) -> None:
    """A comparison of speed means nothing unless the answers agree."""
    if not difference <= tolerance:
        raise SystemExit(f"{name}: the answers differ by {difference:.3g}, over {tolerance:g}")


def run(*benchmarks: Callable[[], None]) -> None:
    for benchmark in benchmarks:
        try:
            benchmark()
        except SkippedError as reason:
            print(f"{benchmark.__name__.replace('_', ' '):<66}   skipped: {reason}", flush=True)
