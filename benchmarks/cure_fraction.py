"""The cure fraction's interval and verdict under default options, over a grid of scenarios.

Every fit is kept in --cache, so a run can be stopped and taken up again.
"""

import argparse
import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

import curelib
from benchmarks.harness import report
from benchmarks.study import add_study_arguments, load_fits, run_study
from tests.relapse_cohorts import Scenario, relapse_model

SIZES = (150, 500, 2000)
NEAR_ZERO = 0.01  # an interval that reaches this low allows that no one is cured


@dataclass(frozen=True)
class Cell:
    name: str
    scenario: Scenario
    first_seed: int = 0

    def __str__(self):
        return f"{self.name}, {self.scenario.subjects}"

    @property
    def is_easy(self):
        scenario = self.scenario
        return scenario.has_cure and scenario.death == "little" and scenario.subjects >= 500

    def fit(self, seed):
        frame = self.scenario.draw(self.first_seed + seed)
        start = time.process_time()
        document = curelib.fit(frame, relapse_model()).document
        return {
            "seconds": time.process_time() - start,
            "serious": sorted({w.code for w in document.warnings if w.severity == "serious"}),
            **document.cure.fraction.to_dict(),
        }


def grid(first_seed):
    scenarios = {
        f"{death} death, cured {cured:g}, {hazard}": Scenario(0, death, cured, hazard)
        for death, cured, hazard in product(("little", "heavy"), (0, -0.7), ("falling", "rising"))
    }
    scenarios["strong covariate"] = Scenario(slope=2.5)
    scenarios["delayed entry"] = Scenario(late=0.7)
    for hazard in ("falling", "rising"):
        scenarios[f"no cure, {hazard}"] = Scenario(hazard=hazard, has_cure=False)
    cells = product(scenarios.items(), SIZES)
    # Each cell has seeds of its own, so that chance does not move all the cells together.
    return [
        Cell(name, replace(scenario, subjects=size), first_seed + 10_000 * number)
        for number, ((name, scenario), size) in enumerate(cells)
    ]


def summarise(cell, fits):
    """A fit without an interval counts as a miss."""
    table = pd.DataFrame(fits).astype({"lower": float, "upper": float})
    truth = cell.scenario.fraction
    covered = (table["lower"] <= max(truth, NEAR_ZERO)) & (truth <= table["upper"])
    warned = table["serious"].map(bool)
    commonest = Counter(code for codes in table["serious"] for code in codes).most_common(2)
    return {
        "cell": str(cell),
        "sets": len(table),
        "coverage": 100 * covered.mean(),
        "too_high": 100 * (table["lower"] > max(truth, NEAR_ZERO)).mean(),
        "width": 100 * (table["upper"] - table["lower"]).median(),
        "needed": 100 * np.ptp(np.quantile(table["estimate"], [0.025, 0.975])),
        "warned": 100 * warned.mean(),
        "silent": 100 * (~covered & ~warned).mean(),
        "ms": 1000 * table["seconds"].median(),
        "warnings": " ".join(f"{code}:{count}" for code, count in commonest),
    }


def judge(cells, rows):
    table = pd.DataFrame(rows)
    print(table.to_string(index=False, float_format="{:.1f}".format))
    cure = np.array([cell.scenario.has_cure for cell in cells])
    easy = np.array([cell.is_easy for cell in cells])
    slack = 2 * 100 * math.sqrt(0.95 * 0.05 / table["sets"].min())  # two standard errors
    coverage = table["coverage"]
    report("Lowest coverage", coverage[cure].min(), "%", at_least=90)
    report("Lowest in an easy cell", coverage[easy].min(), "%", at_least=round(93 - slack, 1))
    report("Highest coverage", coverage[cure].max(), "%", at_most=round(97 + slack, 1))
    report("Most silent misses", table["silent"][cure].max(), "%", at_most=7)
    if not cure.all():
        report("Most silent misses without cure", table["silent"][~cure].max(), "%", at_most=10)
    report("Most serious warnings in an easy cell", table["warned"][easy].max(), "%", at_most=10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=300, help="data sets for each cell")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cells", nargs="+", help="run only these, named as the table names them")
    add_study_arguments(parser, "curelib-cure-fraction")
    arguments = parser.parse_args()
    cells = grid(arguments.first_seed)
    if arguments.cells:
        cells = [cell for cell in cells if str(cell) in arguments.cells]
    run_study(dict.fromkeys(cells, arguments.sets), arguments)
    judge(cells, [summarise(cell, load_fits(cell, arguments.cache)) for cell in cells])


if __name__ == "__main__":
    main()
