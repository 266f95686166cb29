"""Names and counts in a message."""

from collections.abc import Iterable


def plain_listing(names: Iterable[str], most: int = 6) -> str:
    """For names that the model makes, such as those of transitions."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def listing(names: Iterable[object], most: int = 12) -> str:
    """For columns and values, which may be any text: each is quoted, and cut short if long."""
    return plain_listing((repr(str(name)[:60]) for name in names), most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
