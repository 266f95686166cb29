"""The order in which a draft lists a factor's levels. The first becomes the reference."""

import math
import re

from curelib.data.cells import Cells

_ROMAN = {"0": 0, "i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5}
_SCALES = (
    ("none", "very low", "low", "standard", "intermediate", "medium", "high", "very high"),
    ("none", "mild", "moderate", "severe"),
    ("well", "moderate", "poor"),
    ("good", "fair", "intermediate", "poor"),
    ("early", "intermediate", "advanced", "late"),
    ("in situ", "local", "regional", "distant"),
    ("never", "former", "current"),
    ("small", "medium", "large"),
)
_REFERENCE = r"(placebo|control|obs|observation|standard|none|no|never|absent|negative)\b.*"


def level_order(cells: Cells) -> list[str]:
    """The levels in the file's own order if it has one, and otherwise in a natural order."""
    levels = list(dict.fromkeys(cells.value_labels.get(own, own) for own in cells.labels[1]))
    if set(levels) <= set(declared := cells.declared_levels):
        return [level for level in declared if level in levels]
    for scale in _SCALES:
        places = {level: _place_on(scale, level) for level in levels}
        if None not in places.values():
            return sorted(levels, key=lambda level: (places[level], level))
    return sorted(levels, key=_natural_key)


def _place_on(scale: tuple[str, ...], level: str) -> int | None:
    return next((n for n, word in enumerate(scale) if level.casefold().startswith(word)), None)


def _natural_key(level: str) -> tuple[bool, str, float, int, str]:
    """Controls come first. Ranges, such as <=20, 20-50 and >50, and stages sort by their number."""
    text = level.casefold()
    is_reference = bool(re.fullmatch(_REFERENCE, text))
    if number := re.search(r"\d+(\.\d+)?", text):
        value, before = float(number[0]), text[: number.start()]
    elif roman := re.search(r"\b(iv|v|i{1,3})(?=[abc]?\b)", text):
        value, before = _ROMAN[roman[1]], text[: roman.start()]
    else:
        return not is_reference, text, math.inf, 0, level
    below, above = r"[<\u2264]|under|below|less than|up to", r"[>\u2265]|over|above|more than"
    side = bool(re.search(above, before)) - bool(re.search(below, before))
    return not is_reference, re.sub(rf"{below}|{above}|\W", "", before), value, side, level
