"""Drafts for tables of stays, start-stop rows, visits, endpoints and competing causes."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from curelib.base.listing import listing
from curelib.data.coded import USUAL_CENSORED
from curelib.data.draft import names
from curelib.data.draft.codings import (
    Coding,
    binary_coding,
    cause_codings,
    cause_column,
    status_merit,
)
from curelib.data.draft.pairs import PairFinder, time_candidates
from curelib.data.draft.repeats import repeated_rows, varying_within_subjects
from curelib.data.draft.table import (
    INITIAL,
    Draft,
    DraftTable,
    Layout,
    as_code,
    model_of,
    origin_of,
    state_name,
)
from curelib.data.draft.wide import EventGuess, layouts_of, name_for, paired_event, wide_layouts
from curelib.data.sheet import words_of
from curelib.spec.codes import loosely

_ENTRY = r"t? ?(start|entry)( time| date)?|time ?1|t0|age ?entry|entry age"
_EXIT = r"t? ?(stop|exit|end)( time| date)?"
_MAIN_TIME = r"aval|stop|time.*|((f|fu|surv|survival|follow up) ?)?(time|days|months|years)"
_MOST_STATES = 50


def layouts(table: DraftTable) -> Iterator[Layout]:
    """Every layout that the table might have, from the most specific to the most general."""
    with_several_rows = (_stays, _panel, _start_stop, _endpoint_rows, repeated_rows)
    for recognise in (*with_several_rows, _competing, wide_layouts):
        is_recognised = False
        for layout in recognise(table):
            is_recognised = True
            yield layout
        if is_recognised and table.has_repeated_ids and recognise is not _panel:
            return  # a later layout would count each of a subject's rows as another subject


def _stays(table: DraftTable) -> Iterator[Layout]:
    patterns = {"from": "from( state)?", "to": "to( state)?", "entry": _ENTRY, "exit": _EXIT}
    found = {key: own for key, pattern in patterns.items() if (own := table.find(pattern))}
    if len(found) < 4 or max(found["from"].distinct, found["to"].distinct) > _MOST_STATES:
        return
    data = {"format": "stays"} | {key: column.name for key, column in found.items()}
    if status := table.find("status"):
        data |= {"format": "long", "status": status.name}
    data |= origin_of(table, [data["entry"], data["exit"]])
    sources, targets = table.values(data["from"]), table.values(data["to"])
    occupied, censored = set(sources) - {""}, {"", *map(loosely, USUAL_CENSORED)}
    absorbing = {state for state in set(targets) - occupied if loosely(state) not in censored}
    first = sources[int(np.argmin(np.nan_to_num(table.times(data["entry"]), nan=np.inf)))]
    states = sorted(occupied, key=lambda state: (not state.isdigit() and state != first, state))
    model = model_of(states + sorted(absorbing), zip(sources, targets, strict=True), data)
    note = f"Each row is a stay, from the state in {data['from']!r} to that in {data['to']!r}."
    yield Layout(model, [note], {"trans", data["from"], data["entry"]}, _relapses(model))


def _panel(table: DraftTable) -> Iterator[Layout]:
    state, time = table.find("state|stage"), table.find("(visit )?(time|date|days|months|years)")
    if not (table.id and table.has_repeated_ids and state and time):
        return
    if state.distinct > _MOST_STATES or (
        state.name.lower() == "stage" and PairFinder(table).find()
    ):
        return
    data = {"format": "panel", "time": time.name, "state": state.name}
    data |= origin_of(table, [time.name])
    ids, seen = table.cells(table.id.name).labels[0], np.array(table.values(state.name), object)
    order = np.lexsort((table.times(time.name), ids))
    order = order[seen[order] != ""]
    follows = ids[order][1:] == ids[order][:-1]
    transitions = zip(seen[order][:-1][follows], seen[order][1:][follows], strict=True)
    states = sorted(set(seen) - {""}, key=lambda name: (name != seen[order[0]], name))
    derived = {name for name in table.columns if words_of(name).startswith(words_of(state.name))}
    note = f"Each row is a visit at {time.name!r}, which found the state in {state.name!r}."
    yield Layout(model_of(states, transitions, data), [note], derived | {time.name})


def _start_stop(table: DraftTable) -> Iterator[Layout]:
    """Rows at risk from a start to a stop time, as in R's Surv(start, stop, event)."""
    entry = table.find(_ENTRY)
    if entry is None or entry.kind != "number" or (status := _main_status(table)) is None:
        return
    partner = (
        "age( ?exit)?|exit age" if "age" in words_of(entry.name) else "time ?2|t1?|futime|time"
    )
    exit = table.find(_EXIT) or table.find(partner)
    if exit is None or (table.times(entry.name) <= table.times(exit.name)).mean() < 0.99:
        return
    codings = _codings(table, status, exit.name)
    data = {"format": "stays", "entry": entry.name, "exit": exit.name, "to": status}
    note = f"Each row is at risk from {entry.name!r} to {exit.name!r}."
    layout = _first_event_layout(table, data, "codes", codings, note)
    layout.outcomes |= {entry.name, *filter(_is_endpoint_column, table.columns)}
    yield layout
    if table.has_repeated_ids:  # the event recurs, which a model of one event cannot hold
        yield from _first_rows(table, exit.name, codings, layout.outcomes)


