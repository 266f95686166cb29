"""Seeded cohorts in which relapse competes with death, for studying the cure fraction."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from curelib.simulation import simulate
from tests.cohorts import transitions, weibull

RELAPSE = {"falling": weibull(1.5, 0.8), "rising": weibull(0.7, 1.5)}
DEATH = {"little": weibull(0.02, 1.0), "heavy": weibull(0.3, 0.5)}
# Without cure, relapse is slow enough that a fifth or so are still well when follow-up ends.
RELAPSE_WITHOUT_CURE = {"falling": weibull(0.4, 0.7), "rising": weibull(0.12, 1.3)}
NEVER = -40.0  # a log odds of cure


def relapse_model(**changes):
    """All defaults: Cox baselines, the proportional cure effect and a zero tail."""
    return {
        "states": ["Well", "Relapse", "Death"],
        "transitions": transitions("Well->Relapse", "Well->Death", "Relapse->Death"),
        "data": {"format": "stays"},
        "formula": "x",
        "cure": {"non_cure_states": ["Relapse"], "formula": "x"},
        **changes,
    }


@dataclass(frozen=True)
class Scenario:
    """Times are in years, and follow-up ends uniformly between 3 and 10. x is standard normal."""

    subjects: int = 500
    death: str = "little"  # before relapse: about 10% die, or about 40%, most of them early
    cured: float = 0.0  # the log hazard ratio of death for the cured
    hazard: str = "rising"  # of relapse
    slope: float = 0.5  # of the log odds of cure in x
    late: float = 0.0  # the share who would enter late, uniformly in the first two years
    has_cure: bool = True

    @property
    def intercept(self):
        return -0.2 if self.has_cure else NEVER

    @property
    def fraction(self):
        """The population's cure fraction, by Gauss-Hermite quadrature."""
        x, weights = np.polynomial.hermite_e.hermegauss(60)
        return float(np.average(expit(self.intercept + self.slope * x), weights=weights))

    @property
    def truth(self):
        relapse = (RELAPSE if self.has_cure else RELAPSE_WITHOUT_CURE)[self.hazard]
        return {
            "cure": {"Intercept": self.intercept, "x": self.slope},
            "Well->Relapse": relapse | {"x": 0.2},
            "Well->Death": DEATH[self.death] | {"x": 0.2, "cured": self.cured},
            "Relapse->Death": weibull(0.5, 1.0, x=0.2),
        }

    def draw(self, seed):
        rng = np.random.default_rng([seed, 4])
        covariates = pd.DataFrame({"x": rng.standard_normal(self.subjects)})
        entry = rng.uniform(0, 2, self.subjects) * (rng.random(self.subjects) < self.late)
        return simulate(
            relapse_model(baseline="weibull"),
            self.truth,
            covariates,
            censoring=(3, 10),
            entry=entry if self.late else None,
            seed=seed,
        )
