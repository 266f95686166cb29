"""The `curelib` command.

A command's module is imported only when that command runs, so `--help` is quick and the offline
commands never load the service's libraries.
"""

from importlib import import_module
from typing import Any

import click

from curelib.base.errors import InputError

# name -> (module in this package, summary). The module has a Click command of that name.
Listing = dict[str, tuple[str, str]]

SECTIONS: dict[str, Listing] = {
    "Analyse files, with no server": {
        "init": ("offline", "Draft a model document for a data file."),
        "check": ("offline", "Check data against a model, and list every problem."),
        "fit": ("offline", "Fit a model to a data file."),
        "predict": ("offline", "Predict from a saved result."),
        "validate": ("validate", "Score a saved result's predictions against what happened."),
        "report": ("offline", "Write the HTML report of a saved result."),
        "verify": ("offline", "Check a downloaded bundle, and refit it."),
    },
    "Work with a running service": {
        "remote": ("remote", "Upload, queue fits and bootstraps, and fetch results."),
    },
    "Run the service": {
        "demo": ("demo", "Send a simulated registry through an embedded service."),
        "serve": ("processes", "Serve the API and the workspace, with a worker."),
        "worker": ("processes", "Run queued jobs."),
        "migrate": ("database", "Create or upgrade the database schema."),
        "user": ("users", "Add and disable users, and issue tokens."),
        "audit": ("audit", "Verify the audit trail, or export its head."),
        "backup": ("database", "Write the whole database to one file."),
        "restore": ("database", "Load a backup into an empty database."),
    },
}
COMMANDS = {name: entry for listing in SECTIONS.values() for name, entry in listing.items()}


class BadInput(click.ClickException):
    exit_code = 2


class LazyGroup(click.Group):
    """Finds its commands in `COMMANDS`, and turns an `InputError` into a message and status 2."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module, _ = COMMANDS[cmd_name]
        command: click.Command = getattr(import_module(f"{__name__}.{module}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, listing in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(name, summary) for name, (_, summary) in listing.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            from curelib.report.wording import printable

            raise BadInput(printable(str(error))) from None


@click.group("curelib", cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="curelib")
def main() -> None:
    """Multistate cure models for cancer and transplant registries."""
