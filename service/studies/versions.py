"""What datasets, models and life tables share: a name in a study, with numbered versions."""

from sqlalchemy import func, select

from service.caller import Work
from service.datasets.tables import Dataset
from service.life_tables.tables import LifeTableRecord
from service.models.tables import Model


def next_version(
    work: Work, table: type[Dataset | Model | LifeTableRecord], study_id: str, name: str
) -> int:
    latest = select(func.max(table.version)).where(table.study_id == study_id, table.name == name)
    return (work.session.scalar(latest) or 0) + 1
