"""`curelib audit`."""

import re
import sys

import click

from curelib.base.errors import InputError
from service.audit import operations
from service.audit.schemas import HEAD_PATTERN, KnownHead
from service.cli.operator import operator


@click.group()
def audit() -> None:
    """Verify the audit trail, or export its head."""


@audit.command()
@click.option("--head", metavar="NUMBER:HASH", help="An exported head that must still be there.")
def verify(head: str | None) -> None:
    """Check every entry, stored object, user and member. Exits 1 and names the first fault."""
    if head is not None and not re.fullmatch(HEAD_PATTERN, head):
        raise InputError("--head takes NUMBER:HASH, as `curelib audit head` printed it.")
    report_verification(head)


@audit.command("head")
def export_head() -> None:
    """Print the last entry's number and hash. Keep it elsewhere, for `verify --head`."""
    with operator() as caller:
        click.echo(operations.get_head(caller).head)


def report_verification(head: str | None = None) -> None:
    with operator() as caller:
        outcome = operations.verify(caller, KnownHead(head=head))
    if outcome.fault:
        click.echo(f"NOT VALID. {outcome.fault.message}")
        sys.exit(1)
    click.echo(f"Valid: {outcome.entries} entries and their stored objects. Head {outcome.head}")
