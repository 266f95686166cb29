"""The time of one patient's prediction, and the time, memory and error of a cohort's average."""

import json
import time

import numpy as np

import curelib
from benchmarks.harness import isolated, report, run, shared
from curelib.predict import predict, typical_covariates
from tests import cohorts


def clocked(work, repeats):
    """The median wall and CPU seconds, and the last outcome."""
    seconds = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        outcome = work()
        seconds.append((time.perf_counter() - wall, time.process_time() - cpu))
    return dict(zip(("wall", "CPU"), np.median(seconds, axis=0), strict=True)), outcome


def one_patient(name, document, times, at_most=None, **more):
    query = {"covariates": typical_covariates(document), "times": times, **more}
    for label, intervals in (("no intervals", False), ("with intervals", True)):
        seconds, _ = clocked(lambda on=intervals: predict(document, query | {"intervals": on}), 7)
        for clock, value in seconds.items():
            report(f"Prediction, {name}, {label}, {clock}", 1000 * value, "ms", at_most=at_most)


def ebmt_patient():
    document = curelib.fit(shared("data/ebmt4.csv"), shared("models/ebmt4.json"), starts=1).document
    history = [{"state": "Tx", "time": 0}, {"state": "AE", "time": 93}]
    one_patient("EBMT cure fit", document, [365, 1825, 3650], 50)
    one_patient("EBMT, a history", document, [365, 1825, 3650], 50, history=history, landmark=100)
    one_patient("EBMT, 100 times", document, np.linspace(0, 3650, 100).tolist())


def reset_clock_patient():
    for baseline in ("weibull", "cox"):
        document = curelib.fit(*cohorts.illness_death(2000, baseline=baseline), starts=1).document
        one_patient(f"illness-death, reset clock, {baseline}", document, [5, 10, 30], 50)


def six_states_with_reset_clocks():
    frame, model = cohorts.transplant(2000, whole_days=False)
    fits = {"untied Cox": (frame, model)}
    for baseline in ("cox", "weibull"):
        ebmt = json.loads(shared("models/ebmt4.json").read_text()) | {"baseline": baseline}
        fits[f"EBMT {baseline}"] = (shared("data/ebmt4.csv"), ebmt)
    for name, (data, model) in fits.items():
        model["transitions"] = [one | {"clock": "reset"} for one in model["transitions"]]
        document = curelib.fit(data, model, starts=1).document
        one_patient(f"six states, reset, {name}", document, [365, 1825, 3650], 300)


def average_a_million(document):
    cohort = cohorts.normal_covariates(1_000_000, seed=5)
    seconds, answer = clocked(lambda: predict(document, {"times": [5, 10, 30]}, cohort), 1)
    return seconds, answer.approximation.error


def million_row_cohort():
    for baseline in ("weibull", "cox"):
        document = curelib.fit(*cohorts.illness_death(2000, baseline=baseline), starts=1).document
        (seconds, error), peak = isolated(average_a_million, document)
        name = f"Average of a million rows with intervals, {baseline}"
        for clock, value in seconds.items():
            report(f"{name}, {clock}", value, "s", at_most=20)
        report(f"{name}, memory", peak, "GB", at_most=1)
        report(f"{name}, stated error", error, "", at_most=0.001)


if __name__ == "__main__":
    run(ebmt_patient, reset_clock_patient, six_states_with_reset_clocks, million_row_cohort)
