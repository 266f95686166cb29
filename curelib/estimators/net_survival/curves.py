"""Pohar Perme's and Ederer's estimators of net survival, and the crude probabilities of death.

The formulas are in docs/methods/net-survival.md. No curve is capped: each may leave [0, 1].
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.data.population.expected import ExpectedMortality
from curelib.hazards.expected_risk_sets import ExpectedRiskSets
from curelib.hazards.product_limit import discrete_hazard


@dataclass(frozen=True)
class CurveValues:
    """An estimate and its variance at the reporting times."""

    estimate: Floats
    variance: Floats


class RelativeSurvivalData:
    """Spells that end in death or censoring, with the times at which to report."""

    def __init__(
        self,
        expected: ExpectedMortality,
        subject: Ints,
        entry: Floats,
        exit: Floats,
        died: Bools,
        times: Floats,
    ) -> None:
        self.subject, self.died = subject, died
        self.sets = ExpectedRiskSets(expected.take(subject), entry, exit, times)
        self.reports = np.searchsorted(self.sets.times, times)
        self.end = float(exit.max(initial=0.0))


class RelativeSurvival:
    """The curves of some spells, given a weight for each subject."""

    def __init__(self, data: RelativeSurvivalData, weights: Floats) -> None:
        self._sets, self._reports, self._died = data.sets, data.reports, data.died
        self._weights = weights[data.subject]
        self.at_risk = self._sets.at_risk(self._weights)

    def pohar_perme(self) -> CurveValues:
        sets, weights = self._sets, self._weights
        at_entry, at_exit = (weights * each for each in sets.inverse_survival)
        total = np.where(self.at_risk > 0, sets.inverse_survival_at_risk(weights), 0.0)
        before = np.append(0.0, (total - sets.ending(at_exit) + sets.starting(at_entry))[:-1])
        # While the risk set stays the same, its total weight grows by exactly the integral of the
        # weighted population hazard.
        growth = np.divide(total, before, out=np.ones(len(total)), where=self.at_risk > 0)
        deaths = at_exit * self._died
        surviving = np.where(self._all_die, 0.0, 1 - discrete_hazard(sets.ending(deaths), total))
        noise = discrete_hazard(sets.ending(deaths**2), total**2)
        return self._reported(np.cumprod(growth * surviving), noise)

    def ederer2(self) -> CurveValues:
        return self._reported(self._all_cause * np.exp(self._expected.cumsum()), self._noise)

    def crude_deaths(self) -> dict[str, CurveValues]:
        """The probabilities of having died of the disease, and of other causes, in real life."""
        survival = self._all_cause
        population = np.cumsum(np.append(1.0, survival[:-1]) * self._expected)
        excess = 1 - survival - population
        return {
            "excess": self._with_variance(excess, survival + excess),
            "population": self._with_variance(population, population),
        }

    @cached_property
    def _deaths(self) -> Floats:
        return self._sets.ending(self._weights * self._died)

    @cached_property
    def _all_die(self) -> Bools:
        present = np.asarray(self._weights > 0, float)
        dying = self._sets.ending(present * self._died)
        return np.asarray((dying > 0) & (dying == self._sets.at_risk(present)))

    @cached_property
    def _all_cause(self) -> Floats:
        hazard = discrete_hazard(self._deaths, self.at_risk)
        return np.where(self._all_die, 0.0, 1 - hazard).cumprod()

    @cached_property
    def _expected(self) -> Floats:
        return self._sets.mean_hazard(self._weights)

    @cached_property
    def _noise(self) -> Floats:
        """The variance of each jump of the Nelson-Aalen estimator."""
        return discrete_hazard(self._sets.ending(self._weights**2 * self._died), self.at_risk**2)

    def _reported(self, survival: Floats, noise: Floats) -> CurveValues:
        estimate = survival[self._reports]
        return CurveValues(estimate, estimate**2 * noise.cumsum()[self._reports])

    def _with_variance(self, curve: Floats, pivot: Floats) -> CurveValues:
        """The variance at t is the sum over times u <= t of noise(u) (curve(t) - pivot(u))^2."""
        estimate = curve[self._reports]
        sums = [np.cumsum(self._noise * pivot**power)[self._reports] for power in range(3)]
        variance = estimate**2 * sums[0] - 2 * estimate * sums[1] + sums[2]
        return CurveValues(estimate, np.maximum(variance, 0.0))
