"""The EBMT cure model, beside the recipe of Jiang et al. in R."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import report, require_agreement, run, run_r, shared, timed

FACTORS = ["year", "agecl", "proph", "match"]


def _fit(**options: Any) -> curelib.Result:
    return curelib.fit(shared("data/ebmt4.csv"), shared("models/ebmt4.json"), **options)


def _seconds_per_iteration(accelerate: bool) -> float:
    ticks: list[float] = []

    def note(state: Any) -> None:
        if state.stage == "fit" and state.iteration:
            ticks.append(time.perf_counter())

    _fit(
        starts=1,
        variance="none",
        accelerate=accelerate,
        max_iterations=200,
        progress=note,
    )
    return (ticks[-1] - ticks[0]) / (len(ticks) - 1)


def _iteration_ms(accelerate: bool) -> float:
    return 1000 * float(np.median([_seconds_per_iteration(accelerate) for _ in range(5)]))


def one_iteration() -> None:
    for accelerate, name in ((False, "plain"), (True, "accelerated")):
        report(f"EBMT, one {name} EM iteration", _iteration_ms(accelerate), "ms")


def beside_the_r_recipe() -> None:
    ours, result = timed(lambda: _fit(starts=1))
    report("EBMT, one start, from the file, with the assessment of cure", ours, "s")
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder) / name for name in ("rows.csv", "paths.csv")]
        for table, file in zip(_tables_for_r(result), files, strict=True):
            table.to_csv(file, index=False)
        theirs = run_r("cure_em.R", *files, 2000, packages=("survival",))
    # R stops at a rise of 1e-4 an iteration, which leaves it a little short of the maximum.
    gap = result.document.log_likelihood - theirs["log_likelihood"]
    require_agreement("EBMT log-likelihood", abs(gap), 0.02)
    report(f"  R recipe, {theirs['iterations']} iterations, no errors", theirs["seconds"], "s")
    report("  R recipe / Curelib", theirs["seconds"] / ours, "x")
    their_iteration = 1000 * theirs["seconds"] / theirs["iterations"]
    report("  R recipe, one iteration", their_iteration, "ms")
    ratio = their_iteration / _iteration_ms(False)
    report("  R recipe / Curelib, one plain iteration", ratio, "x", at_least=1000)


def _tables_for_r(result: curelib.Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The extended long rows with a column per transition and term, and the possible statuses."""
    patients = pd.read_csv(shared("data/ebmt4.csv"), dtype={"id": str}, index_col="id")
    dummies = pd.get_dummies(patients[FACTORS], drop_first=True, dtype=int)
    rows = result.extended_long()[["id", "transition", "cured", "entry", "exit", "status"]]
    own = dummies.loc[rows["id"].astype(str)].to_numpy()
    columns = []
    for name in rows["transition"].unique():
        here = (rows["transition"] == name).to_numpy()
        cured = rows["cured"].to_numpy() * here
        columns += [*(own.T * here), *([cured] if cured.any() else [])]
    paths = rows[["id", "cured"]].drop_duplicates()
    by_path = dummies.loc[paths["id"].astype(str)].to_numpy()
    return (
        rows.assign(**{f"x{number}": column for number, column in enumerate(columns)}),
        paths.assign(**{f"z{number}": column for number, column in enumerate(by_path.T)}),
    )


if __name__ == "__main__":
    run(one_iteration, beside_the_r_recipe)
