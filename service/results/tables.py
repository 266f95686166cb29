from sqlalchemy import BigInteger, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Identifier, Sealed, Sha256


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
