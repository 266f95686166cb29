"""Guesses how a status column codes its events."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools
from curelib.data.coded import USUAL_CENSORED
from curelib.data.draft import names
from curelib.data.draft.table import Draft, DraftTable, as_code, state_name
from curelib.data.sheet import words_of
from curelib.data.statuses import FLAGS, flags_censoring, stated_meaning, usual_status
from curelib.spec.codes import loosely

_MOST_CAUSES = 10
_UNKNOWN_CODES = ("9", "99", "999", "-1", "-9", "-99")
_NAMED_FOR_CENSORING = "its name suggests that 1 or yes means censored, but some files differ"
_NO_EVENT = {*map(loosely, USUAL_CENSORED), "event-free", "event free", "none", "no"}


@dataclass(frozen=True)
class Coding:
    """The spellings in a status column that mean an event, censoring, and an unknown status."""

    column: str
    event: tuple[str, ...]
    censored: tuple[str, ...]
    unknown: tuple[str, ...] = ()
    doubt: str = ""  # why the analyst should confirm it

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
        """Reverse a flag that was read from a name such as `cens`, if the times contradict that.

        Files use such names both ways round. Censored subjects are mostly followed for longer.
        """
        name = words_of(self.column)
        if self.doubt != _NAMED_FOR_CENSORING or not re.search(r"cens(or)?\b", name):
            return self
        times, happened = table.times(time), self.happened(table)
        known = self.is_known(table) & np.isfinite(times)
        if known.sum() < 10 or np.ptp(times[known]) == 0 or len(set(happened[known])) < 2:
            return self
        ranks = pd.Series(times[known]).rank()
        rank_sum_z = np.corrcoef(ranks, happened[known])[0, 1] * np.sqrt(known.sum() - 1)
        # In R's data sets `cens` is usually 1 for an event, so that name needs less evidence.
        if rank_sum_z < (3 if "censor" in name else 0):
            return self
        doubt = "its name suggests the reverse, but those subjects have shorter times"
        return replace(self, event=self.censored, censored=self.event, doubt=doubt)

    def _is_one_of(self, table: DraftTable, wanted: tuple[str, ...]) -> Bools:
        codes, spellings = table.cells(self.column).labels
        return np.array([*(own in wanted for own in spellings), False])[codes]


def binary_coding(table: DraftTable, name: str) -> Coding | None:
    """The coding of a column that could say whether one event happened, or else None."""
    levels = table.columns[name].levels
    unknown = tuple(level.value for level in levels if level.value in _UNKNOWN_CODES)
    texts = {own.value: own.label or own.value for own in levels if own.value not in unknown}
    stated = {value: stated_meaning(text) for value, text in texts.items()}
    flags = {value: FLAGS.get(loosely(text), FLAGS.get(value)) for value, text in texts.items()}
    is_inverted, doubt = flags_censoring(table.sheet, name), ""
    if texts and None not in stated.values():
        meanings = stated
    elif texts and None not in flags.values():
        meanings = {value: int(flag != is_inverted) for value, flag in flags.items()}
        if is_inverted:
            doubt = _NAMED_FOR_CENSORING
    elif words_of(name) == "cnsr" and "0" in texts:
        meanings = {value: int(value == "0") for value in texts}
        doubt = "CDISC codes an event as 0, and each reason for censoring as a positive number"
    elif {text.upper() for text in texts.values()} == {"A", "D"} and names.is_outcome(name):
        meanings = {value: int(text.upper() == "D") for value, text in texts.items()}
    elif set(texts) == {"1", "2"}:
        meanings, doubt = {"1": 0, "2": 1}, "R reads a status of 1 and 2 in that way"
    else:
        return None
    event = tuple(value for value, meaning in meanings.items() if meaning)
    censored = tuple(value for value, meaning in meanings.items() if not meaning)
    return Coding(name, event, censored, unknown, doubt) if event else None


def cause_codings(table: DraftTable, name: str) -> dict[str, Coding]:
    """For a column that tells several events apart, the coding of each, by its state's name."""
    levels = table.columns[name].levels
    rare = (level.value for level in levels if level.count < table.rows / 10)
    unknown = tuple(value for value in rare if value in _UNKNOWN_CODES)  # a common 9 is a cause
    texts = {own.value: own.label or own.value for own in levels if own.value not in unknown}
    censored = tuple(
        value
        for value, text in texts.items()
        if loosely(text) in _NO_EVENT
        or stated_meaning(text) == 0
        or value == "0"
        or re.match(r"(?i)alive|censor|lost", text)
    )
    if not 2 <= len(texts) <= _MOST_CAUSES:
        return {}
    return {
        state_name(f"Cause {text}" if text.isdigit() else text): Coding(
            name, (value,), censored, unknown
        )
        for value, text in texts.items()
        if value not in censored
    }


def cause_column(table: DraftTable) -> str | None:
    """A column with a plain name such as `status`, whose values are not those of one event."""
    for pattern in ("f?status", "event( type)?", "cause", "outcome", "fail(code|type)"):
        if column := table.find(pattern):
            if binary_coding(table, column.name):
                return None
            if cause_codings(table, column.name):
                return column.name
    return None


def status_merit(table: DraftTable, name: str) -> int:
    """How strongly a column's name and values suggest that it is a status. 0 means not at all."""
    described = table.described(name)
    texts = [level.label or level.value for level in table.columns[name].levels]
    is_worded = any(stated_meaning(text) is not None for text in texts)
    is_plain = names.is_status(described) and names.stem(described) in ("", "fail", "outcome")
    return (
        2 * (bool(names.endpoint(described)) or is_plain) + is_worded + names.is_status(described)
    )
