"""Landmark Aalen-Johansen: transition probabilities that need no Markov assumption."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats, select
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve
from curelib.estimators.nonparametric.aalen_johansen import LENGTH_OF_STAY
from curelib.estimators.nonparametric.estimator import NonparametricEstimator, SubjectGroup
from curelib.hazards.counting import CountingProcess, state_at
from curelib.hazards.product_integral import product_integral
from curelib.spec.notices import Notice

PROBABILITIES = CurveTableHeading(
    "transition_probabilities",
    "Transition probabilities (landmark Aalen-Johansen)",
    "The probability of being in state `to` at each time, estimated from the subjects who were in "
    "`from` at the landmark. Until the fit is bootstrapped, se is of Greenwood's type, which is "
    "exact only for a Markov process.",
)


class LandmarkAalenJohansen(NonparametricEstimator):
    """The `landmark_aalen_johansen` method."""

    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        states = len(self.graph.states)
        counts = group.state_counts(self.landmark, weights)
        exact = np.zeros((1, states, states)) if errors else None
        for source, targets in self.destinations.items():
            estimate = variance = np.full((len(group.times), 2 * states), np.nan)
            if counts[source]:
                jumps = [counter.jumps(weights) for counter in self._counters[group.label, source]]
                start = np.eye(states)[[source]]
                probabilities = product_integral(jumps, start, self.landmark, group.instants, exact)
                estimate, variance = probabilities.estimate[:, 0], probabilities.greenwood[:, 0]
            for target in targets:
                labels, area = self.labels(group, source, target), states + target
                yield EstimatedCurve(
                    PROBABILITIES, labels, group.times, estimate[:, target], variance[:, target]
                )
                yield EstimatedCurve(
                    LENGTH_OF_STAY,
                    labels,
                    group.times,
                    estimate[:, area],
                    variance[:, area],
                    ceiling=group.instants - self.landmark,
                )

    def notices(self) -> Iterator[Notice]:
        yield from super().notices()
        yield from self.empty_state_notices(self.empty_at_landmark(), "at")

    @cached_property
    def _counters(self) -> dict[tuple[str | None, int], list[CountingProcess]]:
        """For each group and state, the later follow-up of those who are there at the landmark."""
        counters = {}
        for group in self.groups:
            stays = group.stays
            landmark_state = state_at(stays, self.landmark, self.cohort.size)
            for source in self.destinations:
                later_stays = select(
                    stays, (landmark_state[stays.subject] == source) & (stays.exit > self.landmark)
                )
                transitions = self.graph.transitions
                counters[group.label, source] = [
                    CountingProcess(later_stays, transition) for transition in transitions
                ]
        return counters
