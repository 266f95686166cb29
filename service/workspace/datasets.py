"""Uploading a file, and how it was read."""

import re
from pathlib import PurePath

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.base.errors import field_error
from curelib.report.inclusion import reading_sentence
from service.datasets import erasure, operations
from service.datasets.schemas import ErasureRequest, Upload
from service.studies.operations import get_study
from service.web.routing import file_response
from service.workspace.forms import Field, number, on_error, paging, values_of
from service.workspace.pages import render_in_study, see

_DETECT = {"": "Detect"}


def _codes(text: str) -> list[float | str] | None:
    return [number(code.strip()) for code in re.split("[,;]", text) if code.strip()] or None


_READING = (
    Field(
        "delimiter",
        "Column separator",
        choices=_DETECT | {",": "Comma", ";": "Semicolon", "\t": "Tab", "|": "Bar", " ": "Space"},
    ),
    Field("decimal", "Decimal mark", choices=_DETECT | {".": "Point", ",": "Comma"}),
    Field(
        "date_order",
        "Order of dates",
        choices=_DETECT
        | {"dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"},
    ),
    Field("encoding", "Encoding", "Such as utf-8 or cp1250.", placeholder="Detect"),
    Field("header_row", "Row of column names", type="number", placeholder="Detect"),
    Field("sheet", "Sheet", "A workbook's sheet, or an R file's object."),
    Field("missing_values", "Codes for a missing value", "Such as 99, unknown.", read=_codes),
    Field("not_missing", "Codes that are real values", "Such as NA, for Namibia.", read=_codes),
)


def datasets_page(study_id: str) -> ResponseReturnValue:
    page = operations.list_datasets(g.caller, study_id, paging())
    return render_in_study("datasets.html", study_id, page=page, reading=_READING)


@on_error(datasets_page)
def upload(study_id: str) -> ResponseReturnValue:
    file = request.files.get("file")
    if not file:
        raise field_error("file", "choose a file to upload.")
    name = request.form.get("name", "").strip() or PurePath(str(file.filename)).stem
    form = Upload.parse({"name": name, "file": file, "settings": values_of(_READING)})
    return see("dataset_page", dataset_id=operations.upload_dataset(g.caller, study_id, form).id)


def dataset_page(dataset_id: str) -> ResponseReturnValue:
    dataset, reading = operations.get_dataset(g.caller, dataset_id), None
    if get_study(g.caller, dataset.study_id).role != "viewer" and not dataset.erased_at:
        dataset = operations.get_profile(g.caller, dataset_id)
        reading = reading_sentence(dataset.reading)
    return render_in_study(
        "dataset.html", dataset.study_id, dataset=dataset, reading=reading, erasure=g.get("erasure")
    )


@on_error(dataset_page)
def erase(dataset_id: str) -> ResponseReturnValue:
    body = ErasureRequest.parse({"reason": request.form.get("reason", "")})
    g.erasure = erasure.erase_dataset(g.caller, dataset_id, body)
    return dataset_page(dataset_id)  # not a redirect, as only this answer tells of other copies


def original_file(dataset_id: str) -> ResponseReturnValue:
    return file_response(operations.get_file(g.caller, dataset_id))
