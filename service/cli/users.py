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
def token(name: str, label: str, days: float) -> None:
    """Print a new token for a user."""
    new = NewToken.parse({"name": label, "expires_in_days": days})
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
