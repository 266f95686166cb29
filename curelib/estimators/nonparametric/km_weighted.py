"""Meira-Machado's Kaplan-Meier-weighted transition probabilities, without a Markov assumption.

The illness-death, progressive and bivariate estimators are one rule: a visit whose end was seen
stands for 1 / G(end-) visits, G being the Kaplan-Meier curve of censoring.
"""

from collections.abc import Iterator

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, ends
from curelib.base.errors import field_error
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve
from curelib.estimators.nonparametric.estimator import NonparametricEstimator, SubjectGroup
from curelib.estimators.nonparametric.sojourn_times import joint_distribution, sojourn_grids
from curelib.hazards.counting import followed_from_the_start, state_at
from curelib.hazards.product_limit import KaplanMeier
from curelib.hazards.risk_sets import RiskSets
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options

PROBABILITIES = CurveTableHeading(
    "transition_probabilities",
    "Transition probabilities (Kaplan-Meier weighted)",
    "The probability of being in state `to` at each time, having been in `from` at the landmark. "
    "Bootstrap the fit for intervals. Landmark Aalen-Johansen needs no Markov assumption either, "
    "and does not need follow-up to last until everyone has died.",
)


class KaplanMeierWeighted(NonparametricEstimator):
    """The `km_weighted` method, for any progressive model with one absorbing state."""

    honours_sampling = True

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        absorbing = set(range(len(self.graph.states))) - set(self.destinations)
        needs = {
            "a model in which no state can be entered twice": not any(
                transition.source in self.destinations.get(transition.target, ())
                for transition in self.graph.transitions
            ),
            "a model with exactly one absorbing state": len(absorbing) == 1,
            "everyone to be followed from time 0 in the initial state, without gaps": (
                followed_from_the_start(cohort.stays)
            ),
        }
        for need, met in needs.items():
            if not met:
                raise field_error(
                    "method", f"km_weighted needs {need}. Use landmark_aalen_johansen instead."
                )
        self._absorbing = absorbing.pop()
        self._grids = sojourn_grids(cohort.stays, self.graph, options.times)

    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        stays = group.stays
        visit_weights = self._visit_weights(stays, weights)
        landmark_state = state_at(stays, self.landmark, self.cohort.size)
        # If a visit is split into rows, only its last row has a weight.
        later = (visit_weights > 0) & (stays.exit > self.landmark)
        for source, targets in self.destinations.items():
            from_source = later & (landmark_state[stays.subject] == source)
            mass = np.zeros((len(self.graph.states), len(group.times)))
            for target in targets:
                rows = from_source & (stays.state == target)
                mass[target] = _weight_in_state(group.instants, stays, rows, visit_weights)
            if source == 0:
                initial = _first_exit(stays, weights)
                mass[0], total = (
                    initial.at(group.instants),
                    initial.at(self.landmark),
                )
            else:
                total = visit_weights[from_source & (stays.state == source)].sum()
            occupied = weights[landmark_state == source].any()
            estimate = self._shares(mass, float(total) if occupied else 0.0, source)
            for target in targets:
                labels = self.labels(group, source, target)
                yield EstimatedCurve(PROBABILITIES, labels, group.times, estimate[target])
        for grid in self._grids:
            labels = self.labels(group, grid.state)
            yield from joint_distribution(grid, stays, weights, visit_weights, labels)

    def notices(self) -> Iterator[Notice]:
        yield from super().notices()
        yield from self.empty_state_notices(self.empty_at_landmark(), "at")
        weights = self.cohort.weights
        unabsorbed = max(
            self._overall_survival(group.stays, weights).survival[-1] for group in self.groups
        )
        if unabsorbed > 0:
            last = self.graph.states[self._absorbing]
            yield Notice(
                code="biased_estimator",
                message=f"An estimated {unabsorbed:.0%} of the subjects"
                f"{' in one group' if len(self.groups) > 1 else ''} have not reached {last} when "
                "follow-up ends, as is bound to happen if some are cured. Kaplan-Meier weights "
                f"leave them out, so the probability of {last} is too high and that of the "
                'intermediate states too low. Use "method": "landmark_aalen_johansen".',
            )

    def _overall_survival(self, stays: Stays, weights: Floats) -> KaplanMeier:
        last = ends(stays.subject)
        ended = stays.to[last] == self._absorbing
        return KaplanMeier.of(stays.exit[last], ended, weights[stays.subject[last]])

    def _visit_weights(self, stays: Stays, weights: Floats) -> Floats:
        """The share of the cohort that each row stands for; 0 unless it ends in a transition."""
        visit_weights = weights[stays.subject] * (stays.to != CENSORED)
        uncensored = self._overall_survival(stays, weights).of_censoring().just_before(stays.exit)
        size = weights[stays.subject[ends(stays.subject)]].sum()
        shares: Floats = np.divide(
            visit_weights, size * uncensored, out=visit_weights, where=visit_weights > 0
        )
        return shares

    def _shares(self, mass: Floats, total: float, source: int) -> Floats:
        """Divide `mass` by `total`, scaling down the later states where the sum would pass 1."""
        if total == 0:
            return np.full(mass.shape, np.nan)
        shares = mass / total
        staying = np.minimum(shares[source], 1.0)
        shares[source] = 0
        moved = shares.sum(axis=0)
        shares *= np.divide(1 - staying, moved, out=np.ones_like(moved), where=moved > 1 - staying)
        shares[source] = staying
        shares[self._absorbing] = np.maximum(1 - shares.sum(axis=0), 0)
        return shares


def _first_exit(stays: Stays, weights: Floats) -> KaplanMeier:
    rows: Ints = np.flatnonzero(stays.state == 0)
    rows = rows[ends(stays.subject[rows])]
    moved = stays.to[rows] != CENSORED
    return KaplanMeier.of(stays.exit[rows], moved, weights[stays.subject[rows]])


def _weight_in_state(times: Floats, stays: Stays, rows: Bools, weight: Floats) -> Floats:
    """For each time, the weight of the chosen visits with arrival <= time < exit."""
    first, last = (np.searchsorted(times, edge[rows]) for edge in (stays.arrival, stays.exit))
    return RiskSets(first, last, len(times)).sums(weight[rows])
