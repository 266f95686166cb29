"""`curelib user`."""

import click

from service.accounts import operations
from service.accounts.schemas import TOKEN_DAYS, NewToken, NewUser
from service.cli.operator import operator


@click.group()
def user() -> None:
    """Add and disable users, and issue tokens."""


@user.command()
@click.argument("name")
@click.option("--admin", is_flag=True, help="May manage users and members, and see all the trail.")
def add(name: str, admin: bool) -> None:
    """Add a user, and print their first token."""
    new = NewUser.parse({"name": name, "admin": admin})
    with operator() as caller:
        click.echo(operations.add_user(caller, new).token)


@user.command()
@click.argument("name")
@click.option("--label", default="command line", help="What the token is for.")
@click.option("--days", type=float, default=TOKEN_DAYS, show_default=True, help="Its lifetime.")
@click.option("--can-issue/--cannot-issue", default=True, help="Whether it may issue other tokens.")
def token(name: str, label: str, days: float, can_issue: bool) -> None:
    """Print a new token for a user."""
    # The default is cut to CURELIB_MAX_TOKEN_DAYS, whereas any other life past it is refused.
    lifetime = {} if days == TOKEN_DAYS else {"expires_in_days": days}
    new = NewToken.parse({"name": label, "can_issue": can_issue, **lifetime})
    with operator() as caller:
        click.echo(operations.issue_user_token(caller, name, new).token)


@user.command()
@click.argument("name")
def disable(name: str) -> None:
    """Stop all of a user's tokens from working."""
    with operator() as caller:
        operations.disable_user(caller, name)


@user.command()
@click.argument("name")
def enable(name: str) -> None:
    """Let a disabled user in again."""
    with operator() as caller:
        operations.enable_user(caller, name)
