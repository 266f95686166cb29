"""Bias and coverage of an illness-death model in which the cured die at the population's rate."""

import argparse
from dataclasses import dataclass

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.cure_simulation import by_coefficient
from benchmarks.harness import report
from benchmarks.study import add_study_arguments, load_fits, run_study
from tests.population import registry
from tests.population.registry import ILLNESS_DEATH, ILLNESS_DEATH_TRUTH

PATIENT, TIME = {"age": 65, "year": 1995, "sex": "female", "x": 0}, 5.0
FIELDS = ("estimate", "se", "lower", "upper")


def cumulative(transition, time):
    truth = ILLNESS_DEATH_TRUTH[transition]
    return np.exp(truth["log_rate"]) * time ** np.exp(truth["log_shape"])


def true_predictions():
    cure = expit(ILLNESS_DEATH_TRUTH["cure"]["Intercept"])

    def well(time):  # if not cured, and with no population hazard
        return np.exp(-cumulative("Well->Ill", time) - cumulative("Well->Dead", time))

    def falls_ill_and_lives(time):
        shape = np.exp(ILLNESS_DEATH_TRUTH["Well->Ill"]["log_shape"])
        lives = np.exp(cumulative("Ill->Dead", time) - cumulative("Ill->Dead", TIME))
        return well(time) * shape / time * cumulative("Well->Ill", time) * lives

    return {
        "net_survival": cure + (1 - cure) * (well(TIME) + quad(falls_ill_and_lives, 0, TIME)[0]),
        "time_to_cure": brentq(lambda t: cure / (cure + (1 - cure) * well(t)) - 0.95, 0, 100),
    }


TRUTH = ILLNESS_DEATH_TRUTH | {"prediction": true_predictions()}


@dataclass(frozen=True)
class Cell:
    subjects: int

    def __str__(self):
        return f"{self.subjects}-subjects"

    def fit(self, seed):
        data = registry.cohort(ILLNESS_DEATH, ILLNESS_DEATH_TRUTH, self.subjects, seed)
        result = registry.fit(data, ILLNESS_DEATH, seed=seed)
        document = result.document
        if not document.converged:
            return {"failed": True, "warnings": []}
        rows = [
            c.model_dump(include={"part", "term", "kind", *FIELDS}) for c in document.coefficients
        ]
        found = result.predict(covariates=PATIENT, times=[TIME])
        curves = (found, found.intervals.se, found.intervals.lower, found.intervals.upper)
        for name in TRUTH["prediction"]:
            values = np.ravel([getattr(each, name) for each in curves]).tolist()
            labels = {"part": "prediction", "term": name, "kind": "prediction"}
            rows.append(labels | dict(zip(FIELDS, values, strict=True)))
        warnings = [each.code for each in document.warnings if each.severity != "note"]
        return {"failed": False, "warnings": warnings, "coefficients": rows}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=2000)
    parser.add_argument("--data-sets", type=int, default=1000)
    add_study_arguments(parser, "curelib-population-study")
    arguments = parser.parse_args()
    cell = Cell(arguments.subjects)
    run_study({cell: arguments.data_sets}, arguments)
    fits = load_fits(cell, arguments.cache)
    table = by_coefficient(fits, lambda part, term: TRUTH[part][term]).droplevel("kind")
    print(f"{len(fits)} data sets\n{table.to_string(float_format='{:.3f}'.format)}")
    report("Lowest coverage", table["coverage"].min(), "%", at_least=93)
    report("Highest coverage", table["coverage"].max(), "%", at_most=97)
    report("Failed fits", sum(fit["failed"] for fit in fits), "", at_most=0)
    report("Fits with a warning", sum(bool(fit["warnings"]) for fit in fits), "")


if __name__ == "__main__":
    main()
