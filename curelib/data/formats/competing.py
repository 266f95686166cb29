"""One row for each subject, with the time and the cause of the first event."""

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.data import coded
from curelib.data.cohort import CENSORED, Stays, UntimedEvents
from curelib.data.fields import Fields
from curelib.data.histories import Histories, count_by_state
from curelib.data.subjects import one_row_each
from curelib.data.times import read_times
from curelib.spec.graph import Graph

BEFORE, AFTER = "data.missing_time_before", "data.missing_time_after"


def read(fields: Fields, graph: Graph) -> Histories:
    spec = fields.spec
    subjects = one_row_each(fields)
    to = _causes(fields, graph)
    names = {
        "data.time": spec.time or "time",
        BEFORE: spec.missing_time_before,
        AFTER: spec.missing_time_after,
    }
    columns = {key: fields.column(key, name) for key, name in names.items() if name}
    times = read_times(fields, columns)
    time_column = columns["data.time"]
    is_untimed = (to >= 0) & ~time_column.present
    fields.require_outcome(time_column, "time of censoring", to == CENSORED)
    if BEFORE in columns:
        fields.require_outcome(columns[BEFORE], "bound of an event with no time", is_untimed)
    else:
        fields.unknown_outcome(
            is_untimed,
            time_column,
            f"the event happened but has no time. Fill it in, or name in `{BEFORE}` the column "
            "with a time that it came before; the competing format then estimates it.",
        )
    rows = subjects.sound_rows(fields)
    rows = rows[np.argsort(subjects.of_row[rows])]
    timed, untimed_rows = rows[~is_untimed[rows]], rows[is_untimed[rows]]
    start, initial = np.zeros(len(timed)), np.zeros(len(timed), dtype=np.intp)
    exit = times["data.time"][timed]
    stays = Stays(subjects.of_row[timed], initial, to[timed], start, exit, start, timed)
    untimed = None
    if len(untimed_rows):
        after = np.nan_to_num(times.get(AFTER, np.zeros(fields.size))[untimed_rows])
        before = times[BEFORE][untimed_rows]
        untimed = UntimedEvents(subjects.of_row[untimed_rows], to[untimed_rows], after, before)
    return Histories(
        subjects,
        stays,
        count_by_state(to, graph),
        untimed=untimed,
        untimed_rows=untimed_rows,
        events_left_out=count_by_state(to[fields.left_out], graph),
    )


def check_candidates(
    fields: Fields, graph: Graph, stays: Stays, untimed: UntimedEvents, rows: Ints
) -> None:
    """Refuse an untimed event whose window holds no observed event of the same cause."""
    has_none = np.zeros(len(rows), dtype=bool)
    for cause in np.unique(untimed.to):
        observed, own = np.sort(stays.exit[stays.to == cause]), untimed.to == cause
        first, last = window(observed, untimed.after[own], untimed.before[own])
        has_none[own] = first >= last

    def description(row: int) -> str:
        at = np.flatnonzero(rows == row)[0]
        return (
            f"the time of {graph.states[untimed.to[at]]} is missing and has no candidate: no such "
            f"event was observed after {untimed.after[at]:g} and before {untimed.before[at]:g}. "
            "Give the subject a time, widen the bounds, or remove the row."
        )

    fields.reject(rows[has_none], None, description)


def window(times: Floats, after: Floats, before: Floats) -> tuple[Ints, Ints]:
    """The ends of the slice of sorted `times` that lies strictly between each pair of bounds."""
    return np.searchsorted(times, after, "right"), np.searchsorted(times, before, "left")


def _causes(fields: Fields, graph: Graph) -> Ints:
    spec = fields.spec
    meanings = [
        (code, state or CENSORED)  # still in the initial state means censored
        for code, state in coded.declared_meanings(spec.causes or {}, graph)[::-1]
    ]
    return coded.states(
        fields,
        fields.column("data.cause", spec.cause or "cause"),
        coded.with_censoring(meanings, spec.censored, coded.USUAL_CENSORED),
        'declare the codes in `data.causes`, as in {"Relapse": 1}, and `data.censored`',
    )
