"""Formats lists of names, and counts, for messages."""

from collections.abc import Iterable


def plain_listing(names: Iterable[str], most: int = 6) -> str:
    """List names without quotes. Use it for names that the model makes, such as transitions."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def listing(names: Iterable[object], most: int = 12) -> str:
    """List columns or values. They may be any text, so each is quoted, and cut short if long."""
    return plain_listing((repr(str(name)[:60]) for name in names), most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
