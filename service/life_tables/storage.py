"""The stored bytes of a life table."""

from service.caller import Work
from service.db.blobs import DamagedBlob
from service.life_tables.tables import LifeTableRecord


def life_table_content(work: Work, life_table_id: str | None) -> bytes | None:
    """The file of a life table that the caller has already opened, if there is one."""
    if life_table_id is None:
        return None
    table = work.session.get_one(LifeTableRecord, life_table_id)
    if not table.is_intact():
        raise DamagedBlob(table.sha256)
    return table.content
