"""A result as files. Subjects, the extended long table and the bundle hold patients' rows."""

from collections.abc import Iterator

import pandas as pd

from curelib.analysis.bundle import write_bundle
from curelib.predict import Prediction
from curelib.report import export, figures, files
from curelib.result.document import ResultDocument
from curelib.result.editions import Editions
from service.caller import Caller
from service.datasets.operations import content_of, record_data_read
from service.datasets.tables import Dataset
from service.download import Download
from service.errors import NotFound
from service.fits.inputs import Inputs
from service.fits.tables import FitRecord
from service.life_tables.storage import life_table_content
from service.life_tables.tables import LifeTableRecord
from service.results import storage
from service.results.operations import (
    open_result,
    predict_from,
    read_document,
    read_to_compare,
    record_read,
)
from service.results.schemas import (
    FigureFormat,
    FigureNames,
    FitsToCompare,
    PredictionFileFormat,
    PredictionRequest,
    ReportFileFormat,
    TableFormat,
)
from service.results.tables import ResultRecord

CSV_CHUNK_ROWS = 100_000


def get_report(caller: Caller, fit_id: str, version: str, query: ReportFileFormat) -> Download:
    """Give the report as one HTML page, its tables for Word or Excel, or its figures as PDF."""
    result, document = read_document(caller, fit_id, version, "report")
    key = f"report {result.sha256} {query.format}"
    content = caller.run_heavy(_report, document, query, share_key=key)
    name = "figures" if query.format == "pdf" else "tables"
    file_name = None if query.format == "html" else _file_name(result, name, query.format)
    return Download(content, query.format, file_name)


def _report(_: Caller, document: ResultDocument, query: ReportFileFormat) -> bytes:
    return files.report_file(document, query.format)


def get_prediction_file(
    caller: Caller, fit_id: str, version: str, body: PredictionRequest, query: PredictionFileFormat
) -> Download:
    """Predict, and give every number as CSV, or the displayed tables for Word or Excel."""
    document, served = predict_from(caller, fit_id, version, body)
    content = caller.run_heavy(_prediction_file, document, served.read(), query)
    return Download(content, query.format, f"prediction.{query.format}")


def _prediction_file(
    _: Caller, document: ResultDocument, prediction: bytes, query: PredictionFileFormat
) -> bytes:
    return files.prediction_file(document, Prediction.model_validate_json(prediction), query.format)


def get_comparison_file(
    caller: Caller, study_id: str, body: FitsToCompare, file_format: files.OfficeFormat
) -> Download:
    """Give the latest results of some fits side by side, for Word or Excel."""
    documents = read_to_compare(caller, study_id, body, "latest")
    content = caller.run_heavy(_comparison_file, documents, file_format)
    return Download(content, file_format, f"comparison.{file_format}")


def _comparison_file(
    _: Caller, documents: list[ResultDocument], file_format: files.OfficeFormat
) -> bytes:
    return files.comparison_file(documents, file_format)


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
    return caller.run_heavy(_figure, document, name, query)


def _figure(_: Caller, document: ResultDocument, name: str, query: FigureFormat) -> Download:
    entry = figures.figure_entry(document, name)
    return Download(figures.image_file(entry, query.format, query.caption), query.format)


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
    result, fit = _open_with_data(caller, fit_id, version, "subjects")
    return caller.run_heavy(_patient_sheet, result, fit, "subjects", query)


def get_extended_long(caller: Caller, fit_id: str, version: str, query: TableFormat) -> Download:
    """Give the extended long table: the likelihood's rows, weights and hazards (analysts)."""
    result, fit = _open_with_data(caller, fit_id, version, "extended-long")
    return caller.run_heavy(_patient_sheet, result, fit, "extended-long", query)


def get_bundle(caller: Caller, fit_id: str, version: str) -> Download:
    """Give a zip of data, any life table, model, options, result and checksums (analysts).

    `curelib verify` checks and refits it offline.
    """
    return caller.run_heavy(_bundle, *_open_with_data(caller, fit_id, version, "bundle"))


def _bundle(caller: Caller, result: ResultRecord, fit: FitRecord) -> Download:
    with caller.reading() as work:
        content, dataset = (
            storage.content(work, result),
            work.session.get_one(Dataset, fit.dataset_id),
        )
        life_table = life_table_content(work, fit.life_table_id)
        record = work.session.get(LifeTableRecord, fit.life_table_id) if life_table else None
    bundle = write_bundle(
        content_of(caller, dataset),
        content,
        data_name=dataset.file_name,
        life_table=life_table,
        life_table_name=record.file_name if record else "",
    )
    return Download(bundle, "zip", _file_name(result, "bundle", "zip"))


def _patient_sheet(
    caller: Caller, result: ResultRecord, fit: FitRecord, name: str, query: TableFormat
) -> Download:
    with caller.reading() as work:
        document = storage.document(work, result)
    analysis = Inputs.of(caller, fit).analysis(Editions.to_extend(document))
    make = analysis.subjects if name == "subjects" else analysis.extended_long
    return _sheet(make(document), result, name, query)


def _open_with_data(
    caller: Caller, fit_id: str, version: str, purpose: str
) -> tuple[ResultRecord, FitRecord]:
    """A result whose rows the caller may read, with the audit entries for reading both."""
    with caller.reading() as work:
        result = open_result(work, fit_id, version, "analyst")
        fit = work.session.get_one(FitRecord, fit_id)
        dataset = work.session.get_one(Dataset, fit.dataset_id)
        dataset.require_rows()
    record_read(caller, result, purpose)
    record_data_read(caller, dataset, purpose)
    return result, fit


def _csv_chunks(frame: pd.DataFrame) -> Iterator[bytes]:
    """Write a table as CSV in chunks, since its text takes far more memory than its numbers."""
    header = export.to_csv(frame.iloc[:0])
    yield header
    for start in range(0, len(frame), CSV_CHUNK_ROWS):
        yield export.to_csv(frame.iloc[start : start + CSV_CHUNK_ROWS]).removeprefix(header)


def _sheet(frame: pd.DataFrame, result: ResultRecord, name: str, query: TableFormat) -> Download:
    content = _csv_chunks(frame) if query.format == "csv" else export.to_excel(frame)
    return Download(content, query.format, _file_name(result, name, query.format))


def _file_name(result: ResultRecord, name: str, extension: str) -> str:
    return f"{name}-{result.fit_id[:8]}-v{result.version}.{extension}"
