import hashlib
import json
import os
import re
from collections.abc import Iterator
from typing import IO, Any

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
from service.errors import Conflict, TooLarge
from service.life_tables.storage import life_table_content
from service.life_tables.tables import LifeTableRecord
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
    file = form.file.stream
    size = file.seek(0, os.SEEK_END)
    if size > caller.service.settings.max_upload_bytes:
        raise TooLarge
    dataset = Dataset(
        study_id=study_id,
        created_by=caller.name,
        name=form.name,
        file_name=plain_file_name(form.file.filename or ""),
        bytes=size,
        **caller.run_heavy(_inspect, file, form.settings),
    )
    # One part is stored at a time, so that a large file keeps no other writer waiting. Until the
    # dataset's row is committed, nothing refers to the parts.
    parts = 0
    for part in blobs.split(file):
        with caller.writing() as work:
            blobs.put_part(work.session, dataset.sha256, parts, part)
        parts += 1
    with caller.writing() as work:
        open_study_to_add(work, study_id)
        if blobs.part_count(work.session, dataset.sha256) != parts:
            raise Conflict("The same file was erased during this upload. Upload it again.")
        dataset.version = next_version(work, Dataset, study_id, dataset.name)
        work.create(dataset, name=dataset.name, version=dataset.version, sha256=dataset.sha256)
    return _with_profile(dataset)


def _inspect(caller: Caller, file: IO[bytes], settings: ReadSettings) -> dict[str, Any]:
    """The columns of a dataset's row that come from reading its file."""
    file.seek(0)
    content = file.read()
    sheet = read_table(content, settings, limits=caller.service.settings.limits)
    inspection = Inspection(
        settings=settings.model_dump(mode="json", exclude_defaults=True),
        reading=sheet.reading,
        profile=profile(sheet, settings).columns,
    )
    return {
        "sha256": hashlib.sha256(content).hexdigest(),
        "rows": sheet.frame.shape[0],
        "columns": sheet.frame.shape[1],
        "inspection": inspection.model_dump(mode="json"),
    }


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
    return _with_profile(open_for_reading(caller, dataset_id, "profile"))


def get_file(caller: Caller, dataset_id: str) -> Download:
    """Give a dataset's original bytes (analysts)."""
    return caller.run_heavy(_copy_file, open_for_reading(caller, dataset_id, "file"))


def _copy_file(caller: Caller, dataset: Dataset) -> Download:
    return Download(_parts(caller, dataset), "bytes", download_name(dataset.file_name))


def draft_model(caller: Caller, dataset_id: str) -> Draft:
    """Draft a model document for a dataset (analysts). Nothing is stored."""
    return caller.run_heavy(_draft, open_for_reading(caller, dataset_id, "draft"))


def _draft(caller: Caller, dataset: Dataset) -> Draft:
    settings = ReadSettings.parse(dataset.inspection["settings"])
    limits = caller.service.settings.limits
    proposal = draft.propose_model(content_of(caller, dataset), settings, limits=limits)
    return Draft(spec=proposal.model, notes=proposal.notes)


def check_data(caller: Caller, study_id: str, body: CheckRequest) -> dry_run.DryRun:
    """Check a dataset against a model, without queueing anything (analysts).

    Gives every problem by row and column, the transition counts and the events per parameter.
    """
    with caller.reading() as work:
        open_study(work, study_id, "analyst")
        model = body.spec or ModelSpec.parse(
            open_row(work, Model, str(body.model_id), "analyst", within=study_id).spec
        )
        if body.life_table_id:
            open_row(work, LifeTableRecord, body.life_table_id, "analyst", within=study_id)
    dataset = open_for_reading(caller, body.dataset_id, "check", within=study_id)
    require_same_settings(dataset, model)
    return caller.run_heavy(_dry_run, dataset, model, body.life_table_id)


def _dry_run(
    caller: Caller, dataset: Dataset, model: ModelSpec, life_table_id: str | None
) -> dry_run.DryRun:
    with caller.reading() as work:
        life_table = life_table_content(work, life_table_id)
    limits = caller.service.settings.limits
    return dry_run.check(content_of(caller, dataset), model, limits=limits, life_table=life_table)


def require_same_settings(dataset: Dataset, model: ModelSpec) -> None:
    """Refuse a model that would read the file differently from its upload.

    A fit reads the file with the model's settings alone, so that it can be rerun offline. If the
    model lacked a missing-value code of the upload, that code would silently become a value.
    """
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


def open_for_reading(
    caller: Caller, dataset_id: str, purpose: str, *, within: str | None = None
) -> Dataset:
    """A dataset whose rows the caller may read, with the audit entry for reading them."""
    with caller.reading() as work:
        dataset = open_row(work, Dataset, dataset_id, "analyst", within=within)
        work.session.refresh(dataset, ["inspection", "erased_at"])
        dataset.require_rows()
    record_data_read(caller, dataset, purpose)
    return dataset


def content_of(caller: Caller, dataset: Dataset) -> bytes:
    """The whole file. Only workers and heavy work may hold it in memory."""
    return b"".join(_parts(caller, dataset))


def _parts(caller: Caller, dataset: Dataset) -> Iterator[bytes]:
    with caller.service.database.snapshot() as session:
        session.get_one(Dataset, dataset.id).require_rows()  # it may have been erased meanwhile
        yield from blobs.stream(session, dataset.sha256)


def _with_profile(dataset: Dataset) -> DatasetProfile:
    described = dict(DatasetOut.model_validate(dataset))
    return DatasetProfile(**described, **dataset.inspection, file_name=dataset.file_name)


def download_name(file_name: str) -> str:
    return re.sub(r"[^\w.-]", "_", file_name, flags=re.ASCII)


def plain_file_name(sent: str) -> str:
    last = re.split(r"[/\\]", sent)[-1]
    return "".join(filter(str.isprintable, last))[-200:] or "data"
