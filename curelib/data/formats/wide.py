"""One row for each subject, with a time and a status for each state."""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, ends, previous, select
from curelib.data.cells import Cells
from curelib.data.cohort import CENSORED, Stays
from curelib.data.fields import Fields
from curelib.data.histories import UNTIMED_ADVICE, Histories
from curelib.data.statuses import read_status
from curelib.data.subjects import Subjects, one_row_each
from curelib.data.times import read_times
from curelib.spec.graph import Graph

_Step = tuple[Ints, Ints, Floats]  # the rows that take a step, their next states, and the times


@dataclass(frozen=True)
class _Event:
    """Entry into one state, by row of the sheet."""

    column: Cells
    time: Floats  # of the event or else of the end of its follow-up; NaN if neither is given
    seen: Bools


def read(fields: Fields, graph: Graph) -> Histories:
    subjects = one_row_each(fields)
    events, last_contact = _events(fields, graph)
    end = _end_of_follow_up(fields, graph, events, last_contact)
    rows = np.full(len(subjects), -1)
    sound = subjects.sound_rows(fields)
    rows[subjects.of_row[sound]] = sound
    stays, unused = _follow_paths(graph, subjects, rows[rows >= 0], events, end)
    events_read, off_path, left_out = np.zeros((3, len(graph.states)), dtype=np.intp)
    for state, event in events.items():
        unused[state] &= ~fields.left_out
        left_out[state] = (event.seen & fields.left_out).sum()
        events_read[state], off_path[state] = event.seen.sum(), unused[state].sum()
    if off_path.any():
        _check_off_path(fields, graph, stays, events, unused)
    watched_until = {
        state: np.where(short, event.time, np.inf)[rows]
        for state, event in events.items()
        if (short := ~event.seen & (event.time < end)).any()
    }
    return Histories(
        subjects, stays, events_read, off_path, watched_until, events_left_out=left_out
    )


def _events(fields: Fields, graph: Graph) -> tuple[dict[int, _Event], Floats]:
    spec = fields.spec
    declared = spec.events or {}
    keys = {name: f"data.events.{name}.time" for name in declared}
    names = {keys[name]: event.time for name, event in declared.items()}
    if spec.follow_up:
        names["data.follow_up"] = spec.follow_up
    columns = {key: fields.column(key, name) for key, name in names.items()}
    times = read_times(fields, columns)
    events = {}
    for name, event in declared.items():
        column = columns[keys[name]]
        seen = column.present
        if event.status:
            status = fields.column(f"data.events.{name}.status", event.status)
            seen = read_status(fields, status, event.status_codes)
            fields.unknown_outcome(seen & ~column.present, column, UNTIMED_ADVICE)
        events[graph.states.index(name)] = _Event(column, times[keys[name]], seen)
    return events, times.get("data.follow_up", np.full(fields.size, np.nan))


def _end_of_follow_up(
    fields: Fields, graph: Graph, events: dict[int, _Event], last_contact: Floats
) -> Floats:
    """Each row's last contact, if given and the subject is not absorbed; else the closing time."""
    absorbing = [event for state, event in events.items() if graph.is_absorbing(state)]
    closing = absorbing or list(events.values())
    end: Floats = np.fmax.reduce([event.time for event in closing])
    absorbed = np.any([event.seen for event in absorbing], axis=0)
    end = np.where(absorbed | np.isnan(last_contact), end, last_contact)
    fields.unknown_outcome(
        np.isnan(end) & ~fields.flawed,
        closing[-1].column,
        "the time is missing, so follow-up has no end. Give the time of last contact here, with "
        "a `status` column, or in a column named by `data.follow_up`.",
    )
    for state, event in events.items():
        _reject_after_end(fields, graph.states[state], event, end)
    return end


def _reject_after_end(fields: Fields, state: str, event: _Event, end: Floats) -> None:
    fields.reject(
        event.seen & (event.time > end),
        event.column,
        lambda row: (
            f"an impossible transition: {state} at time {event.time[row]:g} comes after the end "
            f"of follow-up or death at {end[row]:g}. Correct one of the two times."
        ),
    )


