"""How commands write to a terminal: output on stdout, warnings on stderr."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from curelib.spec.notices import Notice


def say(text: str) -> None:
    """Print to stdout. A character that its encoding lacks is spelled out, not an error."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace").decode(encoding))


def warn(warnings: Iterable["Notice"]) -> None:
    from curelib.report.wording import one_line

    for each in warnings:
        kind = {"serious": "Serious warning", "caution": "Warning", "note": "Note"}[each.severity]
        click.echo(one_line(f"{kind} ({each.code}): {each.message}"), err=True)
