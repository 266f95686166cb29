"""A result is stored as the bytes of its JSON, and its `sha256` is theirs."""

import json
import re
from functools import lru_cache

from sqlalchemy import bindparam, select

from curelib.analysis.small_groups import SMALL_GROUPS
from curelib.result.document import ResultDocument
from curelib.spec.base import Document
from service.caller import Work
from service.datasets.tables import Dataset
from service.db import blobs
from service.db.base import now
from service.db.engine import Database
from service.errors import NotFound
from service.fits.tables import FitRecord
from service.jobs.tables import JobRecord
from service.life_tables.tables import LifeTableRecord
from service.models.tables import Model
from service.results.tables import ResultRecord, Withholding
from service.validations.tables import ValidationRecord

_OF_FIT = select(ResultRecord).where(ResultRecord.fit_id == bindparam("fit"))
_LATEST = _OF_FIT.order_by(ResultRecord.version.desc()).limit(1)
_NUMBERED = _OF_FIT.where(ResultRecord.version == bindparam("version"))


def encode(document: Document) -> bytes:
    """Compact UTF-8, keys in the document's own order, numbers as Python writes them."""
    return json.dumps(
        document.to_dict(), separators=(",", ":"), ensure_ascii=False, allow_nan=False
    ).encode()


def decode(content: bytes) -> ResultDocument:
    return ResultDocument.model_validate(json.loads(content))


def with_origin(work: Work, job: JobRecord, document: ResultDocument) -> ResultDocument:
    """The document with who, when and from which stored objects added to its provenance."""
    fit = work.session.get_one(FitRecord, job.fit_id)
    origin = {
        "created_by": job.created_by,
        "created_at": now().isoformat(timespec="seconds"),
        "study_id": job.study_id,
        "fit_id": fit.id,
        "job_id": job.id,
        "dataset_id": fit.dataset_id,
        "dataset_version": work.session.get_one(Dataset, fit.dataset_id).version,
        "model_id": fit.model_id,
        "model_version": work.session.get_one(Model, fit.model_id).version,
    }
    if fit.life_table_id and document.population:
        table = work.session.get_one(LifeTableRecord, fit.life_table_id)
        origin |= {"life_table_id": table.id, "life_table_version": table.version}
    return document.model_copy(update={"provenance": document.provenance.model_copy(update=origin)})


def add(work: Work, job: JobRecord, content: bytes, document: ResultDocument) -> ResultRecord:
    """Store the next version of the job's fit, withheld from viewers if it has small groups."""
    provenance = document.provenance
    withheld = any(warning.code == SMALL_GROUPS for warning in document.warnings)
    previous = latest(work, job.fit_id)
    result = ResultRecord(
        study_id=job.study_id,
        created_by=job.created_by,
        fit_id=job.fit_id,
        job_id=job.id,
        version=previous.version + 1 if previous else 1,
        sha256=blobs.put(work.session, content),
        replicates=job.replicates,
        seed=job.seed,
    )
    work.create(
        result,
        fit_id=result.fit_id,
        version=result.version,
        sha256=result.sha256,
        data_sha256=provenance.data_sha256,
        model_sha256=provenance.model_sha256,
        withheld=withheld,
    )
    if withheld:
        work.session.add(Withholding(result_id=result.id, study_id=result.study_id))
    return result


def latest(work: Work, fit_id: str) -> ResultRecord | None:
    return work.session.scalar(_LATEST, {"fit": fit_id})


def find(work: Work, fit_id: str, version: str) -> ResultRecord:
    """The version with this number, or the "latest"."""
    result = None
    if version == "latest":
        result = latest(work, fit_id)
    elif re.fullmatch("[0-9]{1,9}", version):
        result = work.session.scalar(_NUMBERED, {"fit": fit_id, "version": int(version)})
    if result is None:
        raise NotFound("result", "A fit has version 1 once its status is succeeded.")
    return result


def content(work: Work, record: ResultRecord | ValidationRecord) -> bytes:
    return _checked_content(work.caller.service.database, record.sha256)


@lru_cache(maxsize=16)
def _checked_content(database: Database, sha256: str) -> bytes:
    """A result's bytes. The cache halves the time of a read, and its key, the hash, never ages."""
    with database.statements() as session:
        return blobs.get(session, sha256)


def document(work: Work, result: ResultRecord) -> ResultDocument:
    return decode(content(work, result))
