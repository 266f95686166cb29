"""Reading and checking: from a data frame, a clean CSV and a CSV as a spreadsheet saves it."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import isolated, report, require_agreement, run, timed
from curelib.analysis.dry_run import check
from curelib.data.load import load_cohort
from curelib.data.profile import profile
from curelib.data.read import read_table
from curelib.spec.model import ModelSpec
from tests.cohorts import illness_death, transplant

MILLION = 1_000_000


def data_frames() -> None:
    for name, cohort in (("illness-death", illness_death), ("six states", transplant)):
        seconds = {}
        for size in (2_000, MILLION // 10, MILLION):
            frame, model = cohort(n=size)
            seconds[size], _ = timed(partial(load_cohort, frame, ModelSpec.parse(model)), 3)
        report(f"Data frame to cohort, {name}, 2,000 subjects", seconds[2_000] * 1000, "ms")
        report(f"Data frame to cohort, {name}, a million subjects", seconds[MILLION], "s")
        growth = seconds[MILLION] / seconds[MILLION // 10]
        report("  time for ten times the subjects", growth, "x", at_most=13)


def csv_files() -> None:
    frame, model = transplant(n=MILLION)
    expected = load_cohort(frame, ModelSpec.parse(model)).report.transitions
    with tempfile.TemporaryDirectory() as folder:
        clean, dated = Path(folder, "clean.csv"), Path(folder, "dated.csv")
        frame.to_csv(clean, index=False)
        dated_model = _save_dated(frame, model, dated)
        for name, path, spec in (
            ("clean", clean, model),
            ("shuffled, UTF-16, semicolons, dates, text ids", dated, dated_model),
        ):
            (seconds, events), memory = isolated(_timed_check, path, spec)
            difference = np.abs(np.subtract(events, [count.events for count in expected])).max()
            require_agreement(name, difference, 0)
            report(f"Million-row CSV, {name}", seconds, "s", at_most=10)
            report("  peak memory", memory, "GB")
        seconds, _ = timed(lambda: profile(read_table(clean)), 1)
        report("Million-row CSV, read and profiled as an upload is", seconds, "s")


def _timed_check(path: Path, model: dict) -> tuple[float, list[int]]:
    seconds, outcome = timed(partial(check, path, model), 1)
    return seconds, [count.events for count in outcome.transitions]


def _save_dated(frame: pd.DataFrame, model: dict, path: Path) -> dict:
    rng = np.random.default_rng(1)
    start = rng.integers(0, 5000, len(frame))
    calendar = pd.date_range("1990-01-01", periods=30_000).strftime("%d.%m.%Y").to_numpy()
    dates = {
        event["time"]: calendar[start + frame[event["time"]].to_numpy(int)]
        for event in model["data"]["events"].values()
    }
    dated = frame.assign(**dates, transplanted=calendar[start], id="P" + frame["id"].astype(str))
    dated.sample(frac=1, random_state=1).to_csv(path, index=False, sep=";", encoding="utf-16")
    return {**model, "data": {**model["data"], "origin": "transplanted"}}


if __name__ == "__main__":
    run(data_frames, csv_files)
