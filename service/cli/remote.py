"""`curelib remote`: the client for the shell. Ids and results go to stdout, the rest to stderr."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from service.cli import files
from service.cli.offline import json_flag
from service.cli.terminal import say, warn
from service.cli.validate import NO_CURE, validation_options

if TYPE_CHECKING:
    from curelib import Client, Result
    from curelib.client.jobs import Job
    from curelib.report.validation.view import Validation

wait_flag = click.option(
    "--wait/--no-wait", default=True, help="Without waiting, print only the job's id."
)


@click.group()
def remote() -> None:
    """Work with the service at CURELIB_URL, using the token in CURELIB_TOKEN."""


@contextmanager
def _client() -> Iterator["Client"]:
    from curelib import Client, ServiceError

    try:
        with Client() as client:
            yield client
    except ServiceError as error:
        raise click.ClickException(str(error)) from None


@remote.command()
def studies() -> None:
    """List your studies."""
    from curelib.report.wording import one_line

    with _client() as client:
        for study in client.studies():
            say(f"{study.id}  {one_line(study.name)}")


@remote.command("create-study")
@click.argument("name")
def create_study(name: str) -> None:
    """Create a study, and print its id."""
    with _client() as client:
        say(client.create_study(name).id)


@remote.command()
@click.argument("study")
@click.argument("data")
@click.option("--name", help="The same name again is the next version. Default: the file's name.")
def upload(study: str, data: str, name: str | None) -> None:
    """Store the file DATA in STUDY, and print the dataset's id."""
    with _client() as client:
        say(client.study(study).upload(data, name or Path(data).stem).id)


@remote.command("upload-life-table")
@click.argument("study")
@click.argument("paths", metavar="FILE...", nargs=-1, required=True)
@click.option("--name", help="The same name again is the next version. Default: the file's name.")
def upload_life_table(study: str, paths: tuple[str, ...], name: str | None) -> None:
    """Store a life table in STUDY, and print its id.

    Give one FILE, or the Human Mortality Database's pair.
    """
    with _client() as client:
        say(client.study(study).upload_life_table(paths, name or Path(paths[0]).stem).id)


@remote.command("add-model")
@click.argument("study")
@click.argument("model")
@click.option("--name", default="model", help="The same name again is the next version.")
def add_model(study: str, model: str, name: str) -> None:
    """Store MODEL (JSON, or a path) in STUDY, and print its id."""
    with _client() as client:
        say(client.study(study).add_model(files.json_argument(model, "MODEL"), name).id)


@remote.command()
@click.argument("study")
@click.argument("dataset_id")
@click.argument("model_id")
@click.option("--options", metavar="JSON", default="{}", help='Such as {"seed": 1, "starts": 10}.')
@click.option("--life-table", metavar="ID", help="As `upload-life-table` printed it.")
@wait_flag
@json_flag
def fit(
    study: str,
    dataset_id: str,
    model_id: str,
    options: str,
    life_table: str | None,
    wait: bool,
    as_json: bool,
) -> None:
    """Queue a fit, wait for it, and print a summary."""
    from curelib.spec.options import Options

    settings = Options.parse(files.json_argument(options, "--options"))
    with _client() as client:
        given = settings.model_dump(mode="json", exclude_unset=True)
        _follow(
            client.study(study).fit(dataset_id, model_id, life_table=life_table, **given),
            wait,
            as_json,
        )


@remote.command()
@click.argument("fit_id")
@click.option("--replicates", type=int, default=1000, show_default=True)
@click.option("--seed", type=int, help="Default: the fit's.")
@wait_flag
@json_flag
def bootstrap(fit_id: str, replicates: int, seed: int | None, wait: bool, as_json: bool) -> None:
    """Queue a bootstrap of a fit, wait for it, and print a summary."""
    with _client() as client:
        _follow(client.fit(fit_id).bootstrap(replicates, seed), wait, as_json)


@remote.command()
@click.argument("fit_id")
@click.argument("dataset_id", required=False)
@validation_options
@click.option("--against", metavar="FIT_ID", help=f"Compare with another fit, or `{NO_CURE}`.")
@wait_flag
@json_flag
def validate(
    fit_id: str, dataset_id: str | None, wait: bool, as_json: bool, **settings: Any
) -> None:
    """Queue a validation of a fit, wait for it, and print a summary.

    Without DATASET_ID, the fit is cross-validated.
    """
    with _client() as client:
        _follow(client.fit(fit_id).validate(dataset_id, **settings), wait, as_json)


@remote.command("wait")
@click.argument("job_id")
@json_flag
def wait_for(job_id: str, as_json: bool) -> None:
    """Wait for a job, and print a summary."""
    with _client() as client:
        _show(client.job(job_id).wait(), as_json)


@remote.command()
@click.argument("job_id")
def cancel(job_id: str) -> None:
    """Cancel a job."""
    with _client() as client:
        client.job(job_id).cancel()


@remote.command()
@click.argument("fit_id")
@click.option("--version", type=int, help="Default: the latest.")
@click.option("--bundle", type=files.OUTPUT, help="Also save the result with its data, as a zip.")
@json_flag
def result(fit_id: str, version: int | None, bundle: Path | None, as_json: bool) -> None:
    """Print a result of a fit."""
    files.check_outputs([bundle], [])
    with _client() as client:
        found = client.fit(fit_id)
        _show(found.result(version or "latest"), as_json)
        if bundle:
            found.save_bundle(bundle, version or "latest")


@remote.command()
@click.argument("fit_id")
@click.option("--version", type=int, help="Default: the latest.")
def release(fit_id: str, version: int | None) -> None:
    """Let viewers see a result that was withheld for its small groups."""
    with _client() as client:
        client.fit(fit_id).release(version or "latest")


@remote.command("set-minimum")
@click.argument("study")
@click.argument("size", type=int)
def set_minimum(study: str, size: int) -> None:
    """Withhold from viewers each new result of STUDY that has a group of fewer than SIZE."""
    with _client() as client:
        client.study(study).set_minimum_group_size(size)


@remote.command()
@click.argument("study")
@click.argument("dataset_id")
@click.option("--reason", required=True, help="All members see it, so name no patient.")
@click.confirmation_option(prompt="This cannot be undone. Erase the dataset?")
def erase(study: str, dataset_id: str, reason: str) -> None:
    """Erase a dataset of STUDY for good. Its results stay readable."""
    with _client() as client:
        erasure = client.study(study).erase(dataset_id, reason)
    if copies := erasure["other_copies"]:
        click.echo(f"The same file is still held by other datasets: {copies}.", err=True)
    if not erasure["purged"]:
        click.echo("Old copies may remain in the database's files. Erase it again.", err=True)


def _follow(job: "Job[Any]", wait: bool, as_json: bool) -> None:
    if not wait:
        say(job.id)
        return
    click.echo(f"Queued {job.id}. It goes on if you stop waiting.", err=True)
    _show(job.wait(), as_json)


def _show(outcome: "Result | Validation", as_json: bool) -> None:
    say(files.json_text(outcome.to_dict()) if as_json else outcome.summary())
    if as_json:
        warn(outcome.document.warnings)
