"""What the estimators of curves without covariates share: groups, times, tables, bootstrap."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats, select, sums_by
from curelib.base.errors import field_error
from curelib.base.progress import Progress, ProgressCallback
from curelib.data.cohort import Cohort, Stays
from curelib.data.time_scale import TimeScale
from curelib.estimators.applicability import ignored_settings, require_exact_times
from curelib.estimators.base import Estimator, Replicate, transition_summaries
from curelib.estimators.curves import EstimatedCurve, curve_tables, curve_values
from curelib.estimators.reporting import as_in_data, group_levels, reporting_times
from curelib.hazards.counting import CountingProcess, observed_at
from curelib.hazards.jackknife import ClusteredStays, probability_variances
from curelib.hazards.product_integral import (
    HazardIncrements,
    TransitionProbabilities,
    product_integral,
)
from curelib.result.document import Estimates
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options


@dataclass(frozen=True)
class SubjectGroup:
    """Subjects who get their own curves.

    `times` are reported in the tables. `instants` are the same times, rounded to match the data.
    """

    label: str | None
    graph: Graph
    stays: Stays
    times: Floats
    instants: Floats

    @cached_property
    def counters(self) -> list[CountingProcess]:
        return [CountingProcess(self.stays, transition) for transition in self.graph.transitions]

    def state_counts(self, time: float, weights: Floats) -> Floats:
        """How many are under observation in each state just after `time`."""
        seen = observed_at(self.stays, time)
        row_weights = weights[self.stays.subject[seen]]
        return sums_by(self.stays.state[seen], row_weights, len(self.graph.states))


class NonparametricEstimator(Estimator):
    """An estimator of curves without covariates, whose subclass gives one group's curves.

    Curves start only from states that are not absorbing.
    """

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        require_exact_times(cohort, options.method)
        self.follow_up = float(cohort.stays.exit.max(initial=0.0))
        self.landmark = float(as_in_data(cohort.stays, np.array([options.landmark]))[0])
        self._time_text = TimeScale.of(model.data, self.follow_up).text_with_data_unit
        if self.landmark >= self.follow_up:
            end = self._time_text(self.follow_up).removeprefix("time ")
            raise field_error("landmark", f"no one is followed past {end}; choose an earlier time.")
        self.destinations: dict[int, list[int]] = {
            state: np.flatnonzero(reached).tolist()
            for state, reached in enumerate(self.graph.reachable())
            if not self.graph.is_absorbing(state)
        }
        self.groups = list(self._groups())

    @abstractmethod
    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        """Yield a group's curves, which must be the same ones in the same order for any weights."""

    def estimate(self, progress: ProgressCallback) -> Estimates:
        errors = self.options.variance != "none"
        curves = self._all_curves(self.cohort.weights, errors, progress)
        return Estimates(
            estimator=self.options.method,
            follow_up=self.follow_up,
            transitions=transition_summaries(self.cohort.stays, self.graph),
            tables=curve_tables(curves, robust=self.cohort.clusters is not None),
            warnings=list(self.notices()),
        )

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        # A result of an earlier release may lack a table.
        curves = self._all_curves(frequency, False, progress)
        return Replicate(curve_values(one for one in curves if estimates.table(one.heading.name)))

    def clustered(self, stays: Stays, errors: bool) -> ClusteredStays | None:
        """The stays with their weights and clusters, if robust errors are wanted."""
        if not errors or self.cohort.clusters is None:
            return None
        return ClusteredStays(stays, self.cohort.weights, self.cohort.clusters)

    def probabilities(
        self,
        group: SubjectGroup,
        jumps: list[HazardIncrements],
        starts: Floats,
        start_covariance: Floats | None,
        sample: ClusteredStays | None,
        sampled_at: float | None = None,
    ) -> TransitionProbabilities:
        """The product integral. Given a `sample`, robust variances replace Greenwood's."""
        if sample is None:
            return product_integral(jumps, starts, self.landmark, group.instants, start_covariance)
        found = product_integral(jumps, starts, self.landmark, group.instants)
        robust = probability_variances(
            jumps, starts, self.landmark, group.instants, sample, sampled_at
        )
        return replace(found, greenwood=robust)

    def notices(self) -> Iterator[Notice]:
        used = ["population"] if self.cohort.life_table else []
        yield from ignored_settings(self.model, self.options.method, used)
        ends = [group.stays.exit.max(initial=0.0) for group in self.groups]
        if any(group.instants[-1] > end for group, end in zip(self.groups, ends, strict=True)):
            yield Notice(
                code="past_follow_up",
                message=f"Follow-up ends at {self._time_text(min(ends))}"
                f"{' in one group' if len(ends) > 1 else ''}. At later times the curves repeat "
                "their last value, about which the data say nothing; ask for earlier times.",
            )

    def empty_state_notices(
        self, empty: list[tuple[SubjectGroup, int]], when: str
    ) -> Iterator[Notice]:
        """Explain the null curves that start from these states."""
        places = [
            self.graph.states[state] + (f" (group {group.label})" if group.label else "")
            for group, state in empty
        ]
        if places:
            yield Notice(
                code="empty_state",
                message=f"No one is observed in {', '.join(places[:10])}"
                f"{' and others' if places[10:] else ''} {when} the landmark, "
                f"{self._time_text(self.options.landmark)}, so the curves that start there are "
                "null. To get them, choose another `landmark`.",
            )

    def empty_at_landmark(self) -> list[tuple[SubjectGroup, int]]:
        weights = self.cohort.weights
        return [
            (group, int(state))
            for group in self.groups
            for state in np.flatnonzero(group.state_counts(self.landmark, weights) == 0)
            if state in self.destinations
        ]

    def labels(self, group: SubjectGroup, *states: int) -> tuple[str | None, ...]:
        return (group.label, *(self.graph.states[state] for state in states))

    def _all_curves(
        self, weights: Floats, errors: bool, progress: ProgressCallback
    ) -> Iterator[EstimatedCurve]:
        for done, group in enumerate(self.groups):
            progress(Progress("curves", done=done, total=len(self.groups)))
            yield from self.curves(group, weights, errors)

    def _groups(self) -> Iterator[SubjectGroup]:
        stays = self.cohort.stays
        stays_by_group: dict[str | None, Stays] = {None: stays}
        if self.options.group is not None:
            levels, level_of = group_levels(self.cohort, self.options.group)
            stays_by_group = {
                label: select(stays, level_of[stays.subject] == number)
                for number, label in enumerate(levels)
            }
        curves = len(stays_by_group) * sum(map(len, self.destinations.values()))
        times = reporting_times(
            stays, self.options, self.options.landmark, curves, self.cohort.time_scale
        )
        instants = as_in_data(stays, times)
        for label, group_stays in stays_by_group.items():
            if self.options.times:
                yield SubjectGroup(label, self.graph, group_stays, times, instants)
                continue
            # The default grid is common to the groups, as far as each is followed.
            end = group_stays.exit.max(initial=self.landmark)
            kept = instants < end
            grids = np.append(times[kept], end), np.append(instants[kept], end)
            yield SubjectGroup(label, self.graph, group_stays, *grids)
