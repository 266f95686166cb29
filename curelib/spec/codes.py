"""One spelling for a value, whether it came from a file, a model or a query."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np


def spell(value: object) -> str:
    """A level's name: 1 and 1.0 are "1", and text loses its outer spaces."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return str(int(value)) if value.is_integer() else repr(float(value))
    return unicodedata.normalize("NFC", str(value)).strip()


def loosely(value: object) -> str:
    """What is left to compare of a code when case, spacing and a number's form do not count."""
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
    """Groups of levels that differ only in case or spaces."""
    groups = defaultdict(list)
    for level in levels:
        groups["".join(level.casefold().split())].append(level)
    return [group for group in groups.values() if len(group) > 1]
