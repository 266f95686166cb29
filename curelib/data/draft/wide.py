"""Drafts for tables with one row for each subject, and a time for each event."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from curelib.base.arrays import Bools, Floats
from curelib.base.listing import listing
from curelib.data.draft import names
from curelib.data.draft.codings import Coding, binary_coding
from curelib.data.draft.pairs import PairFinder, time_candidates
from curelib.data.draft.table import (
    INITIAL,
    Draft,
    DraftTable,
    Layout,
    model_of,
    origin_of,
    state_name,
)
from curelib.data.sheet import words_of

_MOST_EVENTS = 20
_MOST_UNKNOWN = 0.2  # the share of subjects that a secondary event may cost
_STATE_NAMES = {
    "death": "Death",
    "cause_specific": "Death",
    "relapse": "Relapse",
    "composite": "Progression",
}
_PLAIN_WORDS = r"dead|death|died|relapse|recur(rence)?|progression|metastasis"


@dataclass(frozen=True)
class EventGuess:
    """An event's columns, with its time and status for each subject."""

    state: str
    endpoint: names.Endpoint | None
    keys: Draft  # its entry in `data.events`
    time: Floats
    seen: Bools
    unknown: Bools
    note: str

    @property
    def columns(self) -> list[str]:
        return [self.keys[key] for key in ("time", "status") if key in self.keys]


def wide_layouts(table: DraftTable) -> Iterator[Layout]:
    finder = PairFinder(table)
    events = [
        paired_event(table, time, status, is_guess=(time, status) in finder.guessed)
        for time, status in finder.find()
    ]
    events += _events_without_status(table, events)
    yield from layouts_of(table, events)


def paired_event(
    table: DraftTable, time: str, status: Coding, is_guess: bool = False
) -> EventGuess:
    table.treat_as_missing(status.column, status.unknown)
    table.discard_impossible_times(time)
    status = status.checked_against(table, time)
    time_name, status_name = table.described(time), table.described(status.column)
    levels = " ".join(own.label or own.value for own in table.columns[status.column].levels)
    endpoint = names.endpoint(status_name) or names.endpoint(time_name) or names.endpoint(levels)
    stem = names.stem(status_name) or ("" if names.is_last_contact(time) else names.stem(time_name))
    seen, times = status.happened(table), table.times(time)
    note = f"the time is {time!r}, and the event is {listing(status.event)} in {status.column!r}"
    if status.doubt:
        note += f". Confirm those codes: {status.doubt}"
    if is_guess:
        note += ". The names do not show that these columns belong together, so confirm it"
    unknown = ~status.is_known(table) | (seen & np.isnan(times))
    keys = {"time": time, **status.keys(table)}
    return EventGuess(name_for(stem, endpoint), endpoint, keys, times, seen, unknown, note)


def name_for(stem: str, endpoint: names.Endpoint | None) -> str:
    if endpoint in _STATE_NAMES and not re.fullmatch(_PLAIN_WORDS, stem):
        return _STATE_NAMES[endpoint]
    return state_name(f"Event {stem}" if len(stem) == 1 else stem)


def layouts_of(table: DraftTable, found: Sequence[EventGuess]) -> Iterator[Layout]:
    """A layout with all the usable events, then simpler ones in case the data refuse it."""
    events, notes = _usable(table, found)
    if not events or len(events) > _MOST_EVENTS:
        return
    main = [event for event in events if event.endpoint] or events[:2]
    for chosen in dict.fromkeys(
        tuple(own.state for own in each) for each in (events, main, events[:1])
    ):
        layout = _layout(table, [event for event in events if event.state in chosen])
        layout.notes += notes
        layout.outcomes |= {name for event in found for name in event.columns}
        yield layout


def _usable(table: DraftTable, found: Sequence[EventGuess]) -> tuple[list[EventGuess], list[str]]:
    """The events to model, with death first, and a note on each of the others."""
    rank = {"death": 0, "relapse": 1, "composite": 2, None: 3, "cause_specific": 4}
    kept: list[EventGuess] = []
    notes = []
    for event in sorted(found, key=lambda own: (rank[own.endpoint], not _is_ordinary(own))):
        if reason := _objection(table, event, kept):
            columns = listing([*event.columns, *event.keys.get("where", {}).values()])
            notes.append(f"The event in {columns} is not modelled: {reason}.")
        elif event.state in (own.state for own in kept):
            kept.append(replace(event, state=f"{event.state} {len(kept) + 1}"))
        else:
            kept.append(event)
    if len(kept) == 1 and kept[0].endpoint == "composite":
        return [replace(kept[0], state="Progression or death")], notes
    if len(kept) == 1 and re.fullmatch("Event .", kept[0].state):
        return [replace(kept[0], state="Event")], notes
    return kept, notes


def _is_ordinary(event: EventGuess) -> bool:
    return bool(event.unknown.mean() <= _MOST_UNKNOWN)


def _objection(table: DraftTable, event: EventGuess, kept: Sequence[EventGuess]) -> str:
    """Why an event cannot join those kept so far, or nothing if it can."""
    if not (event.seen & np.isfinite(event.time)).any():
        return "no subject has it with a time"
    if not kept:
        return ""
    endpoints = {own.endpoint for own in kept}
    if event.endpoint == "cause_specific" or (event.endpoint and event.endpoint in endpoints):
        return "it repeats another event"
    if event.endpoint == "composite" and "relapse" in endpoints:
        return "it combines relapse and death"
    is_trial_endpoint = any(words_of(name) == "paramcd" for name in event.keys.get("where", ()))
    is_side_event = is_trial_endpoint or re.search(names.COMPLICATION, event.state.casefold())
    if is_side_event and not event.endpoint and endpoints & {"relapse", "composite"}:
        return "a draft keeps to relapse and death"
    if not _is_ordinary(event):
        return f"it is unknown for {event.unknown.sum():,} subjects"
    if table.columns[event.keys["time"]].kind != table.columns[kept[0].keys["time"]].kind:
        return "dates and durations cannot be mixed"
    units = {names.unit(own.keys["time"]) for own in (event, kept[0])} - {None}
    return "its time is in another unit" if len(units) > 1 else ""


