"""Splits the deaths of an Aalen-Johansen fit into the population's and the excess.

The population's part of a hazard is the mean hazard in the life table of those who are in the
state, and is taken as known (Manevski et al., 2022). The excess is what remains of Nelson-Aalen.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from curelib.base.arrays import Floats
from curelib.data.population.expected import ExpectedMortality
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve
from curelib.estimators.nonparametric.aalen_johansen import HAZARDS, AalenJohansen
from curelib.estimators.nonparametric.estimator import SubjectGroup
from curelib.hazards.expected_risk_sets import ExpectedRiskSets
from curelib.hazards.product_integral import KnownTransfer, product_integral
from curelib.spec.graph import Transition

_LABELS = ("group", "from", "to", "cause")
_MAY_FALL = "The excess falls wherever fewer die than the life table expects, and may be negative."
SPLIT_DEATHS = CurveTableHeading(
    "crude_death",
    "Deaths split into population and excess",
    f"The probability of having died from state `from`, by cause. {_MAY_FALL}",
    _LABELS,
)
SPLIT_HAZARDS = CurveTableHeading(
    "cumulative_hazard_by_cause",
    "Cumulative hazards split into population and excess",
    f"From the landmark on. {_MAY_FALL}",
    _LABELS,
)


class RelativeAalenJohansen(AalenJohansen):
    """The `aalen_johansen` method for a model with `population`."""

    honours_sampling = False

    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        all_cause = list(super().curves(group, weights, errors))
        yield from all_cause
        deaths, states = self.graph.population_transitions, len(self.graph.states)
        expected = ExpectedMortality.of_cohort(self.cohort, self.model)
        # Death number k leads to state `states` + 2 k, from which the population's share moves on.
        transfers = [
            self._population_deaths(group, death, expected, weights, states + 2 * number)
            for number, death in enumerate(deaths)
        ]
        yield from self._probabilities(group, weights, errors, deaths, transfers)
        hazards = {curve.labels: curve for curve in all_cause if curve.heading is HAZARDS}
        for death, transfer in zip(deaths, transfers, strict=True):
            total = hazards[self.labels(group, death.source, death.target)]
            population = transfer.at(group.instants) - transfer.at(np.array([self.landmark]))
            variance = total.aalen_variance if errors else None
            for cause, values, own in (
                ("excess", total.estimate - population, variance),
                ("population", population, None),
            ):
                labels = (*total.labels, cause)
                yield EstimatedCurve(SPLIT_HAZARDS, labels, group.times, values, own, signed=True)

    def _population_deaths(
        self,
        group: SubjectGroup,
        death: Transition,
        expected: ExpectedMortality,
        weights: Floats,
        excess_state: int,
    ) -> KnownTransfer:
        stays = group.stays
        own = np.flatnonzero(stays.state == death.source)
        subject, needed = (
            stays.subject[own],
            np.append(stays.exit, [self.landmark, *group.instants]),
        )
        sets = ExpectedRiskSets(expected.take(subject), stays.entry[own], stays.exit[own], needed)
        cumulative = sets.mean_hazard(weights[subject]).cumsum()
        return KnownTransfer(death.source, excess_state, excess_state + 1, sets.times, cumulative)

    def _probabilities(
        self,
        group: SubjectGroup,
        weights: Floats,
        errors: bool,
        deaths: Sequence[Transition],
        transfers: Sequence[KnownTransfer],
    ) -> Iterator[EstimatedCurve]:
        jumps = [counter.jumps(weights) for counter in group.counters]
        for death, transfer in zip(deaths, transfers, strict=True):
            jumps[death.number] = replace(jumps[death.number], target=transfer.debited)
        shares, covariance = (
            np.pad(each, (0, 2 * len(deaths)))[None]
            for each in self._starting_distribution(group, weights)
        )
        found = product_integral(
            jumps, shares, self.landmark, group.instants, covariance if errors else None, transfers
        )
        for death, transfer in zip(deaths, transfers, strict=True):
            for cause, state in (("excess", transfer.debited), ("population", transfer.credited)):
                labels = (*self.labels(group, death.source, death.target), cause)
                estimate = found.estimate[:, 0, state] * (1.0 if shares.any() else np.nan)
                variance = found.greenwood[:, 0, state]
                yield EstimatedCurve(
                    SPLIT_DEATHS, labels, group.times, estimate, variance, signed=True
                )
