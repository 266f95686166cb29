"""Whether the caller may know that the things named in a path exist."""

from collections.abc import Mapping
from typing import Any

from service.caller import Caller
from service.datasets.tables import Dataset
from service.db.base import InStudy
from service.fits.tables import FitRecord
from service.jobs.tables import JobRecord
from service.life_tables.tables import LifeTableRecord
from service.models.tables import Model
from service.studies.access import open_row, open_study
from service.validations.tables import ValidationRecord

_TABLES: tuple[type[InStudy], ...] = (
    Dataset,
    Model,
    LifeTableRecord,
    FitRecord,
    JobRecord,
    ValidationRecord,
)


def require_visible(caller: Caller, path: Mapping[str, Any]) -> None:
    with caller.reading() as work:
        if "study_id" in path:
            open_study(work, path["study_id"], "viewer")
        for table in _TABLES:
            if row_id := path.get(f"{table.KIND}_id"):
                open_row(work, table, row_id, "viewer")