def _layout(table: DraftTable, events: Sequence[EventGuess]) -> Layout:
    data: Draft = {"format": "wide", "events": {event.state: event.keys for event in events}}
    notes = [f"{event.state}: {event.note}." for event in events]
    times = [event.keys["time"] for event in events]
    if last_contact := _last_contact(table, events):
        table.discard_impossible_times(last_contact)
        data["follow_up"] = last_contact
        notes.append(f"Without a death, follow-up ends at {last_contact!r}.")
    data |= origin_of(table, [*times, *filter(None, [last_contact])])
    endpoints = {event.endpoint: event.state for event in events}
    if {"composite", "death"} <= set(endpoints):
        data["same_time"] = "skip"
        notes.append(f"{endpoints['composite']} at the time of death counts as a death only.")
    states, transitions = _observed_transitions(events)
    model = model_of([INITIAL, *states], transitions, data)
    is_relapse = ("relapse", "composite") if "death" in endpoints else ("relapse",)
    relapses = [event.state for event in events if event.endpoint in is_relapse]
    data["events"] = {key: own for key, own in data["events"].items() if key in model["states"]}
    return Layout(model, notes, relapses=[own for own in relapses if own in model["states"]])


def _last_contact(table: DraftTable, events: Sequence[EventGuess]) -> str | None:
    """A column for the end of follow-up, unless the main event's time gives it for everyone."""
    main, used = events[0], {event.keys["time"] for event in events}
    is_censored = ~main.seen & ~main.unknown
    if "where" in main.keys or np.isnan(main.time[is_censored]).sum() <= is_censored.sum() / 20:
        return None
    kind = table.columns[main.keys["time"]].kind
    candidates = [
        table.columns[name]
        for name in time_candidates(table)
        if name not in used and table.columns[name].kind == kind and _is_end_of_follow_up(name)
    ]
    return min(candidates, key=lambda own: own.missing).name if candidates else None


def _is_end_of_follow_up(name: str) -> bool:
    words = words_of(name)
    is_named = names.is_last_contact(name) or re.search(r"^end\b|censor", words)
    return bool(is_named) and not re.search(r"\bage\b|^year of", words)


def _observed_transitions(events: Sequence[EventGuess]) -> tuple[list[str], set[tuple[str, str]]]:
    """The states in their usual order, and the transitions that some subject's events follow."""
    usable = ~np.any([event.unknown for event in events], axis=0)
    times = np.array(
        [np.where(own.seen & (own.time >= 0), own.time, np.inf)[usable] for own in events]
    )
    is_death = np.array([event.endpoint == "death" for event in events])
    death_time = times[is_death].min(axis=0, initial=np.inf)
    for event, own in zip(events, times, strict=True):
        own[own > death_time] = np.inf
        if event.endpoint == "composite":
            own[own == death_time] = np.inf
        ties = (times == own) & np.isfinite(own) & ~is_death[:, None]
        if event.endpoint != "death" and (ties.sum(axis=0) > 1)[np.isfinite(own)].all():
            combined = own.copy()  # a state such as "both", which replaces the second of two events
            times[ties], own[:] = np.inf, combined
    # States are ordered by how late they come in a subject's history, which also settles ties.
    place, seen = times.argsort(axis=0).argsort(axis=0), np.isfinite(times)
    lateness = (place * seen).sum(axis=1) / seen.sum(axis=1).clip(min=1)
    order = np.lexsort((lateness, is_death))
    states = np.array([events[position].state for position in order], dtype=object)
    paths = np.argsort(times[order], axis=0, kind="stable")
    paths[~np.isfinite(np.sort(times, axis=0))] = -1
    distinct = np.unique(paths, axis=1).T
    return list(states), {
        pair for path in distinct for pair in pairwise([INITIAL, *states[path[path >= 0]]])
    }


def _events_without_status(table: DraftTable, paired: Sequence[EventGuess]) -> list[EventGuess]:
    """A date that some subjects lack marks an event, and so does a time that many lack."""
    used, events = {name for event in paired for name in event.columns}, []
    for name in time_candidates(table):
        column, described = table.columns[name], table.described(name)
        endpoint = names.endpoint(described)
        if column.kind == "date":
            is_care = not endpoint and re.search(names.CARE, words_of(described))
            is_event = column.missing > (0 if endpoint else table.rows / 10) and not is_care
        else:
            is_named = re.search("^time|time$", words_of(name)) or (
                endpoint and names.is_time(name)
            )
            is_event = bool(is_named) and column.missing > table.rows / 5
        if is_event and name not in used and not _is_end_of_follow_up(name):
            if column.kind == "number" and binary_coding(table, name):
                continue
            time = table.times(name)
            state = name_for(names.stem(described), endpoint)
            note = f"the event happened if {name!r} is filled in"
            seen, unknown = np.isfinite(time), np.zeros(table.rows, dtype=bool)
            events.append(EventGuess(state, endpoint, {"time": name}, time, seen, unknown, note))
    return events
