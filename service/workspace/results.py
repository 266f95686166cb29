"""A result version: its report and its files."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Literal

from flask import g
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from curelib.report.figures import ImageFormat, catalogue
from curelib.report.files import ReportFormat
from curelib.report.html import report_body
from curelib.result.document import ResultDocument
from service.caller import Caller
from service.results import downloads, operations
from service.results.schemas import FigureFormat, ReportFileFormat, TableFormat
from service.results.tables import ResultRecord
from service.web.routing import file_response
from service.workspace.fits import fit_row
from service.workspace.forms import submission
from service.workspace.pages import render_in_study, see

SheetFormat = Literal["csv", "xlsx"]
_WHOLE = {
    "result.json": operations.get_result,
    "bundle.zip": downloads.get_bundle,
}
_SHEETS = {
    "coefficients": downloads.get_coefficients,
    "subjects": downloads.get_subjects,
    "extended-long": downloads.get_extended_long,
}


@dataclass(frozen=True)
class _Stored:
    """A cache key: a document that compares and hashes by its SHA-256 alone."""

    sha256: str
    document: ResultDocument = field(compare=False)


@lru_cache(maxsize=8)
def _report(stored: _Stored) -> Markup:
    """A report is cached because its figures take seconds to draw, and readers return to it."""
    body = g.caller.run_heavy(_report_body, stored.document, share_key=f"body {stored.sha256}")
    return Markup(body)  # escaped by the report's own template


def _report_body(_: Caller, document: ResultDocument) -> str:
    return report_body(document)


def render_result(template: str, result: ResultRecord, **context: Any) -> ResponseReturnValue:
    row = fit_row(result.fit_id)
    return render_in_study(
        template,
        result.study_id,
        row=row,
        version=result.version,
        withheld=result.withheld,
        **context,
    )


def report_page(fit_id: str, version: str) -> ResponseReturnValue:
    result, document = operations.read_document(g.caller, fit_id, version, "report")
    return render_result("result.html", result, body=_report(_Stored(result.sha256, document)))


def downloads_page(fit_id: str, version: str) -> ResponseReturnValue:
    result, document = operations.read_document(g.caller, fit_id, version, "figures")
    return render_result("downloads.html", result, document=document, figures=catalogue(document))


def start_rerun(fit_id: str, version: str) -> ResponseReturnValue:
    return see("job_page", job_id=operations.reproduce(g.caller, fit_id, version, submission()).id)


def release(fit_id: str, version: str) -> ResponseReturnValue:
    operations.release_result(g.caller, fit_id, version)
    return see("fit_page", fit_id=fit_id)


def whole_file(fit_id: str, version: str, name: str) -> ResponseReturnValue:
    download = _WHOLE[name](g.caller, fit_id, version)
    return file_response(replace(download, file_name=download.file_name or name))


def report_file(fit_id: str, version: str, format: ReportFormat) -> ResponseReturnValue:
    download = downloads.get_report(g.caller, fit_id, version, ReportFileFormat(format=format))
    return file_response(replace(download, file_name=download.file_name or "report.html"))


def sheet_file(fit_id: str, version: str, name: str, format: SheetFormat) -> ResponseReturnValue:
    return file_response(_SHEETS[name](g.caller, fit_id, version, TableFormat(format=format)))


def table_file(fit_id: str, version: str, name: str, format: SheetFormat) -> ResponseReturnValue:
    download = downloads.get_table(g.caller, fit_id, version, name, TableFormat(format=format))
    return file_response(replace(download, file_name=f"{name}.{format}"))


def figure_file(fit_id: str, version: str, name: str, format: ImageFormat) -> ResponseReturnValue:
    download = downloads.get_figure(g.caller, fit_id, version, name, FigureFormat(format=format))
    return file_response(replace(download, file_name=f"{name}.{format}"))
