"""Fits to very large simulated cohorts, from a data frame, each in a process of its own."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import SkippedError, isolated, report, require_agreement, run, run_r, timed
from tests import cohorts

MILLION = 1_000_000


def _fit(
    cohort: str, size: int, settings: dict[str, Any], options: dict[str, Any]
) -> tuple[float, float]:
    """Seconds, and the size of the result in MB."""
    make = getattr(cohorts, cohort)
    curelib.fit(*make(300, **settings), starts=1)  # imports are not part of a fit
    frame, model = make(size, **settings)
    seconds, result = timed(lambda: curelib.fit(frame, model, **options), repeats=1)
    if not result.document.converged:
        raise SystemExit(f"The fit to {size} subjects did not converge.")
    return seconds, len(json.dumps(result.to_dict())) / 1e6


def six_states() -> None:
    for whole_days, unit in ((True, "in days"), (False, "without ties")):
        (seconds, _), peak = isolated(_fit, "transplant", 250_000, {"whole_days": whole_days}, {})
        report(f"Six states, 250,000 subjects, {unit}, with errors", seconds, "s", at_most=60)
        report("  peak memory", peak, "GB", at_most=3)


def _cox_rows() -> pd.DataFrame:
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(MILLION, 5)), columns=[f"x{n}" for n in range(5)])
    event = rng.exponential(1000 * np.exp(-frame.to_numpy() @ np.linspace(-0.4, 0.4, 5)))
    censoring = rng.uniform(0, 3000, MILLION)
    return frame.assign(time=np.ceil(np.minimum(event, censoring)), status=1 * (event < censoring))


def _lifelines(rows: Path) -> Any:
    root = Path(__file__).parents[1]
    if not (root / ".venv/lifelines/installed").exists():
        raise SkippedError("lifelines is not installed; `make bench` installs it")
    command = [
        root / ".venv/lifelines/bin/python",
        root / "benchmarks/peers/cox_lifelines.py",
        rows,
    ]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def one_cox_model() -> None:
    frame = _cox_rows()
    model = {
        "states": ["Well", "Ill"],
        "transitions": [{"from": "Well", "to": "Ill"}],
        "data": {"format": "wide", "events": {"Ill": {"time": "time", "status": "status"}}},
        "formula": " + ".join(frame.columns[:5]),
        "ties": "efron",  # all that lifelines offers
    }
    ours, result = timed(lambda: curelib.fit(frame, model), repeats=3)
    report("One Cox model, a million rows, five covariates", ours, "s")

    def beside(name: str, theirs: dict[str, Any]) -> None:
        difference = np.abs(result.coefficients["estimate"] - theirs["estimates"]).max()
        require_agreement(name, difference, 1e-4)
        seconds = theirs["seconds"]
        report(f"  {name} ({seconds:.3g} s) / Curelib", seconds / ours, "x", at_least=1)

    def r_coxph() -> None:
        beside("R's coxph", run_r("cox.R", rows, packages=("survival",)))

    def lifelines() -> None:
        beside("lifelines", _lifelines(rows))

    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "rows.csv"
        frame.to_csv(rows, index=False)
        run(r_coxph, lifelines)


if __name__ == "__main__":
    run(six_states, one_cox_model)
