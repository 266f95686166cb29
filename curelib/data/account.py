"""Counts kept while a cohort is made, and the report that reconciles them."""

import numpy as np

from curelib.base.arrays import Ints
from curelib.data.cohort import Stays, UntimedEvents
from curelib.data.fields import Fields
from curelib.data.histories import Histories, count_by_state
from curelib.data.report import (
    DataReport,
    EventCounts,
    SamplingReport,
    SubjectCounts,
    TransitionCount,
)
from curelib.spec.graph import Graph


class Tally:
    """Counts of what each step of loading changed. The arrays count events, by state."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.subject_left_out, self.skipped, self.after_censoring = np.zeros(
            (3, len(graph.states)), dtype=np.intp
        )
        self.events_outside_period = np.zeros(len(graph.states), dtype=np.intp)
        self.outside_period = 0
        self.missing_values: dict[str, int] = {}
        self.missing_covariates = 0
        self.missing_outcomes = 0
        self.no_follow_up = 0
        self.zero_weight = 0
        self.sampling: SamplingReport | None = None
        self.zero_length_stays = 0
        self.shifted_events = 0
        self.unequal_follow_up = 0

    def events(self, stays: Stays, untimed: UntimedEvents | None = None) -> Ints:
        timed = count_by_state(stays.to[stays.to != stays.state], self.graph)
        return timed + count_by_state(untimed.to, self.graph) if untimed else timed

    def report(
        self,
        fields: Fields,
        histories: Histories,
        stays: Stays,
        untimed: UntimedEvents | None,
        subjects_used: int,
    ) -> DataReport:
        sheet = fields.sheet
        return DataReport(
            sha256=sheet.sha256,
            reading=sheet.reading.model_copy(update={"date_order": fields.date_order}),
            rows=fields.size,
            subjects=SubjectCounts(
                read=len(histories.subjects),
                used=subjects_used,
                missing_covariates=self.missing_covariates,
                missing_outcomes=self.missing_outcomes,
                no_follow_up=self.no_follow_up,
                outside_period=self.outside_period,
                zero_weight=self.zero_weight,
            ),
            events=self._event_counts(histories, self.events(stays, untimed)),
            transitions=self._transition_counts(stays, untimed),
            stays=len(stays),
            missing_values=self.missing_values,
            zero_length_stays=self.zero_length_stays,
            shifted_events=self.shifted_events,
            unequal_follow_up=self.unequal_follow_up,
            untimed_events=len(untimed.to) if untimed else 0,
            gaps=histories.gaps,
            sampling=self.sampling,
        )

    def _event_counts(self, histories: Histories, used: Ints) -> list[EventCounts]:
        return [
            EventCounts(
                state=self.graph.states[state],
                read=histories.events_read[state],
                used=used[state],
                subject_left_out=self.subject_left_out[state],
                skipped=self.skipped[state],
                after_censoring=self.after_censoring[state],
                outside_period=self.events_outside_period[state],
                off_path=0 if histories.off_path is None else histories.off_path[state],
            )
            for state in sorted({transition.target for transition in self.graph.transitions})
        ]

    def _transition_counts(
        self, stays: Stays, untimed: UntimedEvents | None
    ) -> list[TransitionCount]:
        size = len(self.graph.states)
        pairs = stays.state * (size + 1) + stays.to + 1  # censoring gets the first column
        table = np.bincount(pairs, minlength=size * (size + 1)).reshape(size, size + 1)
        if untimed:
            table[0, 1:] += count_by_state(untimed.to, self.graph)
        return [
            TransitionCount(
                name=transition.name,
                events=table[transition.source, transition.target + 1],
                at_risk=table[transition.source].sum(),
            )
            for transition in self.graph.transitions
        ]
