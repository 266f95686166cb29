"""A validation as a web page, as tables for Word or Excel, or as figures."""

import os

from curelib.report import wording
from curelib.report.figures import ImageFormat, figures_pdf, image_file
from curelib.report.files import WRITERS, ReportFormat, format_of, verdict_paragraphs
from curelib.report.html import Illustration, rendered
from curelib.report.office import TableDocument
from curelib.report.references import references
from curelib.report.validation.figures import catalogue, figure_entry
from curelib.report.validation.tables import TITLES, facts, methods, validation_tables
from curelib.result.validation import ValidationDocument


def file_for(
    path: str | os.PathLike[str],
    document: ValidationDocument,
    figure: str | None = None,
    caption: bool | None = None,
) -> bytes:
    """A figure, or else the whole, in the format of the path's ending."""
    if figure:
        return image_file(figure_entry(document, figure), format_of(path, ImageFormat), caption)
    return validation_file(document, format_of(path, ReportFormat))


def validation_file(document: ValidationDocument, file_format: ReportFormat) -> bytes:
    if file_format == "html":
        return _page("report.html", document).encode()
    if file_format == "pdf":
        return figures_pdf(catalogue(document).values())
    paragraph = methods(document)
    content = TableDocument(
        TITLES[document.design],
        verdict_paragraphs(document.warnings),
        validation_tables(document),
        {"Methods": [paragraph], "References": references(paragraph)},
    )
    return WRITERS[file_format](content)


def validation_body(document: ValidationDocument) -> str:
    """The page's content, for a page that has "style.css"."""
    return _page("validation.html", document)


def _page(template: str, document: ValidationDocument) -> str:
    paragraph, recorded = methods(document), document.provenance.to_dict()
    return rendered(
        template,
        document.warnings,
        body="validation.html",
        title=TITLES[document.design],
        facts=facts(document),
        tables=validation_tables(document),
        figures=list(map(Illustration.of, catalogue(document).values())),
        methods=paragraph,
        works=references(paragraph),
        provenance=[
            (wording.heading(name).replace("sha256", "SHA-256"), value)
            for name, value in (recorded | {"seed": document.settings.seed}).items()
            if value is not None
        ],
    )
