"""Guesses how a status column codes its events."""

import re
import unicodedata
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools
from curelib.data.coded import USUAL_CENSORED
from curelib.data.draft import names
from curelib.data.draft.table import Draft, DraftTable, as_code, state_name
from curelib.data.sheet import words_of
from curelib.data.statuses import (
    FLAGS,
    flags_censoring,
    legend,
    mixes_events,
    stated_meaning,
    usual_status,
)
from curelib.spec.codes import loosely

_MOST_CAUSES = 10
_MOST_CODES = 200
_UNKNOWN_CODES = ("9", "99", "999", "-1", "-9", "-99")
_NAMED_FOR_CENSORING = "its name suggests that 1 or yes means censored, but some files differ"
_AS_IN_R = "R reads a status of 1 and 2 in that way"
# How descriptions of a status begin. The loader accepts fewer, so the draft writes these out.
_DESCRIPTIONS = {
    None: r".*\b(missing|unknown) cod|n/a\b",
    0: r"alive|living|surviv(ed|or)|censor|lost|ltfu|emigrat|(ned|awd)$"
    r"|viv[oa]|lebend|lebt$|levend",
    1: r"dead|died|death|deceased|(dod|doc|dwd|dooc)$|fallecid|muert|mort[eo]?$|d[eé]c[eé]d"
    r"|(ver|ge)storben|tot$|overleden",
}
_NO_EVENT = {*map(loosely, USUAL_CENSORED), "event-free", "event free", "none", "no", "c"}


@dataclass(frozen=True)
class Coding:
    """The spellings in a status column that mean an event, censoring, and an unknown status."""

    column: str
    event: tuple[str, ...]
    censored: tuple[str, ...]
    unknown: tuple[str, ...] = ()
    doubt: str = ""  # why the analyst should confirm it
    is_reversible: bool = False  # whether the codes are bare flags, which do not explain themselves

    def happened(self, table: DraftTable) -> Bools:
        return self._is_one_of(table, self.event)

    def is_known(self, table: DraftTable) -> Bools:
        return self._is_one_of(table, self.event + self.censored)

    def keys(self, table: DraftTable) -> Draft:
        """The keys of an event. The codes are written out unless the usual reading is certain."""
        usual, known = usual_status(table.cells(self.column)), self.is_known(table)
        if not self.doubt and (usual == self.happened(table))[known].all():
            return {"status": self.column}
        codes = {"event": self.event, "censored": self.censored}
        written = {key: list(map(as_code, own)) for key, own in codes.items()}
        return {"status": self.column, "status_codes": written}

    def checked_against(self, table: DraftTable, time: str) -> "Coding":
        """Reverse codes that files use both ways round, if the times contradict them.

        An event's own time is mostly filled in only for those who had it, and a general time is
        mostly longer for the censored.
        """
        name, times, happened = words_of(self.column), table.times(time), self.happened(table)
        known, is_timed = self.is_known(table), np.isfinite(times)
        if not self.is_reversible or known.sum() < 10 or len(set(happened[known])) < 2:
            return self
        if names.endpoint(time) and (is_timed != happened)[known].mean() > 0.95:
            return self._reversed(f"{time!r} is filled in for those subjects only")
        known &= is_timed
        is_ambiguous = self.doubt == _AS_IN_R or re.search(r"cens|vital|survival$", name)
        if not is_ambiguous or len(set(happened[known])) < 2 or np.ptp(times[known]) == 0:
            return self
        ranks = pd.Series(times[known]).rank()
        correlation = np.corrcoef(ranks, happened[known])[0, 1]
        # The difference must be both significant and large, as recent entry also shortens censored
        # times. In R's data sets `cens` is usually 1 for an event, so that name needs no margin.
        margin = max(3 / np.sqrt(known.sum() - 1), 0.15)
        if correlation < (0 if re.search(r"cens(?!or)", name) else margin):
            return self
        return self._reversed("the reverse is more usual, but those subjects have shorter times")

    def _reversed(self, doubt: str) -> "Coding":
        return replace(self, event=self.censored, censored=self.event, doubt=doubt)

    def _is_one_of(self, table: DraftTable, wanted: tuple[str, ...]) -> Bools:
        codes, spellings = table.cells(self.column).labels
        return np.array([*(own in wanted for own in spellings), "" in wanted])[codes]


def binary_coding(table: DraftTable, name: str) -> Coding | None:
    """The coding of a column that could say whether one event happened, or else None."""
    texts = _texts(table, name)
    known = {value: text for value, text in texts.items() if loosely(value) not in _UNKNOWN_CODES}
    if _is_tick_box(table, name, texts):
        return Coding(name, tuple(texts), ("",), doubt="an empty cell is taken to mean no event")
    meanings, doubt, is_reversible = _described_meanings(table, name, known), "", False
    if not meanings:
        meanings, doubt = _coded_meanings(table, name, known)
        is_reversible = words_of(name) != "cnsr" and not legend(table.sheet, name)
    event = tuple(value for value, meaning in meanings.items() if meaning)
    censored = tuple(value for value, meaning in meanings.items() if not meaning)
    unknown = tuple(value for value in texts if value not in meanings)
    return Coding(name, event, censored, unknown, doubt, is_reversible) if event else None


def _is_tick_box(table: DraftTable, name: str, texts: dict[str, str]) -> bool:
    """Whether a column marks the event and is otherwise empty, as CDISC's DTHFL does."""
    is_marked = len(texts) == 1 and all(
        FLAGS.get(loosely(text)) or loosely(text) == "x" or _meaning(text)
        for text in texts.values()
    )
    is_often_empty = table.columns[name].missing > table.rows / 20
    is_plain = name not in table.missing_codes and not flags_censoring(table.sheet, name)
    return is_marked and is_often_empty and is_plain and bool(names.endpoint(name))


