"""Deaths observed against deaths expected, and what their difference says of a model."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from curelib.base.listing import plain_listing
from curelib.data.cohort import Cohort
from curelib.data.population.expected import ExpectedMortality
from curelib.spec.graph import Graph, Transition
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice

CLEAR = 2.5  # standard deviations
EARLY_SHARES = (0.5, 0.25, 0.1)  # of the deaths; an early excess can be lost in a long follow-up


@dataclass(frozen=True)
class DeathCount:
    """The weighted deaths by one transition, and the life table's in the same time at risk."""

    observed: float
    expected: float
    variance: float  # of `observed`, if there is no excess

    @classmethod
    def of(
        cls, cohort: Cohort, expected: ExpectedMortality, death: Transition, until: float = math.inf
    ) -> "DeathCount":
        stays = cohort.stays
        own = np.flatnonzero((stays.state == death.source) & (stays.entry < until))
        subject, exit = stays.subject[own], stays.exit[own]
        weights = cohort.weights[subject]
        hazards = expected.take(subject).between(stays.entry[own], np.minimum(exit, until))
        died = (stays.to[own] == death.target) & (exit <= until)
        return cls(float(weights @ died), float(weights @ hazards), float(weights**2 @ hazards))

    @property
    def has_excess(self) -> bool:
        return self.observed - self.expected > CLEAR * math.sqrt(self.variance)

    @property
    def has_deficit(self) -> bool:
        return self.expected - self.observed > CLEAR * math.sqrt(self.variance)


def deficit_notices(cohort: Cohort, expected: ExpectedMortality, graph: Graph) -> Iterator[Notice]:
    counts = {
        death.name: DeathCount.of(cohort, expected, death) for death in graph.population_transitions
    }
    if short := [
        f"{name} ({count.observed:.0f} against {count.expected:.0f})"
        for name, count in counts.items()
        if count.has_deficit
    ]:
        yield Notice(
            code="fewer_deaths_than_expected",
            message=f"Clearly fewer died than the life table expects on {plain_listing(short)}. "
            "Deaths may have been missed, the patients may be healthier than the table's "
            "population, or `data.unit` may be wrong. Net survival and cure are then too high.",
        )


def no_excess_notices(cohort: Cohort, model: ModelSpec) -> Iterator[Notice]:
    """A warning for each modelled excess hazard of which the deaths show no sign."""
    if not model.population:
        return
    expected = ExpectedMortality.of_cohort(cohort, model)
    deaths = model.graph.population_transitions
    if names := [death.name for death in deaths if _lacks_excess(cohort, expected, death)]:
        yield Notice(
            code="no_excess_hazard",
            message=f"The life table can account for the deaths on {plain_listing(names)}. The "
            "excess hazard there may be zero, so its coefficients and their intervals mean "
            'little. Give it the baseline "exponential" and the formula "".',
        )


def _lacks_excess(cohort: Cohort, expected: ExpectedMortality, death: Transition) -> bool:
    stays = cohort.stays
    times = stays.exit[(stays.state == death.source) & (stays.to == death.target)]
    if not len(times):
        return False
    ends = (math.inf, *np.quantile(times, EARLY_SHARES))
    return not any(DeathCount.of(cohort, expected, death, end).has_excess for end in ends)
