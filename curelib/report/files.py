"""A result, a prediction or a comparison as a file to download or to put into a paper."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, get_args

from curelib.base.errors import InputError
from curelib.predict import Prediction
from curelib.report import export, figures, overview, wording
from curelib.report.comparison import comparison_tables
from curelib.report.html import html_report
from curelib.report.labels import Labels
from curelib.report.methods import methods_paragraph
from curelib.report.office import TableDocument, to_word, to_workbook
from curelib.report.predictions import predicted_curves, prediction_frame
from curelib.report.references import references
from curelib.report.sections import ResultTables
from curelib.report.tables import DisplayTable
from curelib.result.document import ResultDocument
from curelib.result.editions import warnings_today
from curelib.spec.notices import Notice

OfficeFormat = Literal["docx", "xlsx"]
ReportFormat = Literal["html", "docx", "xlsx", "pdf"]
PredictionFormat = Literal["csv", "xlsx", "docx"]

MAX_PREDICTED_ROWS = 2000  # in Word or Excel, which are for reading; CSV has no limit
WRITERS = {"docx": to_word, "xlsx": to_workbook}


def format_of(path: str | os.PathLike[str], formats: Any) -> Any:
    """The one of a `Literal`'s formats that a file's name asks for."""
    ending, allowed = Path(path).suffix.lower()[1:], get_args(formats)
    if ending not in allowed:
        endings = wording.listed((f".{name}" for name in allowed), "or")
        raise InputError(f"The ending of {os.fspath(path)} sets its format: use {endings}.")
    return ending


def file_for(
    path: str | os.PathLike[str],
    document: ResultDocument,
    *,
    figure: str | None = None,
    prediction: Prediction | None = None,
    caption: bool | None = None,
) -> bytes:
    """A figure, or else a prediction, or else the report, in the format of the path's ending."""
    if figure:
        entry = figures.figure_entry(document, figure, prediction=prediction)
        return figures.image_file(entry, format_of(path, figures.ImageFormat), caption)
    if prediction:
        return prediction_file(document, prediction, format_of(path, PredictionFormat))
    is_html = Path(path).suffix.lower() not in (".docx", ".xlsx", ".pdf", ".csv", ".png", ".svg")
    return report_file(document, "html" if is_html else format_of(path, ReportFormat))


def report_file(document: ResultDocument, file_format: ReportFormat) -> bytes:
    """The whole report as HTML, its tables for Word or Excel, or its figures as PDF."""
    if file_format == "html":
        return html_report(document).encode()
    if file_format == "pdf":
        return figures.figures_pdf(figures.catalogue(document).values())
    labels, methods = Labels.of(document), methods_paragraph(document)
    opening = verdict_paragraphs(warnings_today(document))
    if cure := overview.CureHeadline.of(document, labels):
        opening.append(f"{cure.sentence}. {cure.meaning}")
    closing = {
        "Methods": [methods],
        "References": [f"{number}. {work}" for number, work in enumerate(references(methods), 1)],
        "Notes on the data": [
            each.message for each in document.warnings if each.severity == "note"
        ],
    }
    content = TableDocument(
        overview.title(document),
        [*opening, overview.facts(document, labels)],
        ResultTables.of(document, labels).all,
        {heading: paragraphs for heading, paragraphs in closing.items() if paragraphs},
    )
    return WRITERS[file_format](content)


def prediction_file(
    document: ResultDocument, prediction: Prediction, file_format: PredictionFormat
) -> bytes:
    """Every number as CSV, or the tables as displayed for Word or Excel."""
    labels = Labels.of(document)
    if file_format == "csv":
        return export.to_csv(prediction_frame(prediction, labels))
    opening, tables = verdict_paragraphs(prediction.warnings), list[DisplayTable]()
    for each in predicted_curves(prediction, labels):
        opening += [f"{each.heading}. {each.cure_sentence}."] if each.cure else []
        tables += [replace(table, note=f"{each.heading}. {table.note}") for table in each.tables]
        if sum(len(table.rows) for table in tables) > MAX_PREDICTED_ROWS:
            raise InputError(
                f"The prediction has more than {MAX_PREDICTED_ROWS:,} rows to display. Save it as "
                "CSV, or ask for fewer times or patients."
            )
    opening += [prediction.approximation.sentence] if prediction.approximation else []
    return WRITERS[file_format](TableDocument("Prediction", opening, tables))


def comparison_file(documents: Sequence[ResultDocument], file_format: OfficeFormat) -> bytes:
    return WRITERS[file_format](TableDocument("Fits compared", [], comparison_tables(documents)))


def verdict_paragraphs(warnings: Sequence[Notice]) -> list[str]:
    shown = (each for each in warnings if each.severity != "note")
    messages = [f"{each.severity.capitalize()}: {each.message}" for each in shown]
    return [overview.verdict_sentence(warnings), *messages]
