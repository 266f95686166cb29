import hashlib
import json
import re

from sqlalchemy import select

from curelib.analysis import dry_run
from curelib.base.errors import InputError, Problem
from curelib.data import draft
from curelib.data.profile import profile
from curelib.data.read import read_table
from curelib.spec.model import ModelSpec
from curelib.spec.reading import ReadSettings
from service.caller import Caller
from service.datasets.schemas import (
    CheckRequest,
    DatasetOut,
    DatasetProfile,
    Draft,
    Inspection,
    Upload,
)
from service.datasets.tables import Dataset
from service.db import blobs
from service.download import Download
from service.errors import TooLarge
from service.models.tables import Model
from service.paging import Page, Paging
from service.studies.access import open_row, open_study, open_study_to_add
from service.studies.versions import next_version


def upload_dataset(caller: Caller, study_id: str, form: Upload) -> DatasetProfile:
    """Store a data file, and answer with how it was read and a profile of its columns.

    The original bytes are kept. The same name again makes the next version.
    """
    with caller.reading() as work:
        open_study_to_add(work, study_id)
    limits = caller.service.settings.limits
    content = form.file.read()
    if len(content) > limits.bytes:
        raise TooLarge
    sheet = read_table(content, form.settings, limits=limits)
    inspection = Inspection(
        settings=form.settings.model_dump(mode="json", exclude_defaults=True),
        reading=sheet.reading,
        profile=profile(sheet, form.settings).columns,
    )
    dataset = Dataset(
        study_id=study_id,
        created_by=caller.name,
        name=form.name,
        file_name=_plain_file_name(form.file.filename or ""),
        sha256=hashlib.sha256(content).hexdigest(),
        bytes=len(content),
        rows=sheet.frame.shape[0],
        columns=sheet.frame.shape[1],
        inspection=inspection.model_dump(mode="json"),
    )
    # A part at a time, so that a large file keeps no other writer waiting. Until the dataset's row
    # is committed, nothing refers to the parts.
    for number, part in enumerate(blobs.split(content)):
        with caller.writing() as work:
            blobs.put_part(work.session, dataset.sha256, number, part)
    with caller.writing() as work:
        open_study_to_add(work, study_id)
        dataset.version = next_version(work, Dataset, study_id, dataset.name)
        work.create(dataset, name=dataset.name, version=dataset.version, sha256=dataset.sha256)
    return _with_profile(dataset)


def list_datasets(caller: Caller, study_id: str, query: Paging) -> Page[DatasetOut]:
    """List the datasets of a study, in all their versions."""
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        rows, order = select(Dataset).filter_by(study_id=study_id), (Dataset.created_at, Dataset.id)
        return Page[DatasetOut].of(work.session, rows, order, query, DatasetOut.model_validate)


def get_dataset(caller: Caller, dataset_id: str) -> DatasetOut:
    """Show a dataset's name, version, hash and size."""
    with caller.reading() as work:
        return DatasetOut.model_validate(open_row(work, Dataset, dataset_id, "viewer"))


def get_profile(caller: Caller, dataset_id: str) -> DatasetProfile:
    """Show how a dataset was read, and a profile of its columns (analysts)."""
    with caller.reading() as work:
        dataset = open_row(work, Dataset, dataset_id, "analyst")
        answer = _with_profile(dataset)
    record_data_read(caller, dataset, "profile")
    return answer


def get_file(caller: Caller, dataset_id: str) -> Download:
    """Give a dataset's original bytes (analysts)."""
    dataset, content = _read(caller, dataset_id, "file")
    return Download(content, "bytes", re.sub(r"[^\w.-]", "_", dataset.file_name, flags=re.ASCII))


def draft_model(caller: Caller, dataset_id: str) -> Draft:
    """Draft a model document for a dataset (analysts). Nothing is stored."""
    dataset, content = _read(caller, dataset_id, "draft")
    settings = ReadSettings.parse(dataset.inspection["settings"])
    return Draft(spec=draft.draft_model(content, settings, limits=caller.service.settings.limits))


def check_data(caller: Caller, study_id: str, body: CheckRequest) -> dry_run.DryRun:
    """Check a dataset against a model, without queueing anything (analysts).

    Gives every problem by row and column, the transition counts and the events per parameter.
    """
    with caller.reading() as work:
        open_study(work, study_id, "analyst")
        model = body.spec or ModelSpec.parse(
            open_row(work, Model, str(body.model_id), "analyst", within=study_id).spec
        )
    content = read_for_model(caller, study_id, body.dataset_id, model, "check")
    return dry_run.check(content, model, limits=caller.service.settings.limits)


def read_for_model(
    caller: Caller, study_id: str, dataset_id: str, model: ModelSpec, purpose: str
) -> bytes:
    """The bytes of a dataset that a request's body names, with the audit entry for reading them."""
    dataset, content = _read(caller, dataset_id, purpose, within=study_id)
    require_same_settings(dataset, model)
    return content


def require_same_settings(dataset: Dataset, model: ModelSpec) -> None:
    """A fit reads the file by the model alone, so that it can be rerun offline. It must not read
    it otherwise than the upload showed: a missing-value code would silently become a value."""
    used = model.data.to_dict()
    problems = [
        Problem(
            f'data.{key}: the dataset was uploaded with "{key}": {json.dumps(value)}. Put the '
            "same in the model's `data`, or upload the file again without it.",
            field=f"data.{key}",
        )
        for key, value in dataset.inspection["settings"].items()
        if used[key] != value
    ]
    if problems:
        raise InputError(problems)


def record_data_read(caller: Caller, dataset: Dataset, purpose: str) -> None:
    caller.record(
        "dataset.read", dataset.study_id, dataset.id, sha256=dataset.sha256, purpose=purpose
    )


def _read(
    caller: Caller, dataset_id: str, purpose: str, within: str | None = None
) -> tuple[Dataset, bytes]:
    with caller.reading() as work:
        dataset = open_row(work, Dataset, dataset_id, "analyst", within=within)
        work.session.refresh(dataset, ["inspection"])
        content = blobs.get(work.session, dataset.sha256)
    record_data_read(caller, dataset, purpose)
    return dataset, content


def _with_profile(dataset: Dataset) -> DatasetProfile:
    described = dict(DatasetOut.model_validate(dataset))
    return DatasetProfile(**described, **dataset.inspection, file_name=dataset.file_name)


def _plain_file_name(sent: str) -> str:
    last = re.split(r"[/\\]", sent)[-1]
    return "".join(filter(str.isprintable, last))[-200:] or "data"
