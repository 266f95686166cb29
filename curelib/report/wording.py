"""Numbers and names as a reader sees them, the same in a terminal, a report and a figure."""

import math
import re
from collections.abc import Iterable, Sequence

from curelib.result.document import Cell

NO_VALUE = "-"
# Control characters could move a terminal's cursor; directional overrides could reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """The text with each control character, except line feed and tab, spelled as its code."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    return printable(re.sub(r"[\n\t]", " ", text))


def number(value: float | None, digits: int = 3) -> str:
    """Format with at least `digits` significant digits, and an exponent only if extreme."""
    if value is None:
        return NO_VALUE
    if math.isinf(value):
        return "infinity" if value > 0 else "-infinity"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    magnitude = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    return f"{value:.{max(digits - 1 - magnitude, 0)}f}"


def time(value: float) -> str:
    """A time as it was probably written: without trailing zeros."""
    return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"


def ratios(logs: Sequence[float | None]) -> list[str]:
    """Format an estimate and its limits as ratios, with enough digits to tell them from 1."""
    size = max((abs(log_ratio) for log_ratio in logs if log_ratio), default=1.0)
    decimals = 2 if size >= 0.1 else min(1 - math.floor(math.log10(size)), 12)
    return [NO_VALUE if log_ratio is None else _ratio(log_ratio, decimals) for log_ratio in logs]


def _ratio(log_ratio: float, decimals: int) -> str:
    value = math.exp(log_ratio) if log_ratio < 700 else math.inf  # beyond what a float holds
    return f"{value:.{decimals}f}" if 0.1 <= value < 10 else number(value, 2 if value < 1 else 3)


def numbers(values: Sequence[float | None]) -> list[str]:
    return [number(value) for value in values]


def percent(proportion: float | None) -> str:
    return NO_VALUE if proportion is None else f"{100 * proportion:.1f}%"


def percent_with_interval(estimate: float | None, lower: float | None, upper: float | None) -> str:
    limits = "" if lower is None else f" ({interval(percent(lower), percent(upper))})"
    return percent(estimate) + limits


def p_value(p: float | None, *, is_bound: bool = False) -> str:
    """A p-value. One that is only known to lie below `p` is rounded up, and written with "<"."""
    if p is None:
        return NO_VALUE
    if is_bound:
        return f"<{math.ceil(round(1000 * p, 9)) / 1000:.3f}"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def interval(lower: str, upper: str) -> str:
    return NO_VALUE if lower == upper == NO_VALUE else f"{lower} to {upper}"


def cell(value: Cell) -> str:
    """A table's value of any type."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return one_line(value)
    if isinstance(value, int) or (value is not None and value.is_integer() and abs(value) < 1e15):
        return f"{int(value):,}"
    return f"{value:.2f}" if value is not None and 100 <= abs(value) < 1e9 else number(value)


def listed(items: Iterable[str], conjunction: str = "and") -> str:
    """The items as "a, b and c"."""
    words = list(items)
    if len(words) < 2:
        return "".join(words)
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}"


def heading(key: str) -> str:
    """A field's name as words."""
    words = one_line(key).replace("_", " ")
    return words[:1].upper() + words[1:]
