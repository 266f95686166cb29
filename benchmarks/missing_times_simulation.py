"""Bias and coverage with missing event times: EM, the random draw, and complete cases."""

import sys
from collections import Counter, defaultdict

import numpy as np
from scipy.integrate import quad

import curelib
from benchmarks.harness import run
from curelib.predict import predict
from tests.estimators.missing_times.cohorts import TRUTH, untimed_cohort

DATA_SETS = int(sys.argv[1]) if sys.argv[1:] else 500
SUBJECTS = 1000
MISSING = (0.3, 0.6)  # of relapses
RELAPSE, DEATH = "Well->Relapse", "Well->Death"
TERMS = [(RELAPSE, "arm[treated]"), (RELAPSE, "x"), (DEATH, "arm[treated]")]
INCIDENCE = "Incidence of relapse at 2"
QUERY = {"covariates": {"x": 0, "z": 0, "arm": "control"}, "times": [2]}


def true_values():
    def cumulative(part, time):
        return np.exp(TRUTH[part]["log_rate"]) * time ** np.exp(TRUTH[part]["log_shape"])

    def density(time):
        hazard = np.exp(TRUTH[RELAPSE]["log_shape"]) * cumulative(RELAPSE, time) / time
        return hazard * np.exp(-cumulative(RELAPSE, time) - cumulative(DEATH, time))

    values = {f"{part}: {term}": TRUTH[part][term] for part, term in TERMS}
    return values | {INCIDENCE: quad(density, 0, *QUERY["times"])[0]}


def findings(result):
    """For each quantity: the estimate, its standard error and its interval."""
    fitted = {(row.part, row.term): row for row in result.document.coefficients}
    found = [
        [getattr(fitted[key], name) for name in ("estimate", "se", "lower", "upper")]
        for key in TERMS
    ]
    answer = predict(result.document, QUERY)
    curves = (answer, answer.intervals.se, answer.intervals.lower, answer.intervals.upper)
    return [*found, [curve.cumulative_incidence["Relapse"][0] for curve in curves]]


def fits(frame, model, seed):
    return {
        "EM": curelib.fit(frame, model),
        "Random draw": curelib.fit(frame, model, missing_times="draw", seed=seed),
        "Complete cases": curelib.fit(frame.dropna(subset="time"), model),
    }


def scenario(missing):
    found, failed = defaultdict(list), Counter()
    for seed in range(DATA_SETS):
        frame, model = untimed_cohort(SUBJECTS, seed, missing=(missing, 0.0), per_year=365)
        frame[["time", "before"]] /= 365
        for method, result in fits(frame, model, seed).items():
            failed[method] += not result.document.converged
            found[method].append(findings(result))
    print(
        f"\n{missing:.0%} of relapses untimed; {DATA_SETS} data sets; not converged: {dict(failed)}"
    )
    print("| Quantity | Truth | Method | Bias | SD | Mean SE | Coverage |\n" + "|---" * 7 + "|")
    for number, (name, truth) in enumerate(true_values().items()):
        for method, values in found.items():
            estimate, se, lower, upper = np.array(values)[:, number].T
            figures = (
                f"{estimate.mean() - truth:+.3f} | {estimate.std(ddof=1):.3f} | {se.mean():.3f}"
            )
            coverage = np.mean((lower < truth) & (truth < upper))
            print(f"| {name} | {truth:.3g} | {method} | {figures} | {coverage:.1%} |", flush=True)


def bias_and_coverage():
    for missing in MISSING:
        scenario(missing)


if __name__ == "__main__":
    run(bias_and_coverage)