def _endpoint_rows(table: DraftTable) -> Iterator[Layout]:
    """Several rows for each subject: one for each endpoint, or for each repeated measurement."""
    if not (table.id and table.has_repeated_ids):
        return
    if (status := _main_status(table)) is None or (time := _main_time(table)) is None:
        return
    codings = _codings(table, status, time)
    marker = table.find("paramcd") or table.find("param|etype|end ?point|(event|outcome) type")
    if marker and marker.levels and len(codings) == 1:
        (coding,) = codings.values()
        events = [_endpoint(table, time, coding, marker.name, own.value) for own in marker.levels]
        for layout in layouts_of(table, events):
            layout.outcomes |= varying_within_subjects(table)
            yield layout
    elif table.find("enum") or {time, status}.isdisjoint(varying_within_subjects(table)):
        yield from _first_rows(table, time, codings, set())


def _first_rows(
    table: DraftTable, time: str, codings: dict[str, Coding], outcomes: set[str]
) -> Iterator[Layout]:
    """Model each subject's first row, if some column's lowest value marks it."""
    assert table.id
    ids = table.cells(table.id.name).labels[0]
    for name in sorted(table.columns, key=lambda name: not _is_endpoint_column(name)):
        lowest = table.columns[name].minimum
        if not isinstance(lowest, float) or not lowest.is_integer():
            continue
        chosen = ids[table.cells(name).numbers == lowest]
        if len(chosen) == len(np.unique(chosen)) == table.id.distinct:
            events = []
            for state, coding in codings.items():
                others = tuple(own.event[0] for own in codings.values() if own is not coding)
                own = replace(coding, censored=coding.censored + others)
                event = _endpoint(table, time, own, name, str(int(lowest)))
                events.append(replace(event, state=state, endpoint=None))
            for layout in layouts_of(table, events):
                layout.notes.append("Only each subject's first row is used, up to the first event.")
                layout.outcomes |= outcomes | {name}
                yield layout
            return


def _endpoint(table: DraftTable, time: str, status: Coding, marker: str, value: str) -> EventGuess:
    """The event in the rows where `marker` has `value`, with one entry for each subject."""
    assert table.id
    event = paired_event(table, time, status)
    ids, subjects = table.cells(table.id.name).labels
    chosen = np.flatnonzero(np.array(table.values(marker), object) == value)
    row = np.full(len(subjects), -1)
    row[ids[chosen]] = chosen
    label = table.cells(marker).value_labels.get(value, value)
    endpoint = names.endpoint(label)
    return EventGuess(
        name_for(words_of(label), endpoint) if endpoint or label.isdigit() else state_name(label),
        endpoint,
        event.keys | {"where": {marker: as_code(value)}},
        np.where(row >= 0, event.time[row], np.nan),
        event.seen[row] & (row >= 0),
        event.unknown[row] | (row < 0),
        f"in the rows where {marker!r} is {value!r}, {event.note}",
    )


def _competing(table: DraftTable) -> Iterator[Layout]:
    cause, time = cause_column(table), _main_time(table)
    if cause is None or time is None:
        return
    table.discard_impossible_times(time)
    data = {"format": "competing", "time": time, "cause": cause} | origin_of(table, [time])
    if table.columns[time].missing and (bound := table.find("last (seen|contact)")):
        data["missing_time_before"] = bound.name
    note = f"The first event is at {time!r}."
    yield _first_event_layout(table, data, "causes", cause_codings(table, cause), note)


def _first_event_layout(
    table: DraftTable, data: Draft, key: str, codings: dict[str, Coding], note: str
) -> Layout:
    """A layout in which one column says which event, if any, ended the stay in the first state."""
    first = next(iter(codings.values()))
    table.treat_as_missing(first.column, first.unknown)
    data[key] = {state: list(map(as_code, own.event)) for state, own in codings.items()}
    notes = [note] + [
        f"{state}: the event is {listing(own.event)} in {own.column!r}."
        for state, own in codings.items()
    ]
    if first.censored:
        data["censored"] = list(map(as_code, first.censored))
    else:
        notes.append(
            f"No code in {first.column!r} means censored. If one does, set `data.censored`."
        )
    if first.doubt:
        notes.append(f"Confirm those codes: {first.doubt}.")
    model = model_of([INITIAL, *codings], [(INITIAL, state) for state in codings], data)
    return Layout(model, notes, relapses=_relapses(model))


def _main_status(table: DraftTable) -> str | None:
    flags = [name for name in table.columns if binary_coding(table, name)]
    best = max(flags, key=lambda name: status_merit(table, name), default=None)
    return cause_column(table) or (best if best and status_merit(table, best) >= 2 else None)


def _main_time(table: DraftTable) -> str | None:
    times = time_candidates(table)
    general = [own for own in times if re.fullmatch(_MAIN_TIME, words_of(own))]
    named = [own for own in times if names.is_time(own)]
    survival = [own for own in named if names.endpoint(own) == "death" or len(named) == 1]
    survival += filter(names.is_last_contact, times)
    complete = [own for own in survival if table.columns[own].missing <= table.rows / 20]
    return next(iter(general + complete), None)


def _codings(table: DraftTable, status: str, time: str) -> dict[str, Coding]:
    if coding := binary_coding(table, status):
        coding = coding.checked_against(table, time)
        return {name_for(names.stem(status), names.endpoint(status)): coding}
    return cause_codings(table, status)


def _is_endpoint_column(name: str) -> bool:
    return bool(re.fullmatch(names.ENDPOINT_COLUMN, words_of(name)))


def _relapses(model: Draft) -> list[str]:
    return [state for state in model["states"][1:] if names.endpoint(state) == "relapse"]
