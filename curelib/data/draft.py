"""A first model document, guessed from a table's names and values, for the analyst to edit."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from curelib.base.arrays import Bools, Floats
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.data import coded
from curelib.data.cells import Cells
from curelib.data.dates import parse_dates
from curelib.data.profile import ColumnProfile, profile
from curelib.data.read import Source, read_table
from curelib.data.sheet import Sheet, bare_name
from curelib.spec.codes import loosely
from curelib.spec.data import as_codes
from curelib.spec.formula import ENTRY_TIME, quoted
from curelib.spec.reading import ReadSettings

Draft = dict[str, Any]
INITIAL = "Start"
_MOST_COVARIATES = 10
_MOST_LEVELS = 10
_ID = r"(.* )?(p?id|upn)|(pat|pt|patient|subject|subj|person|case|record) ?(id|nr|no|num|number)?"
_TIME_WORDS = "time|date|days|months|years|dt"
_STATUS_WORDS = "status|stat|censor|cens|event|ind|flag"
_LAST_CONTACT = r"(.* )?(last|follow ?up|fu|futime)( .*)?"
_DEATH = ("dead", "death", "died")
_VITAL_STATUS = "|".join([*_DEATH, "vital", "fu", ""])
_RELAPSE = r"(?i)relaps|recur|progress|metasta|^rel$"
_CENSORED = {loosely(code) for code in coded.USUAL_CENSORED}


class _Table:
    """Columns are claimed as they are given a role; the rest may be covariates."""

    def __init__(self, sheet: Sheet, settings: ReadSettings) -> None:
        self.sheet, self.settings = sheet, settings
        self.rows = len(sheet.frame)
        self.free = {column.name: column for column in profile(sheet, settings).columns}

    def find(self, pattern: str) -> ColumnProfile | None:
        named = (own for name, own in self.free.items() if re.fullmatch(pattern, bare_name(name)))
        return next(named, None)

    def claim(self, column: ColumnProfile) -> str:
        self.free.pop(column.name, None)
        return column.name

    def cells(self, name: str) -> Cells:
        return Cells.of(self.sheet, self.sheet.names.index(name), self.settings)

    def times(self, column: ColumnProfile) -> Floats:
        cells = self.cells(column.name)
        return (
            parse_dates([cells], self.settings).days[0] if column.kind == "date" else cells.numbers
        )

    def values(self, name: str) -> list[str]:
        codes, spellings = self.cells(name).labels
        return list(np.array([*spellings, ""], dtype=object)[codes])


@dataclass(frozen=True)
class _EventGuess:
    state: str
    columns: dict[str, str]
    time: Floats
    seen: Bools


def draft_model(
    source: Source | Sheet, settings: ReadSettings | None = None, *, limits: Limits = DEFAULT_LIMITS
) -> Draft:
    """Where nothing is recognised, the draft is an illness-death model with names to replace."""
    settings = settings or ReadSettings()
    sheet = source if isinstance(source, Sheet) else read_table(source, settings, limits=limits)
    table = _Table(sheet, settings)
    subject = table.find(_ID)
    shared = {"id": table.claim(subject)} if subject else {}
    repeats = subject is not None and subject.distinct < table.rows
    draft = (
        _stays(table) or (repeats and _panel(table)) or _competing(table) or _wide(table)
    ) or _template()
    draft["data"] |= shared | settings.model_dump(mode="json", exclude_defaults=True)
    if formula := " + ".join(map(quoted, _covariates(table))):
        draft["formula"] = formula
    draft["baseline"] = "exponential" if draft["data"]["format"] == "panel" else "cox"
    relapses = [state for state in draft["states"][1:] if re.search(_RELAPSE, state)]
    if relapses and draft["data"]["format"] != "panel":
        draft["cure"] = {"non_cure_states": relapses} | ({"formula": formula} if formula else {})
    return draft


def _draft(states: Iterable[str], moves: Iterable[tuple[str, str]], data: Draft) -> Draft:
    """Absorbing states go last, and those that no move touches are left out."""
    moves = {move for move in moves if move[0] != move[1]}
    states = [state for state in states if any(state in move for move in moves)]
    states.sort(key=lambda state: all(source != state for source, _ in moves))
    pairs = [(source, to) for source in states for to in states if (source, to) in moves]
    transitions = [{"from": source, "to": to} for source, to in pairs]
    return {"states": states, "transitions": transitions, "data": data} if pairs else {}


def _template() -> Draft:
    events = {
        state: {"time": f"{state.lower()}_time", "status": f"{state.lower()}_status"}
        for state in ("Relapse", "Death")
    }
    moves = [(INITIAL, "Relapse"), (INITIAL, "Death"), ("Relapse", "Death")]
    return _draft([INITIAL, *events], moves, {"format": "wide", "events": events})


def _origin(table: _Table, times: Iterable[ColumnProfile]) -> Draft:
    """Where the times are dates: the latest complete date that is before them all."""
    dated = [table.times(column) for column in times if column.kind == "date"]
    if not dated:
        return {}
    first = np.fmin.reduce(dated)
    dates = [own for own in table.free.values() if own.kind == "date" and not own.missing]
    before = [own for own in dates if (table.times(own) > first).mean() < 0.05]
    if not before:
        return {}
    latest = max(before, key=lambda own: np.nanmean(table.times(own)))
    return {"origin": table.claim(latest), "unit": "days"}


def _stays(table: _Table) -> Draft:
    patterns = {
        "from": "from( state)?",
        "to": "to( state)?",
        "entry": "t? ?(start|entry)( time| date)?",
        "exit": "t? ?(stop|exit|end)( time| date)?",
    }
    found = {key: own for key, pattern in patterns.items() if (own := table.find(pattern))}
    if len(found) < len(patterns) or max(found["from"].distinct, found["to"].distinct) > 50:
        return {}
    data = {"format": "stays"} | {key: table.claim(column) for key, column in found.items()}
    if status := table.find("status"):
        data |= {"format": "long", "status": table.claim(status)}
        table.free.pop("trans", None)
    data |= _origin(table, [found["entry"], found["exit"]])
    sources, targets = table.values(data["from"]), table.values(data["to"])
    occupied = set(sources) - {""}
    ends = {state for state in set(targets) - occupied if loosely(state) not in {"", *_CENSORED}}
    first = sources[int(np.argmin(np.nan_to_num(table.times(found["entry"]), nan=np.inf)))]
    states = sorted(occupied, key=lambda state: (not state.isdigit() and state != first, state))
    return _draft(states + sorted(ends), zip(sources, targets, strict=True), data)


def _panel(table: _Table) -> Draft:
    state, time = table.find("state|stage"), table.find(f"(visit )?({_TIME_WORDS})")
    if not state or not time or state.distinct > 50:
        return {}
    data = {"format": "panel", "time": table.claim(time), "state": table.claim(state)}
    while derived := table.find(f"{re.escape(bare_name(state.name))} ?(max|prev).*"):
        table.claim(derived)
    data |= _origin(table, [time])
    subject = next(name for name in table.sheet.names if re.fullmatch(_ID, bare_name(name)))
    ids, seen = table.cells(subject).labels[0], np.array(table.values(state.name), dtype=object)
    order = np.lexsort((table.times(time), ids))
    follows = ids[order][1:] == ids[order][:-1]
    moves = zip(seen[order][:-1][follows], seen[order][1:][follows], strict=True)
    states = sorted(set(seen) - {""}, key=lambda name: (name != seen[order[0]], name))
    return _draft(states, moves, data)


def _competing(table: _Table) -> Draft:
    time = table.find(f"f?({_TIME_WORDS})")
    causes = [table.find(name) for name in ("status", "cause", "event", "fstatus", "outcome")]
    cause = next((own for own in causes if own and 2 < own.distinct <= _MOST_LEVELS), None)
    if not time or not cause:
        return {}
    for column in filter(None, causes):
        table.claim(column)
    codes = {
        level.label
        or (f"Cause {level.value}" if cause.kind == "number" else level.value): level.value
        for level in cause.levels
        if loosely(level.value) not in _CENSORED
    }
    data = {"format": "competing", "time": table.claim(time), "cause": cause.name, "causes": codes}
    if time.missing and (bound := table.find("last (seen|contact)")):
        data["missing_time_before"] = table.claim(bound)
    data |= _origin(table, [time])
    return _draft([INITIAL, *codes], [(INITIAL, state) for state in codes], data)


def _wide(table: _Table) -> Draft:
    columns = dict(table.free)
    events = _paired_events(table) + _events_without_status(table)
    if not events or len(events) > 20:
        return {}
    data: Draft = {"format": "wide", "events": {event.state: event.columns for event in events}}
    if last_contact := table.find(_LAST_CONTACT):
        data["follow_up"] = table.claim(last_contact)
    data |= _origin(table, [columns[event.columns["time"]] for event in events])
    # Sorting by how late an event comes in its own subject's history settles ties, too.
    times = np.array([np.where(event.seen, event.time, np.inf) for event in events])
    for own in times:
        ties = (times == own) & np.isfinite(own)
        if (ties.sum(axis=0) > 1)[np.isfinite(own)].all():  # a combined state, such as "both"
            combined = own.copy()
            times[ties], own[:] = np.inf, combined
    place = times.argsort(axis=0).argsort(axis=0)
    seen = np.isfinite(times)
    lateness = (place * seen).sum(axis=1) / seen.sum(axis=1).clip(min=1)
    order = np.argsort(lateness, kind="stable")
    names = np.array([events[position].state for position in order], dtype=object)
    paths = np.argsort(times[order], axis=0, kind="stable")
    paths[~np.isfinite(np.sort(times, axis=0))] = -1
    moves = {
        move
        for path in np.unique(paths, axis=1).T
        for move in pairwise([INITIAL, *names[path[path >= 0]]])
    }
    return _draft([INITIAL, *names], moves, data)


def _is_last_contact(column: ColumnProfile) -> bool:
    return bool(re.fullmatch(_LAST_CONTACT, bare_name(column.name)))


def _stem(name: str, words: str) -> str:
    return re.sub(rf"^({words})( of| to)? |({words})$| [st]$", "", bare_name(name)).strip()


def _paired_events(table: _Table) -> list[_EventGuess]:
    """Time and status columns whose names agree, as rec and rec.s or ostime and osstat do."""
    happened = {loosely(code) for code in as_codes(coded.USUAL_STATUS.event)}
    usual = happened | {loosely(code) for code in as_codes(coded.USUAL_STATUS.censored)}
    statuses = {
        _stem(name, _STATUS_WORDS): own
        for name, own in table.free.items()
        if own.levels and {loosely(level.value) for level in own.levels} <= usual
    }
    vital = next((stem for stem in statuses if re.fullmatch(_VITAL_STATUS, stem)), None)
    events = []
    for time in sorted(table.free.values(), key=_is_last_contact):
        stem = _stem(time.name, _TIME_WORDS)
        if vital is not None and stem not in statuses and _is_last_contact(time):
            stem = vital
        if stem not in statuses and stem != bare_name(time.name):
            stem = _abbreviated(stem, statuses)
        if time.kind in ("number", "date") and statuses.get(stem, time) is not time:
            status = statuses.pop(stem)
            columns = {"time": table.claim(time), "status": table.claim(status)}
            codes, spellings = table.cells(status.name).labels
            seen = np.array([*(loosely(own) in happened for own in spellings), False])[codes]
            events.append(_EventGuess(_state_name(stem), columns, table.times(time), seen))
    return [event for event in events if (event.seen & np.isfinite(event.time)).any()]


def _abbreviated(stem: str, statuses: Iterable[str]) -> str:
    """The one relapse or death that a stem is short for, as in rtime and recur; else the stem."""
    events = [own for own in statuses if re.search(_RELAPSE, own) or own in _DEATH]
    matching = [own for own in events if stem and own.startswith(stem)]
    return matching[0] if len(matching) == 1 else stem


def _is_time(column: ColumnProfile) -> bool:
    return column.kind == "number" and bool(re.search("^time|time$", bare_name(column.name)))


def _events_without_status(table: _Table) -> list[_EventGuess]:
    """A date that some subjects lack marks an event, and so does a time that many lack."""
    events = []
    for own in list(table.free.values()):
        is_dated = own.kind == "date" and own.missing
        is_timed = _is_time(own) and own.missing > table.rows / 5
        if (is_dated or is_timed) and not re.search("(?i)last|follow|birth", own.name):
            time, state = table.times(own), _state_name(_stem(own.name, _TIME_WORDS))
            events.append(_EventGuess(state, {"time": table.claim(own)}, time, np.isfinite(time)))
    return events


def _state_name(stem: str) -> str:
    name = stem.replace("->", " ").capitalize()[:100].strip() or "Event"
    return f"{name} event" if name == INITIAL else name


def _covariates(table: _Table) -> list[str]:
    def is_usable(column: ColumnProfile) -> bool:
        few_levels = column.kind == "text" and column.distinct <= min(_MOST_LEVELS, table.rows / 2)
        # A time is seldom known at the start, and as a covariate it would foretell survival.
        is_number = column.kind == "number" and not column.notes and not _is_time(column)
        is_named = not re.fullmatch(rf"column \d+|{ENTRY_TIME}|.*`.*", column.name, re.DOTALL)
        is_informative = column.distinct > 1 and column.missing < table.rows / 3
        return (few_levels or is_number) and is_named and is_informative

    return [name for name, column in table.free.items() if is_usable(column)][:_MOST_COVARIATES]
