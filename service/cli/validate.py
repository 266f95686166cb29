"""`curelib validate`, and the options that it shares with `curelib remote validate`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from curelib.base.errors import InputError
from service.cli import files
from service.cli.offline import json_flag, load_result
from service.cli.terminal import say, warn

Command = Callable[..., None]
NO_CURE = "no_cure"


def _times(_: click.Context, __: click.Parameter, text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter("give numbers with commas between, such as 365,1825.") from None


def validation_options(command: Command) -> Command:
    options = [
        click.option("--times", required=True, callback=_times, help="The horizons, such as 1,5."),
        click.option("--landmark", type=float, default=0.0, help="Predict from this time."),
        click.option("--folds", type=int, help="Cross-validate on the fitted data."),
        click.option("--groups", type=int, default=5, help="Risk groups in calibration."),
        click.option("--seed", type=int, default=0, help="Fixes the folds."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command()
@click.argument("result")
@click.argument("data")
@validation_options
@click.option("--against", metavar="RESULT", help=f"Compare with another result, or `{NO_CURE}`.")
@click.option("--fitted-data", metavar="FILE", help=f"For `--against {NO_CURE}` without --folds.")
@click.option(
    "-o", "--output", type=files.OUTPUT, help="Also write it (.html, .docx, .xlsx, .pdf)."
)
@json_flag
def validate(
    result: str,
    data: str,
    against: str | None,
    fitted_data: str | None,
    output: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Score the predictions of a saved RESULT on the file DATA.

    With --folds, DATA is the file that was fitted, and the model is cross-validated.
    """
    from curelib import load
    from curelib.report.progress_bar import progress_display

    if against == NO_CURE and not (fitted_data or settings["folds"]):
        raise InputError(
            "The model is fitted again without cure, so give --fitted-data or --folds."
        )
    files.check_outputs([output], filter(None, [result, data, against, fitted_data]))
    if output:
        files.suffix_of(output, (".html", ".docx", ".xlsx", ".pdf"))
    rival: Any = load(load_result(against).to_dict()) if against and against != NO_CURE else against
    with progress_display() as show:
        found = load(load_result(result).to_dict(), fitted_data).validate(
            data, against=rival, progress=show, **settings
        )
    say(files.json_text(found.to_dict()) if as_json else found.summary())
    if as_json or not sys.stdout.isatty():  # on a terminal, the summary has shown them
        warn(found.warnings)
    if output:
        from curelib.report.validation.files import file_for

        files.write_file(output, file_for(output, found.document))
