"""One row for each stay in a state, or mstate's long rows: one for each way out of a stay."""

from dataclasses import replace

import numpy as np

from curelib.base.arrays import Bools, Ints, latest, previous, select, starts
from curelib.base.listing import counted
from curelib.data import coded
from curelib.data.cells import Cells
from curelib.data.cohort import CENSORED, Stays
from curelib.data.fields import Fields
from curelib.data.histories import UNTIMED_ADVICE, Histories, count_by_state
from curelib.data.statuses import read_status
from curelib.data.subjects import Subjects, one_row_each, several_rows_each
from curelib.data.times import read_times
from curelib.spec.graph import Graph


def read_stays(fields: Fields, graph: Graph) -> Histories:
    spec = fields.spec
    if _needs_no_source_column(fields, graph):
        has_id = spec.id or fields.sheet.positions("id")
        subjects = several_rows_each(fields) if has_id else one_row_each(fields)
        state = np.zeros(fields.size, dtype=np.intp)
        meanings = coded.declared_meanings(spec.codes or {}, graph)
    else:
        subjects = several_rows_each(fields)
        source = fields.column("data.from", spec.source or "from")
        state, meanings = coded.occupied(fields, graph, source)
    target = fields.column("data.to", spec.target or "to")
    # Without `from`, this column is a status, and an empty status is unknown rather than censored.
    empty = () if _needs_no_source_column(fields, graph) else ("",)
    meanings = coded.with_censoring(meanings, spec.censored, (*empty, *coded.USUAL_CENSORED))
    to = coded.states(fields, target, meanings, f"{coded.DECLARE_STATES}, and `data.censored`")
    to = np.where(to == state, CENSORED, to)
    rows = _rows(
        fields, graph, subjects, state, to, target, spec.entry or "entry", spec.exit or "exit"
    )
    return _link(fields, graph, subjects, rows, to)


def _needs_no_source_column(fields: Fields, graph: Graph) -> bool:
    """Start-stop data have no `from` column, since only the initial state has a way out."""
    has_column = fields.spec.source or fields.sheet.positions("from")
    return not has_column and not graph.has_way_out()[1:].any()


def read_long(fields: Fields, graph: Graph) -> Histories:
    spec = fields.spec
    subjects = several_rows_each(fields)
    state, meanings = coded.occupied(
        fields, graph, fields.column("data.from", spec.source or "from")
    )
    target = fields.column("data.to", spec.target or "to")
    offered = coded.states(fields, target, meanings, coded.DECLARE_STATES)
    taken = read_status(fields, fields.column("data.status", spec.status or "status"), None)
    entry = spec.entry or ("Tstart" if fields.sheet.positions("Tstart") else "entry")
    exit = spec.exit or ("Tstop" if fields.sheet.positions("Tstop") else "exit")
    to = np.where(taken, offered, CENSORED)
    rows = _rows(fields, graph, subjects, state, to, target, entry, exit)
    stays, stay_row = _collapse(fields, graph, rows, offered)
    stays = select(stays, ~subjects.with_any(fields.flawed)[stays.subject])
    return replace(_link(fields, graph, subjects, stays, to), stay_row=stay_row)


def _rows(
    fields: Fields,
    graph: Graph,
    subjects: Subjects,
    state: Ints,
    to: Ints,
    target: Cells,
    entry_name: str,
    exit_name: str,
) -> Stays:
    """Each row as a stay, for the subjects whose rows all make sense on their own."""
    entry_column = fields.column("data.entry", entry_name)
    exit_column = fields.column("data.exit", exit_name)
    entry, exit = read_times(fields, {"entry": entry_column, "exit": exit_column}).values()
    fields.unknown_outcome(~exit_column.present & (to >= 0), exit_column, UNTIMED_ADVICE)
    fields.require_outcome(entry_column, "time")
    fields.require_outcome(exit_column, "time")
    fields.reject(
        exit < entry,
        exit_column,
        lambda row: (
            f"the stay ends at {exit[row]:g}, before its start at {entry[row]:g}. Correct it."
        ),
    )
    is_transition = graph.direct_moves()
    fields.reject(
        (state >= 0) & (to >= 0) & ~is_transition[state, to],
        target,
        lambda row: (
            f"an impossible transition: the model has no {graph.move_name(state[row], to[row])}. "
            "Add that transition, or correct the row."
        ),
    )
    fields.reject(
        (state >= 0) & (to == CENSORED) & ~graph.has_way_out()[state],
        None,
        lambda row: f"the stay is in {graph.states[state[row]]}, which has no way out. Remove it.",
    )
    rows = Stays(subjects.of_row, state, to, entry, exit, entry, np.arange(fields.size))
    return select(rows, subjects.sound_rows(fields))


