"""Commands that analyse files, with no server. Each imports the engine only when it runs."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from curelib.base.errors import InputError
from service.cli import files
from service.cli.terminal import say, warn

if TYPE_CHECKING:
    from curelib.result.document import ResultDocument, Table

json_flag = click.option("--json", "as_json", is_flag=True, help="Print only a JSON document.")
life_table_option = click.option(
    "--life-table",
    "life_tables",
    metavar="FILE",
    multiple=True,
    help="For a model with `population`. Give it twice for the Human Mortality Database's pair.",
)


@click.command()
@click.argument("data")
@click.option("--read", metavar="JSON", help='How to read the file, such as {"sheet": "2024"}.')
def init(data: str, read: str | None) -> None:
    """Print a draft model document for the file DATA, to save and edit.

    What was guessed, and what was left out and why, goes to standard error.
    """
    from curelib.data.draft import propose_model
    from curelib.report.wording import one_line
    from curelib.spec.reading import ReadSettings

    settings = ReadSettings.parse(files.json_argument(read or "{}", "--read"))
    proposal = propose_model(data, settings)
    click.echo(files.json_text(proposal.model, indent=2))
    lines = [one_line(note) for note in proposal.notes]
    if proposal.found_events:
        lines = ["This draft is a guess from the columns:", *(f"- {line}" for line in lines)]
    lines.append("Save it, correct it, and try it with: curelib check DATA MODEL")
    click.echo("\n".join(lines), err=True)


@click.command()
@click.argument("data")
@click.argument("model")
@life_table_option
@json_flag
def check(data: str, model: str, life_tables: tuple[str, ...], as_json: bool) -> None:
    """Check the file DATA against MODEL without fitting, and list every problem.

    MODEL is JSON, or the path of a JSON file. The exit status is 2 if there is a problem.
    """
    from curelib.analysis import dry_run
    from curelib.report.dry_runs import dry_run_text

    found = dry_run.check(data, files.json_argument(model, "MODEL"), life_table=life_tables or None)
    say(files.json_text(found.to_dict()) if as_json else dry_run_text(found))
    warn(found.warnings)
    if not found.valid:
        raise InputError(found.problems)


@click.command()
@click.argument("data")
@click.argument("model")
@click.option("--options", metavar="JSON", default="{}", help='Such as {"seed": 1, "starts": 10}.')
@life_table_option
@click.option(
    "--bootstrap",
    "replicates",
    metavar="N",
    type=click.IntRange(2, 100_000),
    help="Take intervals from N bootstrap replicates, with the options' seed.",
)
@json_flag
@click.option("-o", "--output", type=files.OUTPUT, help="Save the result, as JSON.")
@click.option("--bundle", type=files.OUTPUT, help="Save the result with its data, as a zip.")
@click.option(
    "--subjects", type=files.OUTPUT, help="Save each subject's probability of cure (.csv, .xlsx)."
)
@click.option(
    "--extended-long", type=files.OUTPUT, help="Save the likelihood's weighted rows (.csv, .xlsx)."
)
def fit(
    data: str,
    model: str,
    options: str,
    life_tables: tuple[str, ...],
    replicates: int | None,
    as_json: bool,
    output: Path | None,
    bundle: Path | None,
    subjects: Path | None,
    extended_long: Path | None,
) -> None:
    """Fit MODEL to the file DATA, and print a summary.

    MODEL and --options are JSON, or the paths of JSON files.
    """
    with _quick_imports():
        from curelib.analysis import Analysis
        from curelib.analysis.bundle import write_bundle
        from curelib.data.population.read import joined_files
        from curelib.report.progress_bar import progress_display
        from curelib.report.summary import summary
        from curelib.spec.estimators import METHODS
        from curelib.spec.model import ModelSpec
        from curelib.spec.options import Options

    files.check_outputs(
        [output, bundle, subjects, extended_long], [data, model, options, *life_tables]
    )
    for path in filter(None, [subjects, extended_long]):
        files.suffix_of(path, files.TABLE_SUFFIXES)
    spec = ModelSpec.parse(files.json_argument(model, "MODEL"))
    settings = Options.parse(files.json_argument(options, "--options"))
    if subjects and not (spec.cure and METHODS[settings.method].models_hazards):
        raise InputError("Only a cure fit has per-subject output; leave out --subjects.")
    if bundle and not Path(data).is_file():
        raise InputError(
            f"A bundle holds a copy of DATA, and {data} is not a file. Check the path."
        )
    life_table = joined_files(life_tables) if life_tables else None
    analysis = Analysis(data, spec, settings, life_table=life_table)
    with progress_display() as show:
        document = analysis.run(show)
        if replicates:
            document = analysis.bootstrap(document, replicates, settings.seed, show)
    stored = files.json_text(document.to_dict())
    say(stored if as_json else summary(document))
    if as_json or not sys.stdout.isatty():  # on a terminal, the summary has shown them
        warn(document.warnings)
    if output:
        files.write_file(output, stored.encode())
    if bundle:
        content = write_bundle(
            Path(data).read_bytes(),
            stored.encode(),
            data_name=data,
            life_table=life_table,
            life_table_name="".join(life_tables[:1]),
        )
        files.write_file(bundle, content)
    if subjects:
        files.write_table(subjects, analysis.subjects(document))
    if extended_long:
        files.write_table(extended_long, analysis.extended_long(document))


@click.command()
@click.argument("result")
@click.argument("query")
@click.option("--cohort", metavar="DATA", help="Average over the subjects of a data file.")
@click.option("-o", "--output", type=files.OUTPUT, help="Also write it (.csv, .xlsx, .docx).")
@json_flag
def predict(
    result: str, query: str, cohort: str | None, output: Path | None, as_json: bool
) -> None:
    """Predict from a saved RESULT.

    \b
    QUERY is JSON, or the path of a JSON file:
      {"covariates": {"age": 50}, "times": [365, 1825],
       "history": [{"state": "Remission", "time": 0}], "landmark": 100}
    """
    from curelib import predict as engine
    from curelib.report.labels import Labels
    from curelib.report.predictions import prediction_text

    files.check_outputs([output], [result, query, *filter(None, [cohort])])
    document = load_result(result)
    answer = engine.predict(document, files.json_argument(query, "QUERY"), cohort)
    if output:
        from curelib.report.files import file_for

        files.write_file(output, file_for(output, document, prediction=answer))
    say(
        files.json_text(answer.to_dict())
        if as_json
        else prediction_text(answer, Labels.of(document))
    )
    if as_json or not sys.stdout.isatty():  # on a terminal, the text has shown them
        warn(answer.warnings)


@click.command()
@click.argument("result")
@click.option(
    "-o",
    "--output",
    type=files.OUTPUT,
    help="The report (.html), its tables (.docx, .xlsx) or its figures (.pdf). By default, RESULT "
    "with the ending .html.",
)
@click.option("--figure", metavar="NAME", help="Write this figure instead (.pdf, .png, .svg).")
@click.option(
    "--caption/--no-caption", default=None, help="Under a figure. By default only SVG has none."
)
@click.option(
    "--table", metavar="NAME", help="Write this table, or `coefficients`, instead (.csv, .xlsx)."
)
def report(
    result: str, output: Path | None, figure: str | None, caption: bool | None, table: str | None
) -> None:
    """Write the report of a saved RESULT, its tables or figures for a paper, or one of them."""
    from curelib.report import export
    from curelib.report.files import file_for

    if figure and table:
        raise InputError("Give --figure or --table, not both.")
    document = load_result(result)
    if output is None:
        if figure or table or not Path(result).is_file():
            raise InputError("Name the file to write with --output.")
        output = Path(result).with_suffix(".html")
    files.check_outputs([output], [result])
    if table == "coefficients":
        files.write_table(output, export.coefficient_frame(document))
    elif table:
        files.write_table(output, export.table_frame(_table(document, table)))
    elif not figure and output.suffix.lower() in (".svg", ".png", ".csv"):
        raise InputError("The report is HTML. Name it .html, or add --figure or --table.")
    else:
        files.write_file(output, file_for(output, document, figure=figure, caption=caption))


@click.command()
@click.argument("bundle")
@click.option("--refit/--no-refit", default=True, help="Also fit the data again (the default).")
@json_flag
def verify(bundle: str, refit: bool, as_json: bool) -> None:
    """Check the files of BUNDLE, then refit its data and compare with its result.

    The exit status is 2 if a file was altered, and 1 if the refit does not match.
    """
    from curelib.analysis.bundle import read_bundle, rerun
    from curelib.report.progress_bar import progress_display
    from curelib.report.reruns import verification_text
    from curelib.result.difference import check_rerun

    content = read_bundle(bundle)
    outcome = None
    if refit:
        with progress_display() as show:
            again = rerun(content.document, content.data, show, life_table=content.life_table)
            outcome = check_rerun(content.document, again)
    answer = {"result_sha256": content.result_sha256, "refit": outcome and outcome.to_dict()}
    say(files.json_text(answer) if as_json else verification_text(content, outcome))
    if outcome and not outcome.matched:
        raise SystemExit(1)


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Keep the garbage collector from scanning the libraries' objects, which are never freed."""
    if "curelib.analysis" in sys.modules:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def load_result(result: str) -> "ResultDocument":
    from curelib.result.document import ResultDocument

    try:
        return ResultDocument.parse(files.json_argument(result, "RESULT"))
    except InputError as error:
        if not any(problem.field for problem in error.problems):
            raise
        raise InputError(
            f"RESULT is not a result that this version can read ({error.problems[0].message}) "
            "Save one with: curelib fit DATA MODEL --output result.json"
        ) from None


def _table(document: "ResultDocument", name: str) -> "Table":
    if table := document.table(name):
        return table
    names = ", ".join(["coefficients", *(each.name for each in document.tables)])
    raise InputError(f"This result has no table {name!r}; it has {names}.")
