"""How often a prediction's 95% intervals hold the truth: illness-death with cure, n = 1000.

Usage: python -m benchmarks.prediction_coverage [DATA_SETS]
"""

import sys

import numpy as np

import curelib
from benchmarks.harness import report
from curelib.predict import predict
from tests import cohorts

TIMES = [3, 10, 25]
QUERY = {"covariates": {"x1": 0.5, "x2": 0.0}, "times": TIMES, "landmark": 1}


def quantities(curves):
    named = {"cure probability": curves.cure_probability}
    for number, time in enumerate(TIMES):
        named |= {f"in {state} at {time}": row[number] for state, row in curves.occupancy.items()}
    return named | {f"time in Recurrence by {TIMES[-1]}": curves.length_of_stay["Recurrence"][-1]}


def true_quantities():
    document = curelib.fit(*cohorts.illness_death(), starts=1).document
    coefficients = [
        one.model_copy(update={"estimate": cohorts.ILLNESS_DEATH_TRUTH[one.part][one.term]})
        for one in document.coefficients
    ]
    return quantities(predict(document.model_copy(update={"coefficients": coefficients}), QUERY))


def coverage(baseline, truth, data_sets):
    values, covered = np.array(list(truth.values())), []
    for seed in range(data_sets):
        result = curelib.fit(*cohorts.illness_death(1000, seed, baseline=baseline), starts=1)
        intervals = predict(result.document, QUERY).intervals
        lower, upper = (
            list(quantities(end).values()) for end in (intervals.lower, intervals.upper)
        )
        covered.append((lower <= values) & (values <= upper))
    for name, share in zip(truth, np.mean(covered, axis=0), strict=True):
        report(f"Coverage, {baseline}: {name}", 100 * share, "%")


if __name__ == "__main__":
    for baseline in ("weibull", "cox"):
        coverage(baseline, true_quantities(), int(sys.argv[1]) if sys.argv[1:] else 500)
