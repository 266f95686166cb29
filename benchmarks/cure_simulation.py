"""The first simulation of Beesley and Taylor (2019): bias, coverage and failures at n = 2000.

Every fit is kept in --cache, so a run can be stopped and taken up again.
"""

import argparse
import math
import time
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import report
from benchmarks.study import add_study_arguments, load_fits, run_study
from tests.cohorts import ILLNESS_DEATH_TRUTH
from tests.estimators.monte_carlo.gaps import illness_death_with_gaps

SUBJECTS = 2000
SCENARIOS = {
    "complete": {"missing": 0.0, "unequal": False},
    "missing": {"missing": 0.3, "unequal": False},
    "unequal": {"missing": 0.0, "unequal": True},
}
BASELINES = ("weibull", "cox")
EFFECTS = ("none", "proportional", "covariates", "separate")


@dataclass(frozen=True)
class Cell:
    effect: str
    scenario: str
    baseline: str
    first_seed: int

    def __str__(self):
        return f"{self.effect}-{self.scenario}-{self.baseline}"

    def fit(self, seed):
        seed += self.first_seed
        frame, model = illness_death_with_gaps(
            SUBJECTS, seed, effect=self.effect, baseline=self.baseline, **SCENARIOS[self.scenario]
        )
        start = time.process_time()
        document = curelib.fit(frame, model, seed=seed).document
        fields = {"part", "term", "kind", "estimate", "se", "lower", "upper"}
        return {
            "seed": seed,
            "seconds": time.process_time() - start,
            "failed": not document.converged or any(not c.se for c in document.coefficients),
            "warnings": [each.code for each in document.warnings],
            "coefficients": [each.model_dump(include=fields) for each in document.coefficients],
        }


def truth(part, term):
    """The cured die as the rest do."""
    return 0.0 if term == "cured" else ILLNESS_DEATH_TRUTH[part][term.removesuffix("|cured")]


def by_coefficient(fits, truth=truth):
    """Over the fits that did not fail."""
    rows = pd.DataFrame([each for fit in fits if not fit["failed"] for each in fit["coefficients"]])
    true = np.array(list(map(truth, rows["part"], rows["term"])))
    rows["error"] = rows["estimate"] - true
    rows["covered"] = 100.0 * ((rows["lower"] <= true) & (true <= rows["upper"]))
    return rows.groupby(["part", "term", "kind"], sort=False).agg(
        bias=("error", "mean"),
        sd=("error", "std"),
        mean_se=("se", "mean"),
        coverage=("covered", "mean"),
    )


def describe(cell, fits):
    failed = sum(fit["failed"] for fit in fits)
    seconds = np.median([fit["seconds"] for fit in fits])
    print(f"\n{cell}: {len(fits)} data sets, {failed} failed, median {seconds:.2f} s of CPU")
    if len(fits) - failed < 2:
        return
    table = by_coefficient(fits)
    print(table.droplevel("kind").to_string(float_format="{:.3f}".format))
    # The paper reports neither the Weibull parameters nor the proportional effect of cure.
    judged = table.query("kind != 'baseline' and term != 'cured'")
    bias, coverage = judged["bias"].abs().max(), judged["coverage"]
    if cell.effect != "none":
        print(f"Largest bias {bias:.3f}, coverage {coverage.min():.1f} to {coverage.max():.1f}%")
        return
    slack = 2 * 100 * math.sqrt(0.95 * 0.05 / len(fits))  # two standard errors of a coverage
    report("Largest absolute bias", bias, "", at_most=0.02)
    report("Lowest coverage", coverage.min(), "%", at_least=round(93 - slack, 1))
    report("Highest coverage", coverage.max(), "%", at_most=round(97 + slack, 1))
    report("Failed fits", failed, "", at_most=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effects", nargs="+", choices=EFFECTS, default=["none"])
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--baselines", nargs="+", choices=BASELINES, default=BASELINES)
    parser.add_argument("--em", type=int, default=500, help="data sets for a complete scenario")
    parser.add_argument("--mcem", type=int, default=200, help="data sets for one with gaps")
    parser.add_argument("--first-seed", type=int, default=0)
    add_study_arguments(parser, "curelib-study")
    arguments = parser.parse_args()
    choices = product(arguments.effects, arguments.scenarios, arguments.baselines)
    cells = [Cell(*choice, arguments.first_seed) for choice in choices]
    wanted = {c: arguments.em if c.scenario == "complete" else arguments.mcem for c in cells}
    run_study(wanted, arguments)
    for cell in cells:
        if fits := load_fits(cell, arguments.cache):
            describe(cell, fits)


if __name__ == "__main__":
    main()
