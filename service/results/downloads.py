"""A result as files. The first few hold aggregates; the last three hold patients' rows."""

from collections.abc import Callable

import pandas as pd

from curelib.analysis import Analysis
from curelib.analysis.bundle import write_bundle
from curelib.report import export, figures
from curelib.report.html import html_report
from curelib.result.document import ResultDocument
from curelib.result.editions import Editions
from service.caller import Caller
from service.datasets.operations import record_data_read
from service.datasets.tables import Dataset
from service.download import Download
from service.errors import NotFound
from service.fits.inputs import Inputs
from service.fits.tables import FitRecord
from service.results import storage
from service.results.operations import open_result, read_document, record_read
from service.results.schemas import FigureFormat, FigureNames, TableFormat
from service.results.tables import ResultRecord


def get_report(caller: Caller, fit_id: str, version: str) -> Download:
    """Give the report, as one self-contained HTML page."""
    _, document = read_document(caller, fit_id, version, "report")
    return Download(html_report(document).encode(), "html")


def list_figures(caller: Caller, fit_id: str, version: str) -> FigureNames:
    """List the figures that a result has."""
    _, document = read_document(caller, fit_id, version, "figures")
    return FigureNames(items=figures.figure_names(document))


def get_figure(
    caller: Caller, fit_id: str, version: str, name: str, query: FigureFormat
) -> Download:
    """Draw a figure."""
    _, document = read_document(caller, fit_id, version, "figures")
    names = figures.figure_names(document)
    if name not in names:
        raise NotFound("figure", f"This result has: {', '.join(names)}.")
    return Download(figures.render(figures.figure(document, name), query.format), query.format)


def get_coefficients(caller: Caller, fit_id: str, version: str, query: TableFormat) -> Download:
    """Give the coefficients as CSV or Excel."""
    result, document = read_document(caller, fit_id, version, "coefficients")
    return _sheet(export.coefficient_frame(document), result, "coefficients", query)


def get_table(caller: Caller, fit_id: str, version: str, name: str, query: TableFormat) -> Download:
    """Give one of the result's `tables` as CSV or Excel."""
    result, document = read_document(caller, fit_id, version, "table")
    table = document.table(name)
    if table is None:
        names = ", ".join(each.name for each in document.tables)
        raise NotFound("table", f"This result has: {names or 'none'}.")
    return _sheet(export.table_frame(table), result, "table", query)


def get_subjects(caller: Caller, fit_id: str, version: str, query: TableFormat) -> Download:
    """Give each subject's probability of cure (analysts)."""
    return _patient_sheet(caller, fit_id, version, "subjects", Analysis.subjects, query)


def get_extended_long(caller: Caller, fit_id: str, version: str, query: TableFormat) -> Download:
    """Give the extended long table: the likelihood's rows, weights and hazards (analysts)."""
    return _patient_sheet(caller, fit_id, version, "extended-long", Analysis.extended_long, query)


def get_bundle(caller: Caller, fit_id: str, version: str) -> Download:
    """Give a zip of data, model, options, result and checksums (analysts).

    `curelib verify` checks and refits it offline.
    """
    result, content, dataset, inputs = _read_with_data(caller, fit_id, version, "bundle")
    bundle = write_bundle(inputs.data, content, data_name=dataset.file_name)
    return Download(bundle, "zip", _file_name(result, "bundle", "zip"))


def _patient_sheet(
    caller: Caller,
    fit_id: str,
    version: str,
    purpose: str,
    make: Callable[[Analysis, ResultDocument], pd.DataFrame],
    query: TableFormat,
) -> Download:
    result, content, _, inputs = _read_with_data(caller, fit_id, version, purpose)
    document = storage.decode(content)
    analysis = inputs.analysis(Editions.to_extend(document))
    return _sheet(make(analysis, document), result, purpose, query)


def _read_with_data(
    caller: Caller, fit_id: str, version: str, purpose: str
) -> tuple[ResultRecord, bytes, Dataset, Inputs]:
    with caller.reading() as work:
        result = open_result(work, fit_id, version, "analyst")
        fit = work.session.get_one(FitRecord, fit_id)
        dataset = work.session.get_one(Dataset, fit.dataset_id)
        content, inputs = storage.content(work, result), Inputs.of(work, fit)
    record_read(caller, result, purpose)
    record_data_read(caller, dataset, purpose)
    return result, content, dataset, inputs


def _sheet(frame: pd.DataFrame, result: ResultRecord, name: str, query: TableFormat) -> Download:
    content = export.to_csv(frame) if query.format == "csv" else export.to_excel(frame)
    return Download(content, query.format, _file_name(result, name, query.format))


def _file_name(result: ResultRecord, name: str, extension: str) -> str:
    return f"{name}-{result.fit_id[:8]}-v{result.version}.{extension}"
