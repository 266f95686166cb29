"""Columns of codes: states and causes, and the decoding that statuses share with them."""

from collections.abc import Iterable, Mapping

from curelib.base.arrays import Bools, Ints
from curelib.base.listing import listing
from curelib.data.cells import Cells, recode
from curelib.data.cohort import CENSORED
from curelib.data.fields import Fields
from curelib.spec.codes import loosely, spell
from curelib.spec.data import as_codes
from curelib.spec.graph import Graph
from curelib.spec.reading import Code, Codes

UNKNOWN = -2
USUAL_CENSORED: Codes = (0, "cens", "censored", "censor", "(censored)", "(s0)")

DECLARE_STATES = 'give each state its code in `data.codes`, as in {"Relapse": 2}'

Meanings = list[tuple[Code, int]]


def occupied(
    fields: Fields, graph: Graph, column: Cells, required: Bools | bool = True
) -> tuple[Ints, Meanings]:
    """Decode a column of occupied states. Also returns the meanings that were used.

    Without declared codes, a state is written as its name or, where that is unambiguous, as its
    position counted from 1.
    """
    meanings = declared_meanings(fields.spec.codes or {}, graph)
    has_numeric_name = any(loosely(state).isdigit() for state in graph.states)
    counts_from_zero = "0" in map(loosely, column.labels[1])
    if not (fields.spec.codes or has_numeric_name or counts_from_zero):
        meanings += [(number + 1, number) for number in range(len(graph.states))]
    return states(fields, column, meanings, DECLARE_STATES, required), meanings


def declared_meanings(codes: Mapping[str, Code | Codes], graph: Graph) -> Meanings:
    """The declared codes of each state, or else its name."""
    return [
        pair
        for number, state in enumerate(graph.states)
        for pair in meaning_of(codes.get(state, state), number)
    ]


def with_censoring(meanings: Meanings, declared: Code | Codes | None, usual: Codes) -> Meanings:
    """A declared code for censoring outranks a state's name or number; a usual one does not."""
    if declared is None:
        return [*meanings, *meaning_of(usual, CENSORED)]
    return [*meaning_of(declared, CENSORED), *meanings]


def states(
    fields: Fields, column: Cells, meanings: Meanings, remedy: str, required: Bools | bool = True
) -> Ints:
    """Each cell as a position in the model's states, as `CENSORED`, or as `UNKNOWN`."""
    values = decode(column, meanings)
    known = listing(dict.fromkeys(spell(code) for code, _ in meanings), 20)
    fields.require_outcome(column, "code", (values == UNKNOWN) & required)
    fields.reject(
        (values == UNKNOWN) & column.present,
        column,
        lambda row: (
            f"{column.shown(row)} is not one of the codes {known}. Correct it, or {remedy}."
        ),
    )
    return values


def meaning_of(codes: Code | Codes, meaning: int) -> Iterable[tuple[Code, int]]:
    return ((code, meaning) for code in as_codes(codes))


def decode(column: Cells, meanings: Meanings) -> Ints:
    """The meaning of each cell. A code listed twice keeps its first, and "" is a missing cell."""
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
