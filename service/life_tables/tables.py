import hashlib
from typing import Any

from sqlalchemy import LargeBinary, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Sealed, Sha256


class LifeTableRecord(Sealed):
    __tablename__ = "life_tables"
    __table_args__ = (UniqueConstraint("study_id", "name", "version"),)
    KIND = "life_table"
    SEALED = ("name", "version", "file_name", "sha256", "coverage")

    name: Mapped[str]
    version: Mapped[int]
    file_name: Mapped[str]
    sha256: Mapped[Sha256]
    coverage: Mapped[dict[str, Any]]
    # The file is kept here and not among the blobs, where erasing an equal dataset would remove it.
    content: Mapped[bytes] = mapped_column(LargeBinary, deferred=True)

    def is_intact(self) -> bool:
        content: object = self.content  # in SQLite, an edit by hand can leave text here
        return isinstance(content, bytes) and hashlib.sha256(content).hexdigest() == self.sha256
