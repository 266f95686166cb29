"""Speed and memory of the EM for missing event times, standard errors included."""

import json
import time

import numpy as np

import curelib
from benchmarks.harness import isolated, report, require_agreement, run, shared, timed
from tests.estimators.missing_times.cohorts import untimed_cohort

SUBJECTS = 100_000
# Half of the events lose their time, which is a third of the subjects.
DAYS = {"missing": (0.5, 0.5), "per_year": 365}


def reference_fit():
    data, model = shared("data/ebmt4_missing_times.csv"), shared("models/missing_times.json")
    expected = json.loads(shared("reference/missing_event_times.json").read_text())
    seconds, result = timed(lambda: curelib.fit(data, model))
    pairs = zip(result.document.coefficients, expected["coefficients"], strict=True)
    difference = max(abs(ours.estimate - theirs["estimate"]) for ours, theirs in pairs)
    require_agreement("Reference fit", difference, 1e-4)
    report("Missing times: EBMT, 360 missing", seconds, "s", at_most=0.2)


def measure(subjects, settings):
    """Seconds for a fit, the longest silence of its progress, and the share without a time."""
    curelib.fit(*untimed_cohort())  # imports
    frame, model = untimed_cohort(subjects, **settings)
    calls = [time.perf_counter()]
    result = curelib.fit(frame, model, progress=lambda _: calls.append(time.perf_counter()))
    calls.append(time.perf_counter())
    document = result.document
    if not (document.converged and document.uncertainty):
        raise SystemExit(f"The fit of {subjects} subjects failed")
    return calls[-1] - calls[0], np.diff(calls).max(), frame["time"].isna().mean()


def large(name, settings, has_target=True):
    (seconds, silence, share), gigabytes = isolated(measure, SUBJECTS, settings)
    name = f"100,000, {share:.0%} untimed, {name}"
    report(name, seconds, "s", at_most=30 if has_target else None)
    report("  peak memory", gigabytes, "GB", at_most=1 if has_target else None)
    report("  longest time between progress calls", silence, "s", at_most=1)


def registry_in_days():
    large("days, a factor", DAYS | {"formula": "arm"})
    large("days, continuous covariates", DAYS)


def harder_cases():
    large("days, half with lower bounds", DAYS | {"lower": 0.5})
    large("days, five causes", DAYS | {"causes": 5, "missing": (0.4,) * 5}, has_target=False)
    large("no tied times", DAYS | {"per_year": None}, has_target=False)


if __name__ == "__main__":
    run(reference_fit, registry_in_days, harder_cases)