def _texts(table: DraftTable, name: str) -> dict[str, str]:
    """Each value in a column, with its label. Only a cause of death may have many values."""
    column = table.columns[name]
    if column.kind == "text" and column.distinct <= _MOST_CODES and _lists_causes(name):
        return {value: value for value in sorted(table.cells(name).labels[1])}
    return {level.value: level.label or level.value for level in column.levels}


def _lists_causes(name: str) -> bool:
    return bool(re.search(r"^cod\b|^cause of death", words_of(name)))


def _described_meanings(table: DraftTable, name: str, texts: dict[str, str]) -> dict[str, int]:
    """The meanings of values that describe themselves. A few odd values may be left without one."""
    letters = {"a": 0, "d": 1} if names.is_outcome(name) else {}
    explained = legend(table.sheet, name) | letters
    said = {value: explained.get(loosely(value), _meaning(text)) for value, text in texts.items()}
    if _lists_causes(name) and 0 in said.values():
        return {value: int(meaning != 0) for value, meaning in said.items()}
    meanings = {value: meaning for value, meaning in said.items() if meaning is not None}
    odd = sum(level.count for level in table.columns[name].levels if level.value not in meanings)
    is_whole = len(meanings) == len(texts)
    return (
        meanings if is_whole or (len({*meanings.values()}) == 2 and odd < table.rows / 20) else {}
    )


def _meaning(text: str) -> int | None:
    text = unicodedata.normalize("NFKC", text).rstrip(".,;")
    if (stated := stated_meaning(text)) is not None:
        return stated
    return next(
        (own for own, start in _DESCRIPTIONS.items() if re.match(start, loosely(text))), None
    )


def _coded_meanings(
    table: DraftTable, name: str, texts: dict[str, str]
) -> tuple[dict[str, int], str]:
    """The meanings of bare codes under the usual conventions, and any doubt about them."""
    codes, words = {value: loosely(value) for value in texts}, words_of(name)
    flags = {own: FLAGS.get(loosely(text), FLAGS.get(codes[own])) for own, text in texts.items()}
    if words == "cnsr" and "0" in codes.values():
        doubt = "CDISC codes an event as 0, and each reason for censoring as a positive number"
        return {value: int(code == "0") for value, code in codes.items()}, doubt
    if None not in flags.values():
        is_inverted = flags_censoring(table.sheet, name)
        doubt = _NAMED_FOR_CENSORING if is_inverted else ""
        return {value: int(flag != is_inverted) for value, flag in flags.items()}, doubt
    if {*codes.values()} == {"1", "2"}:
        return {value: int(code == "2") for value, code in codes.items()}, _AS_IN_R
    if {*codes.values()} == {"1", "4"} and "vital" in words:
        return {value: int(code == "4") for value, code in codes.items()}, "SEER codes death as 4"
    return {}, ""


def cause_codings(table: DraftTable, name: str) -> dict[str, Coding]:
    """For a column that tells several events apart, the coding of each, by its state's name."""
    levels = table.columns[name].levels
    # A 9 that is common is a cause, and not the code for an unknown one.
    rare = (level.value for level in levels if level.count < table.rows / 10)
    unknown = tuple(value for value in rare if loosely(value) in _UNKNOWN_CODES)
    texts = {own.value: own.label or own.value for own in levels if own.value not in unknown}
    censored = tuple(
        value
        for value, text in texts.items()
        if loosely(text) in _NO_EVENT or _meaning(text) == 0 or loosely(value) == "0"
    )
    if not 2 <= len(texts) <= _MOST_CAUSES:
        return {}
    return {
        state_name(f"Cause {loosely(text)}" if loosely(text).isdigit() else text): Coding(
            name, (value,), censored, unknown
        )
        for value, text in texts.items()
        if value not in censored
    }


def cause_column(table: DraftTable) -> str | None:
    """A column that tells several events apart: by a plain name such as `status`, or by words."""
    for pattern in ("f?status", "event( type)?", "cause", "outcome", "fail(code|type)"):
        if column := table.find(pattern):
            if (coding := binary_coding(table, column.name)) and _is_one_event(table, coding):
                return None
            if cause_codings(table, column.name):
                return column.name
    if any(names.endpoint(name) for name in table.columns if names.is_time(name)):
        return None
    mixed = (name for name in table.columns if mixes_events(_texts(table, name).values()))
    return next(mixed, None)


def _is_one_event(table: DraftTable, coding: Coding) -> bool:
    """Whether a status reads better as one event than as competing causes."""
    texts = _texts(table, coding.column)
    if any(re.search(r"[^\W\d]{3}", texts[value]) for value in coding.unknown):
        return False  # a rare word, such as "transplanted", is a cause of its own
    # Beside a relapse with its own time, the kinds of death make one state.
    has_relapse = any(names.endpoint(name) == "relapse" for name in table.columns)
    lists_relapse = any(names.endpoint(texts[value]) == "relapse" for value in coding.event)
    return len(coding.event) == 1 or (has_relapse and not lists_relapse)


def status_merit(table: DraftTable, name: str) -> int:
    """How strongly a column's name and values suggest that it is a status. 0 means not at all."""
    described = table.described(name)
    texts = [level.label or level.value for level in table.columns[name].levels]
    is_worded = any(_meaning(text) is not None for text in texts)
    says_both = {0, 1} <= set(map(_meaning, texts))
    is_plain = names.is_status(described) and names.stem(described) in ("", "fail", "outcome")
    endpoint = names.endpoint(described)
    by_name = 2 * (bool(endpoint) or is_plain) + names.is_status(described)
    return by_name + is_worded + (says_both and endpoint != "cause_specific")
