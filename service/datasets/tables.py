from datetime import datetime
from typing import Any

from sqlalchemy import BigInteger, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Sealed, Sha256
from service.errors import Erased


class Dataset(Sealed):
    __tablename__ = "datasets"
    __table_args__ = (UniqueConstraint("study_id", "name", "version"),)
    KIND = "dataset"
    SEALED = ("name", "version", "file_name", "sha256", "bytes", "rows", "columns", "inspection")

    name: Mapped[str]
    version: Mapped[int]
    file_name: Mapped[str]
    sha256: Mapped[Sha256]  # of the original bytes, and their key in `blob_parts`
    bytes: Mapped[int] = mapped_column(BigInteger)
    rows: Mapped[int]
    columns: Mapped[int]
    # How the file was read, and its profile. This quotes patients' values.
    inspection: Mapped[dict[str, Any]] = mapped_column(deferred=True)

    # The tombstone. An erasure sets these, and empties `file_name` and `inspection`.
    erased_at: Mapped[datetime | None]
    erased_by: Mapped[str | None]
    erasure_reason: Mapped[str | None]

    def sealed_columns(self) -> tuple[str, ...]:
        tombstone = ("erased_at", "erased_by", "erasure_reason")
        return (*self.SEALED, *(name for name in tombstone if getattr(self, name) is not None))

    def require_rows(self) -> None:
        """Refuse an erased dataset. Whatever needs the file or its profile calls this first."""
        if self.erased_at:
            raise Erased
