"""Spells a value in one way, whether it came from a file, a model or a query."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

_STRAY_MARKS = (
    r"[.,;:](?!\d)|[_'\"\u2019\u3001\u3002\u00ad\u200b-\u200d\ufeff]"
    r"|(?<=[^\W\d])[-\u2010-\u2014](?=[^\W\d])"
)


def spell(value: object) -> str:
    """A level's name: 1 and 1.0 are "1", and text loses its outer spaces."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return str(int(value)) if value.is_integer() else repr(float(value))
    return unicodedata.normalize("NFC", str(value)).strip()


def loosely(value: object) -> str:
    """A code in a form that ignores case, spacing and how a number is written."""
    text = " ".join(spell(value).casefold().split())
    try:
        return spell(float(text.replace(",", ".")))
    except ValueError:
        return {"true": "1", "false": "0"}.get(text, text)


def find(value: object, names: Iterable[str]) -> str | None:
    """The name that a value spells exactly, or else the only one that it spells loosely."""
    names = list(names)
    if spell(value) in names:
        return spell(value)
    wanted = loosely(value)
    found = [name for name in names if loosely(name) == wanted]
    return found[0] if len(found) == 1 else None


def alike(levels: Iterable[str]) -> list[list[str]]:
    """Groups of levels that differ only in case, spaces, stray punctuation or letter width."""
    groups = defaultdict(list)
    for level in levels:
        plain = "".join(unicodedata.normalize("NFKC", level).casefold().split())
        # Signs such as + and <, and a mark before a digit, as in 1.5, do tell levels apart.
        groups[re.sub(_STRAY_MARKS, "", plain)].append(level)
    return [group for group in groups.values() if len(group) > 1]
