from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Identifier, Sealed, Sha256


class ValidationRecord(Sealed):
    """A finished validation. It has the id of the job that made it."""

    __tablename__ = "validations"
    KIND = "validation"
    SEALED = ("fit_id", "result_version", "dataset_id", "against_fit_id", "sha256", "withheld")

    fit_id: Mapped[Identifier] = mapped_column(ForeignKey("fits.id"), index=True)
    result_version: Mapped[int]
    dataset_id: Mapped[Identifier | None] = mapped_column(ForeignKey("datasets.id"))
    against_fit_id: Mapped[Identifier | None] = mapped_column(ForeignKey("fits.id"))
    sha256: Mapped[Sha256]  # of the document's bytes, and their key in `blob_parts`
    withheld: Mapped[bool]
