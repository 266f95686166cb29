"""Coverage of plain and robust 95% intervals when centres differ, or subjects are sampled.

The subjects of a centre share part of the normal variables that decide cure and the event times.
Each subject still follows the cure model exactly, so the true values are known. Treatment is given
by centre.
"""

import argparse
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import integrate
from scipy.special import expit, ndtr

import curelib
from benchmarks.study import add_study_arguments, load_fits, run_study
from tests.cohorts import transitions

CENTRES, PER_CENTRE, CORRELATION = 100, 15, 0.2
PLAIN_DATA_SETS = 100  # enough to show how far the plain intervals miss
RELAPSE, DEATH, SHAPE, HORIZON = 0.25, 0.02, 1.3, 3.0
TRUTH = {
    ("cure", "Intercept"): -0.2,
    ("cure", "treated"): 0.6,
    ("cure", "x"): -0.5,
    ("Well->Relapse", "treated"): -0.3,
    ("Well->Relapse", "x"): 0.3,
    ("Well->Death", "treated"): 0.0,
    ("Well->Death", "x"): 0.4,
}
MODEL = {
    "states": ["Well", "Relapse", "Death"],
    "transitions": transitions("Well->Relapse", "Well->Death"),
    "data": {"format": "competing", "causes": {"Relapse": 1, "Death": 2}},
    "formula": "treated + x",
    "cure": {"non_cure_states": ["Relapse"], "formula": "treated + x", "effect": "none"},
}


def _linear(part, treated, x):
    intercept = TRUTH.get((part, "Intercept"), 0.0)
    return intercept + TRUTH[part, "treated"] * treated + TRUTH[part, "x"] * x


def draw(seed, per_centre=PER_CENTRE, cure=True):
    rng = np.random.default_rng([seed, 16])
    centre = np.repeat(np.arange(CENTRES), per_centre)

    def shared_uniform():
        own, common = rng.standard_normal(len(centre)), rng.standard_normal(CENTRES)[centre]
        return ndtr(np.sqrt(1 - CORRELATION) * own + np.sqrt(CORRELATION) * common)

    treated = rng.integers(2, size=CENTRES)[centre]
    x = 2.0 * (shared_uniform() < 0.5) - 1
    cured = cure & (shared_uniform() < expit(_linear("cure", treated, x)))
    rate = RELAPSE * np.exp(_linear("Well->Relapse", treated, x))
    relapse = np.where(cured, np.inf, (-np.log(shared_uniform()) / rate) ** (1 / SHAPE))
    death = -np.log(shared_uniform()) / (DEATH * np.exp(_linear("Well->Death", treated, x)))
    times = np.array([rng.uniform(*(5, 40) if cure else (1, 6), len(centre)), relapse, death])
    columns = {"centre": centre, "treated": treated, "x": x}
    return pd.DataFrame({"time": times.min(axis=0), "cause": times.argmin(axis=0), **columns})


def sampled(seed, **settings):
    """Everyone who relapsed and a quarter of the rest, weighted back to the whole cohort."""
    frame = draw(seed, 2 * PER_CENTRE, **settings)
    frame["weight"] = np.where(frame["cause"] == 1, 1.0, 4.0)
    return frame[np.random.default_rng([seed, 17]).random(len(frame)) < 1 / frame["weight"]]


def true_values():
    def relapsing(time):  # the density for an untreated patient with x = 0, if not cured
        return RELAPSE * SHAPE * time ** (SHAPE - 1) * np.exp(-RELAPSE * time**SHAPE - DEATH * time)

    values = {f"{part}: {term}": value for (part, term), value in TRUTH.items()}
    mix = [expit(_linear("cure", treated, x)) for treated in (0, 1) for x in (-1, 1)]
    incidence = expit(-TRUTH["cure", "Intercept"]) * integrate.quad(relapsing, 0, HORIZON)[0]
    return values | {"cure fraction": np.mean(mix), "predicted relapse": incidence}


@dataclass(frozen=True)
class Scenario:
    baseline: str
    weighted: bool = False
    cure: bool = True

    def __str__(self):
        return "-".join(
            [self.baseline, *["weighted"] * self.weighted, *["no-cure"] * (not self.cure)]
        )

    def fit(self, seed):
        """The plain fit ignores the centres, and takes any weights for numbers of subjects."""
        frame = (sampled if self.weighted else draw)(seed, cure=self.cure)
        keys = {"cluster": "centre", **({"weights": "weight"} if self.weighted else {})}
        findings = {"robust": self._findings(frame, keys)}
        if seed <= PLAIN_DATA_SETS:
            repeated = frame.loc[frame.index.repeat(frame["weight"])] if self.weighted else frame
            findings["plain"] = self._findings(repeated, {})
        return findings

    def _findings(self, frame, keys):
        model = MODEL | {"baseline": self.baseline, "data": MODEL["data"] | keys}
        if not self.cure:  # only the test is wanted, so the fit is kept small
            model["cure"] = model["cure"] | {"formula": None}
            result = curelib.fit(frame, model, starts=1, variance="none")
            tests = result.tables["cure_evidence"].set_index("baseline")
            return {"false evidence of cure": bool(tests.loc["weibull", "p"] < 0.05)}
        result = curelib.fit(frame, model, starts=1)
        document, truth = result.document, true_values()
        limits = {
            f"{each.part}: {each.term}": (each.lower, each.upper) for each in document.coefficients
        }
        limits["cure fraction"] = document.cure.fraction.lower, document.cure.fraction.upper
        answer = result.predict(covariates={"treated": 0, "x": 0}, times=[HORIZON])
        limits["predicted relapse"] = (
            answer.intervals.lower.occupancy["Relapse"][0],
            answer.intervals.upper.occupancy["Relapse"][0],
        )
        return {
            name: bool(limits[name][0] <= value <= limits[name][1]) for name, value in truth.items()
        }


SCENARIOS = [
    Scenario("weibull"),
    Scenario("cox"),
    Scenario("cox", weighted=True),
    Scenario("weibull", cure=False),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data-sets", type=int, default=500)
    add_study_arguments(parser, "curelib-cluster-simulation")
    arguments = parser.parse_args()
    wanted = {each: arguments.data_sets // (1 if each.cure else 2) for each in SCENARIOS}
    run_study(wanted, arguments)
    for scenario in SCENARIOS:
        if fits := load_fits(scenario, arguments.cache):
            shares = {
                kind: pd.DataFrame([fit[kind] for fit in fits if kind in fit]).mean()
                for kind in fits[0]
            }
            print(f"\n{scenario}, per cent of {len(fits)} data sets (plain: the first of them)")
            print((100 * pd.DataFrame(shares)).round(1).to_string())


if __name__ == "__main__":
    main()
