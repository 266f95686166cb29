"""The likelihood of a Weibull cure model with relapse and death, written out directly."""

import numpy as np
from scipy import optimize
from scipy.special import expit

MOVES = {"Well->Relapse": "Relapse", "Well->Death": "Death", "Relapse->Death": "Death"}


class WeibullCure:
    """For stays from `tests.relapse_cohorts`. `names` orders the parameters, as (part, term)."""

    def __init__(self, frame, names):
        self.names = names
        self.well, self.ill = (
            {
                name: np.array(column.tolist())
                for name, column in frame[frame["from"] == state].items()
            }
            for state in ("Well", "Relapse")
        )

    def stay(self, values, move, stays, cured=0):
        """Each stay's log-likelihood for one transition, and the cumulative hazard at entry."""
        own = {term: v for (part, term), v in zip(self.names, values, strict=True) if part == move}
        x, entry, exit = (stays[name] for name in ("x", "entry", "exit"))
        rate = np.exp(own["log_rate"] + own["x"] * x + cured * own.get("cured", 0.0))
        shape = np.exp(own["log_shape"])
        event = stays["to"] == MOVES[move]
        before = rate * entry**shape
        log_hazard = np.log(rate * shape) + (shape - 1) * np.log(exit)
        return event * log_hazard - rate * exit**shape + before, before

    def probabilities(self, values):
        intercept, slope = (values[self.names.index(("cure", term))] for term in ("Intercept", "x"))
        return expit(intercept + slope * self.well["x"])

    def __call__(self, values):
        relapse, relapse_before = self.stay(values, "Well->Relapse", self.well)
        death, death_before = self.stay(values, "Well->Death", self.well)
        cured_death, cured_before = self.stay(values, "Well->Death", self.well, cured=1)
        cure = self.probabilities(values)
        cured = cure * np.exp(-cured_before)
        uncured = (1 - cure) * np.exp(-relapse_before - death_before)
        seen = uncured * np.exp(relapse + death)
        seen += cured * np.exp(cured_death) * (self.well["to"] != "Relapse")
        later = self.stay(values, "Relapse->Death", self.ill)[0]
        return np.log(seen / (cured + uncured)).sum() + later.sum()

    def maximum(self, start, held=None):
        """The highest log-likelihood, and where it is, subject to `held(values)` being 0."""
        constraints = [{"type": "eq", "fun": held}] if held else []
        size = len(self.well["x"])
        found = optimize.minimize(
            lambda values: -self(values) / size,
            start,
            method="SLSQP",
            constraints=constraints,
            options={"ftol": 1e-13, "maxiter": 300},
        )
        return -found.fun * size, found.x

    def standard_errors(self, values, step=1e-3):
        moves = np.eye(len(values)) * step
        hessian = [
            [
                sum(s * t * self(values + s * a + t * b) for s in (1, -1) for t in (1, -1))
                for a in moves
            ]
            for b in moves
        ]
        return np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / (4 * step**2))))
