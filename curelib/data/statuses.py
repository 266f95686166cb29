"""Status columns, which say whether an event happened or the subject was censored."""

import re
from collections.abc import Iterable

import numpy as np

from curelib.base.arrays import Bools, Ints
from curelib.data.cells import Cells
from curelib.data.coded import UNKNOWN, Meanings, decode, meaning_of
from curelib.data.fields import Fields
from curelib.data.sheet import Sheet, words_of
from curelib.spec.codes import loosely
from curelib.spec.data import StatusCodes

# A flag answers the question in its column's name, so its meaning depends on that name.
FLAGS = {**dict.fromkeys(("1", "yes", "y", "t"), 1), **dict.fromkeys(("0", "no", "n", "f"), 0)}
_PLAIN_WORDS = {"event": 1, "cens": 0, "censored": 0}
_DEATH = {"dead", "died", "death", "deceased", "expired"}
_RELAPSE = {"relapse", "relapsed", "recurred", "recurrence", "progressed", "progression"}
_OUTCOME_WORDS = {
    **dict.fromkeys((*_DEATH, *_RELAPSE, "recurred/progressed"), 1),
    **dict.fromkeys(("alive", "living", "censor", "no event", "diseasefree", "disease free"), 0),
    **dict.fromkeys(("no relapse", "no recurrence", "no progression", "progressionfree"), 0),
}
_NUMBERED = re.compile(r"(\d) ?[:=] ?(\D.*)")  # as in cBioPortal's 1:DECEASED
_CENSORING_NAME = re.compile(r"(?<!li)cens(?!us)|cnsr|\bcen\b|alive|living|surviv(ed|or)|free$")
_LEGEND = re.compile(r"\b(\d) ?[=:] ?([a-z]+)|\b([a-z]+) ?= ?(\d)\b")  # 1=dead, or dead=1
# North American registries code a vital status as 0 for dead and 1 for alive.
_REGISTRY_STATUS = r"vital ?status ?recode.*|puf vital status"
_NAACCR_ITEMS = r"date of last contact|patient id number|surv (mos|flag) .*"


def read_status(fields: Fields, column: Cells, declared: StatusCodes | None) -> Bools:
    """Whether the event happened, for each row."""
    codes = declared or fields.spec.status_codes
    if codes:
        values = decode(column, [*meaning_of(codes.event, 1), *meaning_of(codes.censored, 0)])
    else:
        values = usual_status(column)
        _warn_if_inverted(fields, column, values)
    expected = "the declared codes" if codes else "0/1, yes/no, true/false or dead/alive"
    fields.require_outcome(column, "status", values == UNKNOWN)
    fields.reject(
        (values == UNKNOWN) & column.present,
        column,
        lambda row: (
            f"the status {column.shown(row)} is not one of {expected}. Correct it, or declare "
            '`data.status_codes`, as in {"event": 2, "censored": 1}. If it means unknown, add it '
            'to `data.missing_values` and set `data.missing_outcomes` to "drop".'
        ),
    )
    return np.equal(values, 1)


def usual_status(column: Cells) -> Ints:
    """1 for an event, 0 for censoring and `UNKNOWN` for any other cell, without declared codes."""
    plain: Meanings = [*FLAGS.items(), *_PLAIN_WORDS.items()]
    values = decode(column, plain)
    if ((values == UNKNOWN) & column.present).any():
        texts = [*column.labels[1], *column.value_labels.values()]
        worded = [(text, said) for text in texts if (said := stated_meaning(text)) is not None]
        if not mixes_events(texts):  # otherwise only the analyst knows which of them is meant
            values = decode(column, [*plain, *worded])
    return values


def mixes_events(texts: Iterable[str]) -> bool:
    """Whether a status has words both for death and for relapse."""
    words = {word for text in texts for word in re.split(r"\d ?[:=] ?|/", loosely(text))}
    return bool(words & _DEATH and words & _RELAPSE)


def stated_meaning(text: str) -> int | None:
    """1 if the text itself says that an event happened, 0 if it says that none did."""
    words = _PLAIN_WORDS | _OUTCOME_WORDS
    if numbered := _NUMBERED.fullmatch(loosely(text)):
        return words.get(numbered[2], FLAGS.get(numbered[1]))
    return words.get(loosely(text))


def flags_censoring(sheet: Sheet, name: str) -> bool:
    """Whether a column's name or label suggests that 1 or yes means censored."""
    for code, meaning in legend(sheet, name).items():
        if code in ("0", "1"):
            return meaning != int(code)
    words, label = words_of(name), sheet.column_labels.get(name, "").casefold()
    if words == "vital status":
        return any(re.fullmatch(_NAACCR_ITEMS, words_of(other)) for other in sheet.names)
    is_named = _CENSORING_NAME.search(words) or re.fullmatch(_REGISTRY_STATUS, words)
    return bool(is_named or re.match("censor|alive", label))


def legend(sheet: Sheet, name: str) -> dict[str, int]:
    """The meaning of each code that a name or label explains, as "status (1=dead)" does."""
    text = f"{name} {sheet.column_labels.get(name, '')}".casefold()
    words = {found[1] or found[4]: found[2] or found[3] for found in _LEGEND.finditer(text)}
    return {
        code: said for code, word in words.items() if (said := stated_meaning(word)) is not None
    }


def _warn_if_inverted(fields: Fields, column: Cells, values: Ints) -> None:
    codes, spellings = column.labels
    read_as = np.full(len(spellings) + 1, UNKNOWN)
    read_as[codes] = values
    stated = [stated_meaning(column.value_labels.get(own, own)) for own in spellings]
    is_contradicted = any(
        said is not None and said + read == 1 for said, read in zip(stated, read_as, strict=False)
    )
    is_flag = all(said is None for said in stated) and (values != UNKNOWN).any()
    if is_contradicted or (is_flag and flags_censoring(fields.sheet, column.name)):
        fields.warn(
            "status_may_be_inverted",
            f"In {column.name!r}, 1 or yes was read as an event, but the column's name or labels "
            "suggest that it means censored. Say which is right in `data.status_codes`: "
            '{"event": 0, "censored": 1}, or {"event": 1, "censored": 0}.',
        )