def _collapse(fields: Fields, graph: Graph, rows: Stays, offered: Ints) -> tuple[Stays, Ints]:
    """Merge the long rows of each stay. Also returns, for each sheet row, its stay's first row."""
    keys = (rows.subject, rows.entry, rows.exit, rows.state, offered[rows.record])
    rows = select(rows, np.lexsort(keys[::-1]))
    offered = offered[rows.record]
    is_first = starts(rows.subject, rows.entry, rows.exit, rows.state)
    stay = np.cumsum(is_first) - 1
    stay_row = np.arange(fields.size)
    stay_row[rows.record] = rows.record[is_first][stay]
    fields.reject(
        rows.record[~starts(stay, offered)],
        None,
        "it is a duplicate of another row for the same stay and transition. Remove one.",
    )
    taken = rows.to != CENSORED
    fields.reject(
        rows.record[taken & (np.bincount(stay, weights=taken)[stay] > 1)],
        None,
        "its stay has status 1 on several transitions. Keep the one that happened.",
    )
    stays = select(rows, np.flatnonzero(is_first))
    stays.to[stay[taken]] = rows.to[taken]
    _warn_of_partial_risk(fields, graph, rows.state, offered, stays)
    return stays, stay_row


def _warn_of_partial_risk(
    fields: Fields, graph: Graph, state: Ints, offered: Ints, stays: Stays
) -> None:
    size = len(graph.states)
    rows = np.bincount(state * size + offered, minlength=size**2).reshape(size, size)
    in_state = count_by_state(stays.state, graph)
    partial = [
        transition.name
        for transition in graph.transitions
        if 0 < rows[transition.source, transition.target] < in_state[transition.source]
    ]
    if partial:
        fields.warn(
            "long_rows_missing",
            f"Some stays have no row for {', '.join(partial)}. Every stay counts as at risk of "
            "every way out of its state; check that no rows were filtered out.",
        )


def _link(
    fields: Fields, graph: Graph, subjects: Subjects, stays: Stays, to_by_row: Ints
) -> Histories:
    """Put each subject's stays in order, check that they join up, and set each arrival time."""
    stays = select(stays, _in_time_order(stays, graph))
    follows = ~starts(stays.subject)
    left_in = previous(np.where(stays.to == CENSORED, stays.state, stays.to))
    after_gap = follows & (stays.entry > previous(stays.exit))
    _check_joins(fields, graph, stays, follows, left_in, after_gap)
    if gaps := int(after_gap.sum()):
        fields.warn(
            "gaps_between_stays",
            f"{counted(gaps, 'stay')} began later than the subject's previous stay ended. The "
            "subject is not at risk in between; if follow-up was unbroken, correct the times.",
        )
    as_expected = follows & (stays.state == left_in)
    same_visit = as_expected & (previous(stays.to) == CENSORED)
    arrival = np.where(as_expected, previous(stays.exit), stays.entry)
    arrival[~follows & (stays.state == 0)] = 0.0  # delayed entry into the initial state
    stays = replace(stays, arrival=arrival[latest(~same_visit)])
    left_out = count_by_state(to_by_row[subjects.rows_left_out(fields)], graph)
    events_read = count_by_state(stays.to, graph) + left_out
    return Histories(subjects, stays, events_read, gaps=gaps, events_left_out=left_out)


def _in_time_order(stays: Stays, graph: Graph) -> Ints:
    """Stays of length zero at one time go in the order in which they lead to each other."""
    keys = (stays.exit, stays.entry, stays.subject)
    order = np.lexsort(keys)
    instant = (stays.entry == stays.exit)[order]
    if not (instant & previous(instant)).any():
        return order
    arrived_in = np.where(stays.to == CENSORED, stays.state, stays.to)[order][latest(~instant)]
    rank = np.where(stays.state[order] == arrived_in, -1, graph.precedence()[stays.state[order]])
    return order[np.lexsort((rank, stays.to[order] == CENSORED, *(key[order] for key in keys)))]


def _check_joins(
    fields: Fields, graph: Graph, stays: Stays, follows: Bools, left_in: Ints, after_gap: Bools
) -> None:
    position = np.zeros(fields.size, dtype=np.intp)
    position[stays.record] = np.arange(len(stays))

    def overlap(row: int) -> str:
        at = position[row]
        return (
            f"the stay starts at {stays.entry[at]:g} and overlaps that of row "
            f"{fields.number(stays.record[at - 1])}, which ends at {stays.exit[at - 1]:g}. "
            "Correct the times, or remove a duplicate row."
        )

    def jump(row: int) -> str:
        at = position[row]
        return (
            f"an impossible transition: the stay is in {graph.states[stays.state[at]]}, but row "
            f"{fields.number(stays.record[at - 1])} leaves the subject in "
            f"{graph.states[left_in[at]]}. Correct the states, or add the stay in between."
        )

    overlaps = follows & (stays.entry < previous(stays.exit))
    fits = np.where(after_gap, graph.reachable()[left_in, stays.state], left_in == stays.state)
    fields.reject(stays.record[overlaps], None, overlap)
    fields.reject(stays.record[follows & ~overlaps & ~fits], None, jump)
