"""Numbers written as text, with either decimal mark and any usual thousands separator."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from curelib.base.arrays import Bools, Floats
from curelib.spec.reading import Decimal

_MARKS: tuple[Decimal, ...] = (".", ",")
_SEPARATORS = {".": ", '", ",": ". '"}  # thousands separators, by decimal mark
_THOUSANDS_OR_FRACTION = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
# Full-width forms, the typographic minus and apostrophe, and spaces that do not break.
_TO_ASCII = {
    **{0xFF00 + offset: 0x20 + offset for offset in range(0x0B, 0x1A)},
    **{0x2212: ord("-"), 0x2019: ord("'")},
    **dict.fromkeys((0xA0, 0x2009, 0x202F), ord(" ")),
}


@dataclass(frozen=True)
class DecimalMark:
    """What is known of a file's decimal mark."""

    declared: Decimal | None = None
    elsewhere: Decimal | None = None  # shown by other cells of the file
    point_is_usual: bool = True  # false where the delimiter leaves room for a decimal comma


def holds(condition: pa.Array) -> Bools:
    """An Arrow condition as a mask, false where the cell is missing."""
    return np.asarray(pc.fill_null(condition, False))


def matches(text: pa.Array, pattern: str) -> Bools:
    return holds(pc.match_substring_regex(text, pattern))


def ascii_digits(text: pa.Array) -> pa.Array:
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    encoded = text.dictionary_encode()
    plain = [value.translate(_TO_ASCII) for value in encoded.dictionary.to_pylist()]
    return pa.array(plain, text.type).take(encoded.indices)


def is_number(text: pa.Array) -> Bools:
    """With either decimal mark."""
    fits = _fits(ascii_digits(text))
    return fits["."] | fits[","]


def shown_mark(columns: Iterable[pa.Array]) -> Decimal | None:
    """The decimal mark, if some cells can be read with one mark only and none with the other."""
    distinct = pa.chunked_array(list(columns), pa.large_string()).unique()
    shown = {mark for mark, count in _votes(_fits(distinct)).items() if count}
    return shown.pop() if len(shown) == 1 else None


def parse_numbers(text: pa.Array, known: DecimalMark) -> tuple[Floats, Bools]:
    """The values, NaN where there is none, and a mask of the cells with two readings."""
    unsure = np.zeros(len(text), dtype=bool)
    mark = known.declared or known.elsewhere
    try:
        values = _floats(text)
    except pa.ArrowInvalid:
        text = ascii_digits(text)
    else:
        point_is_safe = mark == "." or (mark is None and known.point_is_usual)
        if point_is_safe or not holds(pc.match_substring(text, ".")).any():
            return values, unsure
    fits = _fits(text)
    votes = _votes(fits)
    if not known.declared and any(votes.values()):
        mark = max(votes, key=lambda candidate: votes[candidate])
    if mark is None:
        mark = "."
        unsure = matches(text, _THOUSANDS_OR_FRACTION)
        if known.point_is_usual:
            unsure = unsure & matches(text, ",")
    plain = pc.if_else(fits[mark] & ~unsure, text, None)
    plain = pc.replace_substring_regex(plain, f"[{_SEPARATORS[mark]}+]", "")
    return _floats(pc.replace_substring(plain, ",", ".")), unsure


def _floats(text: pa.Array) -> Floats:
    return np.asarray(pc.cast(text, pa.float64()))


def _fits(text: pa.Array) -> dict[Decimal, Bools]:
    def pattern(mark: Decimal) -> str:
        whole = rf"(\d+|[1-9]\d{{0,2}}([{_SEPARATORS[mark]}]\d{{3}})+)"
        return rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d{{1,3}})?$"

    return {mark: matches(text, pattern(mark)) for mark in _MARKS}


def _votes(fits: dict[Decimal, Bools]) -> dict[Decimal, int]:
    both = fits["."] & fits[","]
    return {mark: int(np.count_nonzero(fits[mark] & ~both)) for mark in _MARKS}