def _follow_paths(
    graph: Graph, subjects: Subjects, rows: Ints, events: dict[int, _Event], end: Floats
) -> tuple[Stays, dict[int, Bools]]:
    """Build the stays a transition at a time. Also returns each state's unused events, by row."""
    unused = {state: event.seen.copy() for state, event in events.items()}
    is_transition, is_open = graph.direct_moves(), np.append(graph.has_way_out(), False)
    in_order = sorted(events, key=graph.precedence().item)
    moving, state, entry = rows, np.zeros(len(rows), dtype=np.intp), np.zeros(len(rows))
    steps: list[_Step] = []
    while len(moving):
        to, exit = np.full(len(moving), CENSORED), np.full(len(moving), np.inf)
        for target in in_order:
            able = np.flatnonzero(unused[target][moving] & is_transition[:, target][state])
            time = events[target].time[moving[able]]
            sooner = (entry[able] <= time) & (time < exit[able])
            to[able[sooner]], exit[able[sooner]] = target, time[sooner]
        for target in in_order:
            unused[target][moving[to == target]] = False
        steps.append((moving, to, np.where(to == CENSORED, end[moving], exit)))
        goes_on = np.flatnonzero(is_open[to])
        moving, state, entry = moving[goes_on], to[goes_on], exit[goes_on]
    return _interleave(subjects, rows, steps), unused


def _interleave(subjects: Subjects, rows: Ints, steps: list[_Step]) -> Stays:
    """Arrange the steps by subject. Their positions are computed, which is quicker than a sort."""
    count, first = np.zeros((2, len(subjects.of_row)), dtype=np.intp)
    for moving, _, _ in steps:
        count[moving] += 1
    first[rows] = np.cumsum(count[rows]) - count[rows]
    record = np.repeat(rows, count[rows])
    to, exit = np.empty(len(record), dtype=np.intp), np.empty(len(record))
    for number, (moving, own_to, own_exit) in enumerate(steps):
        places = first[moving] + number
        to[places], exit[places] = own_to, own_exit
    state, entry = previous(to), previous(exit)
    state[first[rows]], entry[first[rows]] = 0, 0.0
    return Stays(subjects.of_row[record], state, to, entry, exit, entry, record)


def _check_off_path(
    fields: Fields, graph: Graph, stays: Stays, events: dict[int, _Event], unused: dict[int, Bools]
) -> None:
    """Refuse an event that the model makes impossible; warn of one that an earlier event ruled out.

    Neither applies to an event that a combined state stands for, as "both" does for the second
    of two events.
    """
    is_transition = graph.direct_moves()
    is_open = np.append(graph.has_way_out(), True)  # by `to`: not absorbing, or censored
    ends_open = _rows_with(fields, select(stays, ends(stays.subject) & is_open[stays.to]))
    ruled_out = {}
    for state, event in events.items():
        own = select(stays, unused[state][stays.record])
        time, leads_there = event.time[own.record], is_transition[own.state, state]
        combined = (own.exit == time) & (own.to != CENSORED) & is_open[own.to] & ~leads_there
        lost = _rows_with(fields, own) & ~_rows_with(fields, select(own, combined & is_open[state]))
        was_possible = _rows_with(fields, select(own, leads_there & (own.entry <= time)))
        impossible = lost & (~was_possible | (ends_open & ~is_open[state]))
        _reject_impossible(fields, graph, select(own, own.entry <= time), state, event, impossible)
        if count := np.count_nonzero(lost & ~impossible):
            ruled_out[graph.states[state]] = count
    if ruled_out:
        counts = ", ".join(f"{count} of {name}" for name, count in ruled_out.items())
        fields.warn(
            "events_off_path",
            f"Some events ({counts}) are not used, because the subject had moved to a state that "
            "does not lead to them. To use them, add the transitions.",
        )


def _rows_with(fields: Fields, stays: Stays) -> Bools:
    found = np.zeros(fields.size, dtype=bool)
    found[stays.record] = True
    return found


def _reject_impossible(
    fields: Fields, graph: Graph, earlier: Stays, state: int, event: _Event, rows: Bools
) -> None:
    def description(row: int) -> str:
        last = np.flatnonzero(earlier.record == row)[-1]
        has_left = earlier.to[last] != CENSORED and earlier.exit[last] < event.time[row]
        source = graph.states[earlier.to[last] if has_left else earlier.state[last]]
        return (
            f"an impossible transition: {graph.states[state]} at time {event.time[row]:g} finds "
            f"the subject in {source}, and the model has no {source}->{graph.states[state]}. "
            "Add that transition, or correct the row."
        )

    fields.reject(rows, event.column, description)
