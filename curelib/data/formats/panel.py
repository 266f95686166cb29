"""One row for each examination, with the state that it found."""

import numpy as np

from curelib.base.arrays import ends, join, previous, select, starts
from curelib.base.listing import counted
from curelib.data import coded
from curelib.data.cohort import CENSORED, Stays, Visits
from curelib.data.fields import Fields
from curelib.data.histories import UNTIMED_ADVICE, Histories, count_by_state
from curelib.data.subjects import several_rows_each
from curelib.data.times import read_times
from curelib.spec.graph import Graph


def read(fields: Fields, graph: Graph) -> Histories:
    spec = fields.spec
    subjects = several_rows_each(fields)
    state_column = fields.column("data.state", spec.state or "state")
    time_column = fields.column("data.time", spec.time or "time")
    state, _ = coded.occupied(fields, graph, state_column, required=False)
    is_missed = (state == coded.UNKNOWN) & ~state_column.present
    time = read_times(fields, {"time": time_column})["time"]
    is_exact = np.isin(state, list(spec.exactly_timed(graph)))
    fields.unknown_outcome(~time_column.present & is_exact, time_column, UNTIMED_ADVICE)
    fields.require_outcome(time_column, "time", ~is_missed)
    if missed := int(is_missed.sum()):
        fields.warn(
            "missed_visits",
            f"The state is missing at {counted(missed, 'visit')}. Each is passed over, so the "
            "interval runs from the visit before it to the visit after it.",
            severity="note",
        )
    rows = subjects.sound_rows(fields)
    rows = rows[~is_missed[rows]]
    rows = rows[np.lexsort((graph.precedence()[state[rows]], time[rows], subjects.of_row[rows]))]
    follows = ~starts(subjects.of_row[rows])
    first, second = previous(rows)[follows], rows[follows]
    earlier = np.zeros(fields.size, dtype=np.intp)
    earlier[second] = first
    is_repeat = (time[first] == time[second]) & (state[first] == state[second])
    fields.reject(
        second[is_repeat],
        time_column,
        lambda row: f"the visit is a duplicate of row {fields.number(earlier[row])}. Remove one.",
    )
    possible = graph.reachable() & graph.has_way_out()[:, None]
    fields.reject(
        second[~is_repeat & ~possible[state[first], state[second]]],
        state_column,
        lambda row: (
            f"an impossible transition: in the model, no visit in {graph.states[state[row]]} can "
            f"follow the one in {graph.states[state[earlier[row]]]} of row "
            f"{fields.number(earlier[row])}. Add a transition, or correct the row."
        ),
    )
    intervals = Stays(
        subjects.of_row[first],
        state[first],
        state[second],
        time[first],
        time[second],
        time[first],
        first,
    )
    changes = intervals.to[intervals.to != intervals.state]
    return Histories(subjects, intervals, count_by_state(changes, graph))


def visits_of(intervals: Stays) -> Visits:
    last = select(intervals, ends(intervals.subject))
    seen_last = np.where(last.to == CENSORED, last.state, last.to)
    visits = join(
        [
            Visits(intervals.subject, intervals.entry, intervals.state, intervals.record),
            Visits(last.subject, last.exit, seen_last, last.record),
        ]
    )
    return select(visits, np.argsort(visits.subject, kind="stable"))
