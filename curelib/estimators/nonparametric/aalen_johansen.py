"""Nelson-Aalen hazards and Aalen-Johansen probabilities, with Greenwood's and Aalen's errors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats, ends
from curelib.base.progress import ProgressCallback
from curelib.data.cohort import CENSORED
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve, cells
from curelib.estimators.nonparametric.estimator import NonparametricEstimator, SubjectGroup
from curelib.estimators.nonparametric.gray import gray_test
from curelib.estimators.nonparametric.robust_steps import robust_steps
from curelib.estimators.reporting import group_levels
from curelib.hazards.counting import CountingProcess, first_events, followed_from_the_start
from curelib.hazards.jackknife import hazard_variances
from curelib.hazards.product_integral import (
    HazardIncrements,
    TransitionProbabilities,
)
from curelib.result.document import (
    Baseline,
    Estimates,
    Hazard,
    LinearPredictor,
    Steps,
    Table,
    Uncertainty,
)
from curelib.result.parts import steps_of
from curelib.spec.design import Design
from curelib.spec.notices import Notice

_ERRORS = "Unless bootstrapped, se is of Greenwood's type; se_aalen is of Aalen's."
PROBABILITIES = CurveTableHeading(
    "transition_probabilities",
    "Transition probabilities (Aalen-Johansen)",
    "The probability of being in state `to` at each time, having been in `from` at the landmark. "
    "It assumes that the process is Markov.",
    errors=_ERRORS,
)
LENGTH_OF_STAY = CurveTableHeading(
    "length_of_stay",
    "Expected length of stay",
    "The mean time spent in state `to` between the landmark and each time, "
    "having been in `from` at the landmark.",
)
OCCUPANCY = CurveTableHeading(
    "occupancy",
    "State occupancy",
    "Where the subjects who are under observation at the landmark are at each time.",
    ("group", "state"),
    errors=_ERRORS,
)
INCIDENCE = CurveTableHeading(
    "cumulative_incidence",
    "Cumulative incidence",
    "The probability that the first event is `to`, and has happened by each time.",
    errors=_ERRORS,
)
HAZARDS = CurveTableHeading(
    "cumulative_hazard",
    "Cumulative hazards (Nelson-Aalen)",
    "From the landmark on.",
    errors=f"{_ERRORS} The interval is from se_aalen, or from the bootstrap.",
)


class AalenJohansen(NonparametricEstimator):
    """The `aalen_johansen` method."""

    honours_sampling = True

    def estimate(self, progress: ProgressCallback) -> Estimates:
        estimates = super().estimate(progress)
        tables = estimates.tables
        if self._has_competing_risks and len(self.groups) > 1:
            tables = [*tables, self._gray_table()]
        return estimates.model_copy(update={"tables": tables, **self._for_prediction()})

    def curves(
        self, group: SubjectGroup, weights: Floats, errors: bool
    ) -> Iterator[EstimatedCurve]:
        jumps = [counter.jumps(weights) for counter in group.counters]
        states = len(self.graph.states)
        mixture, mixture_covariance = self._starting_distribution(group, weights)
        starts = np.vstack([np.eye(states)[list(self.destinations)], mixture])
        covariance = np.zeros((len(starts), states, states))
        covariance[-1] = mixture_covariance
        sample = self.clustered(group.stays, errors)
        sampled_at = self._start_of_observation(group, weights) if sample else None
        probabilities = self.probabilities(
            group, jumps, starts, covariance if errors else None, sample, sampled_at
        )
        empty = self._never_occupied(group, weights)
        _set_to_nan(
            probabilities, [state in empty for state in self.destinations] + [not mixture.any()]
        )

        def curve(
            heading: CurveTableHeading,
            places: tuple[int, ...],
            source: TransitionProbabilities,
            row: int,
            column: int,
        ) -> EstimatedCurve:
            ceiling = group.instants - self.landmark if heading is LENGTH_OF_STAY else 1.0
            parts = (source.estimate, source.greenwood, source.aalen)
            estimate, greenwood, aalen = (part[:, row, column] for part in parts)
            labels = self.labels(group, *places)
            variances = greenwood, aalen if self.cohort.clusters is None else None
            return EstimatedCurve(heading, labels, group.times, estimate, *variances, ceiling)

        for state in range(states):
            yield curve(OCCUPANCY, (state,), probabilities, -1, state)
        if self._has_competing_risks:
            incidence = probabilities
            if len(self.destinations) > 1:
                leaving = [increments for increments in jumps if increments.source == 0]
                exact = covariance[:1] if errors else None
                incidence = self.probabilities(group, leaving, starts[:1], exact, sample)
                _set_to_nan(incidence, [0 in empty])
            for transition in self.graph.leaving(0):
                yield curve(INCIDENCE, (0, transition.target), incidence, 0, transition.target)
        for row, (source, targets) in enumerate(self.destinations.items()):
            for target in targets:
                yield curve(PROBABILITIES, (source, target), probabilities, row, target)
                yield curve(LENGTH_OF_STAY, (source, target), probabilities, row, states + target)
        hazards = [self._nelson_aalen(group, increments, errors) for increments in jumps]
        if sample:
            robust = hazard_variances(jumps, self.landmark, group.instants, sample, states)
            hazards = [
                replace(each, variance=own) for each, own in zip(hazards, robust.T, strict=True)
            ]
        yield from hazards

    def notices(self) -> Iterator[Notice]:
        yield from super().notices()
        empty = [
            (group, state)
            for group in self.groups
            for state in self._never_occupied(group, self.cohort.weights)
        ]
        yield from self.empty_state_notices(empty, "after")

    @cached_property
    def _has_competing_risks(self) -> bool:
        """Whether the initial state is left once and for all, so that there is a first event."""
        return all(transition.target != 0 for transition in self.graph.transitions)

    def _never_occupied(self, group: SubjectGroup, weights: Floats) -> list[int]:
        stays = group.stays
        later = (stays.exit > self.landmark) & (weights[stays.subject] > 0)
        counts = np.bincount(stays.state[later], minlength=len(self.graph.states))
        return [state for state in self.destinations if not counts[state]]

    def _starting_distribution(self, group: SubjectGroup, weights: Floats) -> tuple[Floats, Floats]:
        """The shares of the states at the start, and their multinomial covariance."""
        counts = group.state_counts(self._start_of_observation(group, weights), weights)
        size = counts.sum() or 1.0
        shares = counts / size
        return shares, (np.diag(shares) - np.outer(shares, shares)) / size

    def _start_of_observation(self, group: SubjectGroup, weights: Floats) -> float:
        """The time at which the shares of the states are taken: as a rule, the landmark.

        If everyone enters later, as on an age scale, it is just before the first event.
        """
        stays = group.stays
        events = stays.exit[(stays.to != CENSORED) & (stays.exit > self.landmark)]
        if len(events) and not group.state_counts(self.landmark, weights).any():
            return float(np.nextafter(events.min(), 0))
        return self.landmark

    def _nelson_aalen(
        self, group: SubjectGroup, jumps: HazardIncrements, errors: bool
    ) -> EstimatedCurve:
        first = np.searchsorted(jumps.times, self.landmark, "right")
        count = np.searchsorted(jumps.times[first:], group.instants, "right")
        hazard = jumps.events / jumps.at_risk
        aalen = hazard / jumps.at_risk if errors else np.full(len(hazard), np.nan)
        estimate, greenwood, aalen = (
            np.append(0.0, terms[first:].cumsum())[count]
            for terms in (hazard, aalen * (1 - hazard), aalen)
        )
        labels = self.labels(group, jumps.source, jumps.target)
        variances = greenwood, aalen if self.cohort.clusters is None else None
        return EstimatedCurve(HAZARDS, labels, group.times, estimate, *variances, ceiling=None)

    def _gray_table(self) -> Table:
        assert self.options.group is not None
        stays = first_events(self.cohort.stays)
        rows = []
        note = f"Tests whether the incidence of each cause differs by {self.options.group}."
        if self.cohort.clusters is not None:
            note = (
                "Not done: Gray's test does not hold with weights or clusters. Use the method "
                f"fine_gray with {self.options.group} in the formula, whose Wald test is robust."
            )
        elif followed_from_the_start(stays):
            last = np.flatnonzero(ends(stays.subject) & (stays.exit > self.landmark))
            level = group_levels(self.cohort, self.options.group)[1][stays.subject[last]]
            for transition in self.graph.leaving(0) if len(last) else ():
                test = gray_test(stays.exit[last], stays.to[last], level, transition.target)
                [[statistic, p]] = cells(np.array([test.statistic]), np.array([test.p]))
                names = self.graph.states[0], self.graph.states[transition.target]
                rows.append([*names, statistic, test.df, p])
        else:
            note = (
                "Not done: Gray's test does not hold with delayed entry or gaps in follow-up. "
                "Compare the groups' hazards with a Cox model instead."
            )
        columns = ["from", "to", "statistic", "df", "p"]
        return Table(name="gray_test", title="Gray's test", columns=columns, rows=rows, note=note)

    def _for_prediction(self) -> dict[str, object]:
        """Each group's Nelson-Aalen steps, as Cox baselines without covariates."""
        fitted = [
            (group, counter)
            for group in self.groups
            for counter in group.counters
            if counter.has_events
        ]
        steps, uncertainty = self._steps(fitted)
        no_covariates = LinearPredictor(design=0, coefficients=[], centre=[])
        hazards, baselines = [], []
        for number, (group, counter) in enumerate(fitted):
            name = counter.transition.name
            hazards.append(
                Hazard(
                    transition=name,
                    cured=False,
                    group=group.label,
                    baseline=number,
                    predictor=no_covariates,
                )
            )
            label = name if group.label is None else f"{name}|{group.label}"
            baselines.append(Baseline(name=label, family="cox", steps=steps[number]))
        return {
            "designs": [Design()],
            "hazards": hazards,
            "baselines": baselines,
            "uncertainty": None if self.options.variance == "none" else uncertainty,
        }

    def _steps(
        self, fitted: list[tuple[SubjectGroup, CountingProcess]]
    ) -> tuple[list[Steps], Uncertainty]:
        if self.cohort.clusters is not None:
            hazards = [(group.stays, counter.transition) for group, counter in fitted]
            steps, covariance = robust_steps(hazards, self.cohort)
            return steps, Uncertainty(method="sandwich", covariance=covariance.tolist())
        # Without bins, a prediction takes its uncertainty from the counts of events.
        all_jumps = (counter.jumps(self.cohort.weights) for _, counter in fitted)
        steps = [
            steps_of(each.times, each.events / each.at_risk, each.events) for each in all_jumps
        ]
        unbinned = [each.model_copy(update={"bins": []}) for each in steps]
        return unbinned, Uncertainty(method="information", covariance=[])


def _set_to_nan(curves: TransitionProbabilities, rows: Sequence[bool]) -> None:
    for part in (curves.estimate, curves.greenwood, curves.aalen):
        part[:, np.array(rows)] = np.nan
