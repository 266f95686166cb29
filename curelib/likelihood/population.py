"""What the life table adds to the likelihood. See "Excess hazards" in docs/methods/net-survival.md.

On a transition in `population` the hazard is h* + h, with h* known. A row's event then counts
log(h* + h), which its block works out from the row's `background`. Two terms have no parameter
and so no row: everyone's cumulative h*, and log h* for a cured subject who has no excess hazard.
"""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, sums_by
from curelib.base.errors import field_error
from curelib.base.listing import plain_listing
from curelib.data.cohort import Cohort
from curelib.data.population.expected import ExpectedMortality
from curelib.spec.graph import Graph, Transition
from curelib.spec.model import ModelSpec


@dataclass(frozen=True)
class PopulationTerms:
    """The terms of the log-likelihood that no row holds."""

    constant: float
    if_cured: Floats  # per subject: log h* at a death that the cured meet at the population's rate


class PopulationRates:
    """The life table's hazard for each of a cohort's stays; 0 in a state where it does not act."""

    def __init__(self, cohort: Cohort, model: ModelSpec) -> None:
        self._stays = stays = cohort.stays
        graph, expected = model.graph, ExpectedMortality.of_cohort(cohort, model)
        self._expected = expected
        self.at_exit, self.cumulative = np.zeros((2, len(stays)))
        self._no_excess_if_cured = np.zeros(len(stays), bool)  # the stay ends in such a death
        for transition in graph.population_transitions:
            own = np.flatnonzero(stays.state == transition.source)
            subjects = expected.take(stays.subject[own])
            self.at_exit[own] = subjects.hazard(stays.exit[own])
            self.cumulative[own] = subjects.between(stays.entry[own], stays.exit[own])
            if transition in graph.population_only_when_cured:
                self._no_excess_if_cured[own] = stays.to[own] == transition.target
        deaths = np.flatnonzero(self._no_excess_if_cured & (self.at_exit > 0))
        self._if_cured = sums_by(stays.subject[deaths], np.log(self.at_exit[deaths]), cohort.size)
        self._by_subject = sums_by(stays.subject, self.cumulative, cohort.size)

    def over(self, transition: Transition, stay: Ints, entry: Floats, exit: Floats) -> Floats:
        """The cumulative hazard over parts of some stays, and the hazard at the end of each part.

        `entry` and `exit` are on the transition's clock.
        """
        if not transition.population:
            return np.zeros((2, len(stay)))
        if transition.clock == "reset":
            entry, exit = entry + self._stays.arrival[stay], exit + self._stays.arrival[stay]
        subjects = self._expected.take(self._stays.subject[stay])
        return np.array([subjects.between(entry, exit), subjects.hazard(exit)])

    def proofs(self, without_life_table: Bools) -> Bools:
        """Which stays show that a subject is not cured. A death does only where h* is zero."""
        return np.where(self._no_excess_if_cured, self.at_exit == 0, without_life_table)

    def terms(self, frequency: Floats) -> PopulationTerms:
        return PopulationTerms(-float(frequency @ self._by_subject), self._if_cured)

    def constant_of(self, transition: Transition, frequency: Floats) -> float:
        """One transition's share of the constant."""
        own = (self._stays.state == transition.source) & transition.population
        return -float(frequency[self._stays.subject[own]] @ self.cumulative[own])


def require_parametric_excess(graph: Graph) -> None:
    if names := [each.name for each in graph.population_transitions if each.baseline == "cox"]:
        raise field_error(
            "baseline",
            f"{plain_listing(names)} is in `population`, and a Cox baseline cannot be an excess "
            "hazard: its jumps would take up every death, the population's too. Choose a "
            'parametric baseline such as "weibull", "rp3" or "piecewise"; or, for curves without '
            'a model, the option "method": "pohar_perme".',
        )
