"""Today's engine beside the release's, on the same data, in turns and each in a new process.

The functions that are measured use only names that both versions have.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import (
    RELEASE,
    ROOT,
    isolated_on,
    released_source,
    report,
    require_agreement,
    run,
    shared,
    timed,
)

TURNS = 5
REPLICATES = 30
ASSESSMENT = ("profile likelihood", "testing for cure")
Figures = dict[str, float]


def _medians(runs: list[Figures]) -> Figures:
    return pd.DataFrame(runs).median().to_dict()


def _in_turns(work: Callable[..., Figures], *arguments: Any) -> tuple[Figures, Figures]:
    """The median figures of today's code and of the release, with the peak GB as `memory`."""
    runs: list[list[Figures]] = [[], []]
    with released_source() as release:
        for _ in range(TURNS):
            for source, figures in zip((ROOT, release), runs, strict=True):
                outcome, peak = isolated_on(source, work, *arguments)
                figures.append({**outcome, "memory": peak})
    now, then = map(_medians, runs)
    require_agreement("Log-likelihood", abs(now["likelihood"] - then["likelihood"]), 0.01)
    return now, then


def _compare(
    name: str,
    key: str,
    both: tuple[Figures, Figures],
    unit: str,
    *,
    at_most: float | None = None,
    ratio: float | None = None,
) -> None:
    now, then = (figures[key] for figures in both)
    report(name, now, unit, at_most=at_most)
    report(f"  today / {RELEASE} ({then:.3g} {unit})", now / then, "x", at_most=ratio)


def _timed_fit(data: Any, model: Any, **options: Any) -> Figures:
    """The seconds of a whole fit and of its part before the assessment of cure, and its speed."""
    reports: list[tuple[Any, float]] = []

    def note(state: Any) -> None:
        reports.append((state, time.perf_counter() - start))

    start = time.perf_counter()
    result = curelib.fit(data, model, progress=note, **options)
    whole = time.perf_counter() - start
    iterations = [at for state, at in reports if state.stage == "fit" and state.iteration]
    return {
        "whole": whole,
        "estimate": next((at for state, at in reports if state.stage in ASSESSMENT), whole),
        "iteration": 1000 * float(np.mean(np.diff(iterations))),
        "likelihood": result.document.log_likelihood,
    }


def _ebmt_fits(options: dict[str, Any]) -> Figures:
    files = shared("data/ebmt4.csv"), shared("models/ebmt4.json")
    runs = [_timed_fit(*files, **options) for _ in range(4)]
    return _medians(runs[1:])  # the first pays for the imports


def _ebmt_replicates() -> Figures:
    result = curelib.fit(shared("data/ebmt4.csv"), shared("models/ebmt4.json"))
    seconds, _ = timed(lambda: result.bootstrap(REPLICATES, seed=1), repeats=1)
    return {"replicate": seconds / REPLICATES, "likelihood": result.document.log_likelihood}


def _large_fit(file: Path, model: dict[str, Any]) -> Figures:
    frame = pd.read_pickle(file)
    curelib.fit(frame.head(300), model, starts=1)  # imports are not part of a fit
    return _timed_fit(frame, model)


def ebmt() -> None:
    plain = {"starts": 1, "variance": "none", "accelerate": False, "max_iterations": 2000}
    both = _in_turns(_ebmt_fits, plain)
    _compare("EBMT, one plain EM iteration", "iteration", both, "ms", ratio=0.5)
    both = _in_turns(_ebmt_fits, {"starts": 1})
    _compare("EBMT, one start, to the standard errors", "estimate", both, "s", at_most=0.15)
    _compare("EBMT, one start, with the assessment of cure", "whole", both, "s")
    _compare("EBMT, default options", "whole", _in_turns(_ebmt_fits, {}), "s", ratio=3)
    both = _in_turns(_ebmt_replicates)
    _compare("EBMT, one bootstrap replicate", "replicate", both, "s", ratio=1)


def from_the_shell() -> None:
    """Each command runs once first, so that Python has compiled and cached its modules."""
    fit = ["-m", "service", "fit", shared("data/e1684.csv"), shared("models/e1684.json")]
    libraries = ["-c", "import pandas, scipy.special"]
    with released_source() as release:
        commands = [(ROOT, fit), (release, fit), (ROOT, libraries)]
        seconds = [[_command_seconds(*each) for each in commands] for _ in range(6)]
    now, then, imports = np.median(seconds[1:], axis=0)
    _compare("curelib fit, 285 patients", "s", ({"s": now}, {"s": then}), "s", at_most=1.2)
    report(
        f"  today / importing pandas and scipy.special ({imports:.2g} s)",
        now / imports,
        "x",
        at_most=2,
    )


def _command_seconds(source: Path, arguments: list[Any]) -> float:
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""}
    command = partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True)
    return timed(partial(command, cwd=source, env=environment), repeats=1)[0]


def a_million_subjects() -> None:
    from tests import cohorts  # it needs today's simulator, so the release must not import it

    frame, model = cohorts.illness_death(1_000_000, baseline="cox")
    with tempfile.TemporaryDirectory() as folder:
        frame.to_pickle(file := Path(folder, "cohort.pickle"))
        both = _in_turns(_large_fit, file, model)
    _compare("A million subjects, to the standard errors", "estimate", both, "s", at_most=3.5)
    _compare("A million subjects, the whole fit", "whole", both, "s", ratio=1.3)
    _compare("A million subjects, peak memory", "memory", both, "GB", at_most=1)


if __name__ == "__main__":
    run(ebmt, from_the_shell, a_million_subjects)
