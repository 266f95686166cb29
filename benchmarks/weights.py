"""A million weighted, clustered subjects against the plain fit of the same data, in CPU time."""

import time

import numpy as np

import curelib
from benchmarks.harness import isolated, report, run
from tests import cohorts

MILLION, CENTRES = 1_000_000, 500
DESIGNS = {
    "weights and 500 clusters": {"weights": "weight", "cluster": "centre"},
    "weights alone": {"weights": "weight"},
}


def _seconds(cohort, settings, options, keys):
    for size in (300, MILLION):  # imports are not part of a fit
        frame, model = getattr(cohorts, cohort)(size, **settings)
        rng = np.random.default_rng(1)
        frame = frame.assign(
            weight=rng.uniform(0.5, 3, size), centre=rng.integers(CENTRES, size=size)
        )
        start = time.process_time()
        result = curelib.fit(frame, model | {"data": model["data"] | keys}, **options)
    if not result.document.converged:
        raise SystemExit("The fit did not converge.")
    return time.process_time() - start


def _compare(name, cohort, settings, options=None, at_most=1.5):
    plain, peak = isolated(_seconds, cohort, settings, options or {}, {})
    report(f"{name}, a million subjects ({peak:.1f} GB)", plain, "s")
    for design, keys in DESIGNS.items():
        seconds, peak = isolated(_seconds, cohort, settings, options or {}, keys)
        report(f"  with {design} ({peak:.1f} GB) / plain", seconds / plain, "x", at_most=at_most)


def cox():
    _compare("Illness-death, Cox", "illness_death", {"baseline": "cox", "cure": None})


def cox_cure():
    _compare("Illness-death cure, Cox", "illness_death", {"baseline": "cox"})


def weibull_cure():
    _compare("Illness-death cure, Weibull", "illness_death", {})


def fine_gray():
    _compare("Fine-Gray", "competing_risks", {}, {"method": "fine_gray"})


def aalen_johansen():
    _compare("Aalen-Johansen", "illness_death", {}, {"method": "aalen_johansen"})


if __name__ == "__main__":
    run(cox, cox_cure, weibull_cure, fine_gray, aalen_johansen)
