"""Landmark Aalen-Johansen: transition probabilities that need no Markov assumption."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats, select
from curelib.data.cohort import Stays
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve
from curelib.estimators.nonparametric.aalen_johansen import LENGTH_OF_STAY
from curelib.estimators.nonparametric.estimator import NonparametricEstimator, SubjectGroup
from curelib.hazards.counting import CountingProcess, state_at
from curelib.spec.notices import Notice

PROBABILITIES = CurveTableHeading(
    "transition_probabilities",
    "Transition probabilities (landmark Aalen-Johansen)",
    "The probability of being in state `to` at each time, estimated from the subjects who were in "
    "`from` at the landmark.",
    errors="Until the fit is bootstrapped, se is of Greenwood's type, which is exact only for a "
    "Markov process.",
)


class LandmarkAalenJohansen(NonparametricEstimator):
    """The `landmark_aalen_johansen` method."""

    honours_sampling = True

    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        states = len(self.graph.states)
        counts = group.state_counts(self.landmark, weights)
        exact = np.zeros((1, states, states)) if errors else None
        for source, targets in self.destinations.items():
            estimate = variance = np.full((len(group.times), 2 * states), np.nan)
            if counts[source]:
                stays, counters = self._follow_up[group.label, source]
                jumps = [counter.jumps(weights) for counter in counters]
                start, sample = np.eye(states)[[source]], self.clustered(stays, errors)
                probabilities = self.probabilities(group, jumps, start, exact, sample)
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
    def _follow_up(self) -> dict[tuple[str | None, int], tuple[Stays, list[CountingProcess]]]:
        """For each group and state, the later follow-up of those who are there at the landmark."""
        follow_up = {}
        for group in self.groups:
            stays = group.stays
            landmark_state = state_at(stays, self.landmark, self.cohort.size)
            for source in self.destinations:
                later_stays = select(
                    stays, (landmark_state[stays.subject] == source) & (stays.exit > self.landmark)
                )
                counters = [CountingProcess(later_stays, each) for each in self.graph.transitions]
                follow_up[group.label, source] = later_stays, counters
        return follow_up
