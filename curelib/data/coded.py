"""Columns of codes: statuses, states and causes."""

from collections.abc import Iterable, Mapping

import numpy as np

from curelib.base.arrays import Bools, Ints
from curelib.base.listing import listing
from curelib.data.cells import Cells, recode
from curelib.data.cohort import CENSORED
from curelib.data.fields import Fields
from curelib.spec.codes import loosely, spell
from curelib.spec.data import StatusCodes, as_codes
from curelib.spec.graph import Graph
from curelib.spec.reading import Code, Codes

UNKNOWN = -2
USUAL_STATUS = StatusCodes(
    event=(1, "yes", "y", "t", "event"), censored=(0, "no", "n", "f", "cens", "censored")
)
USUAL_CENSORED: Codes = (0, "cens", "censored", "censor", "(censored)", "(s0)")

DECLARE_STATES = 'give each state its code in `data.codes`, as in {"Relapse": 2}'

Meanings = list[tuple[Code, int]]


def status(fields: Fields, column: Cells, declared: StatusCodes | None) -> Bools:
    """Whether the event happened."""
    codes = declared or fields.spec.status_codes or USUAL_STATUS
    values = _decode(column, [*_meaning(codes.event, 1), *_meaning(codes.censored, 0)])
    expected = "0/1, yes/no or true/false" if codes is USUAL_STATUS else "the declared codes"
    remedy = 'Correct it, or declare `data.status_codes`, as in {"event": 2, "censored": [1, ""]}.'
    fields.reject((values == UNKNOWN) & ~column.present, column, f"the status is missing. {remedy}")
    fields.reject(
        values == UNKNOWN,
        column,
        lambda row: f"the status {column.shown(row)} is not one of {expected}. {remedy}",
    )
    return np.equal(values, 1)


def occupied(fields: Fields, graph: Graph, column: Cells) -> tuple[Ints, Meanings]:
    """The states in a column that has no code for censoring, and the codes that the file uses.

    Without declared codes, states go by name, and by their number from 1 where that is safe.
    """
    meanings = declared_meanings(fields.spec.codes or {}, graph)
    has_numeric_name = any(loosely(state).isdigit() for state in graph.states)
    counts_from_zero = "0" in map(loosely, column.labels[1])
    if not (fields.spec.codes or has_numeric_name or counts_from_zero):
        meanings += [(number + 1, number) for number in range(len(graph.states))]
    return states(fields, column, meanings, DECLARE_STATES), meanings


def declared_meanings(codes: Mapping[str, Code | Codes], graph: Graph) -> Meanings:
    """A state without a declared code goes by its name."""
    return [
        pair
        for number, state in enumerate(graph.states)
        for pair in _meaning(codes.get(state, state), number)
    ]


def with_censoring(meanings: Meanings, declared: Code | Codes | None, usual: Codes) -> Meanings:
    """A declared code for censoring outranks a state's name or number; a usual one does not."""
    if declared is None:
        return [*meanings, *_meaning(usual, CENSORED)]
    return [*_meaning(declared, CENSORED), *meanings]


def states(fields: Fields, column: Cells, meanings: Meanings, remedy: str) -> Ints:
    """Positions in the model's states, `CENSORED`, or `UNKNOWN` where a problem was recorded."""
    values = _decode(column, meanings)
    known = listing(dict.fromkeys(spell(code) for code, _ in meanings), 20)
    fields.require(column, "code", values == UNKNOWN)
    fields.reject(
        values == UNKNOWN,
        column,
        lambda row: (
            f"{column.shown(row)} is not one of the codes {known}. Correct it, or {remedy}."
        ),
    )
    return values


def _meaning(codes: Code | Codes, meaning: int) -> Iterable[tuple[Code, int]]:
    return ((code, meaning) for code in as_codes(codes))


def _decode(column: Cells, meanings: Meanings) -> Ints:
    """The first meaning listed for a code wins, and "" stands for a missing cell."""
    exact = {spell(code): meaning for code, meaning in reversed(meanings)}
    loose = {loosely(code): meaning for code, meaning in reversed(meanings)}

    def lookup(spelling: str) -> int:
        return exact.get(spelling, loose.get(loosely(spelling), UNKNOWN))

    codes, spellings = column.labels
    # A value label says more than its number: 1 may be labelled "no", and 2 "yes".
    found = [lookup(column.value_labels.get(spelling, spelling)) for spelling in spellings]
    if UNKNOWN in found and column.value_labels:
        by_code = [lookup(spelling) for spelling in spellings]
        if all(by_label in (UNKNOWN, own) for by_label, own in zip(found, by_code, strict=True)):
            found = by_code
    return recode(codes, found, missing=exact.get("", UNKNOWN))
