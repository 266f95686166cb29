from typing import TYPE_CHECKING

from sqlalchemy import BigInteger, ForeignKey, UniqueConstraint, exists
from sqlalchemy.orm import Mapped, column_property, mapped_column

from service.db.base import Base, Identifier, Sealed, Sha256


class Withholding(Base):
    """A result that viewers may not see. Releasing the result deletes this row."""

    __tablename__ = "withholdings"

    result_id: Mapped[Identifier] = mapped_column(ForeignKey("results.id"), primary_key=True)
    study_id: Mapped[Identifier] = mapped_column(ForeignKey("studies.id"))


class ResultRecord(Sealed):
    __tablename__ = "results"
    __table_args__ = (UniqueConstraint("fit_id", "version"),)
    KIND = "result"
    SEALED = ("fit_id", "job_id", "version", "sha256", "replicates", "seed")

    fit_id: Mapped[Identifier] = mapped_column(ForeignKey("fits.id"))
    job_id: Mapped[Identifier] = mapped_column(ForeignKey("jobs.id"), unique=True)
    version: Mapped[int]
    sha256: Mapped[Sha256]  # of the document's bytes, and their key in `blob_parts`
    replicates: Mapped[int | None]  # these two are null except for a bootstrap
    seed: Mapped[int | None] = mapped_column(BigInteger)
    if TYPE_CHECKING:
        withheld: Mapped[bool]


# It is loaded by the same query as the row. `id` is inherited, so the class body cannot name it.
ResultRecord.withheld = column_property(exists().where(Withholding.result_id == ResultRecord.id))
