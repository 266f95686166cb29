"""Runs a simulation study so that it can be stopped and resumed.

A cell has a name, `str(cell)`, and `fit(seed)`, which returns JSON. Empty the cache after a change
to the engine.
"""

import json
import math
import tempfile
import time
from pathlib import Path


def add_study_arguments(parser, folder):
    parser.add_argument("--minutes", type=float, default=math.inf, help="0 only prints the cache")
    parser.add_argument("--cache", type=Path, default=Path(tempfile.gettempdir(), folder))


def load_fits(cell, cache):
    path = cache / f"{cell}.jsonl"
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def run_study(wanted, arguments):
    """Fit the cells in step, so that a run cut short leaves each equally far along."""
    cache, deadline = arguments.cache, time.monotonic() + 60 * arguments.minutes
    cache.mkdir(parents=True, exist_ok=True)
    done = {cell: len(load_fits(cell, cache)) for cell in wanted}
    while (left := [c for c in wanted if done[c] < wanted[c]]) and time.monotonic() < deadline:
        cell = min(left, key=lambda cell: done[cell] / wanted[cell])
        done[cell] += 1
        line = json.dumps(cell.fit(seed=done[cell]))
        with (cache / f"{cell}.jsonl").open("a") as file:
            print(line, file=file)
