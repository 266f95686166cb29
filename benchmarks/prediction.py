"""The time of one patient's prediction."""

import numpy as np

import curelib
from benchmarks.harness import report, run, shared, timed
from curelib.predict import predict, typical_covariates
from tests import cohorts


def one_patient(name, document, times, at_most=None, **more):
    query = {"covariates": typical_covariates(document), "times": times, **more}
    for label, intervals in (("no intervals", False), ("with intervals", True)):
        seconds, _ = timed(lambda on=intervals: predict(document, query | {"intervals": on}), 11)
        report(f"Prediction, {name}, {label}", 1000 * seconds, "ms", at_most=at_most)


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


if __name__ == "__main__":
    run(ebmt_patient, reset_clock_patient)
