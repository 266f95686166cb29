from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Identifier, Sealed


class FitRecord(Sealed):
    """The inputs of a fit. Its status is that of the job with the same id."""

    __tablename__ = "fits"
    KIND = "fit"
    SEALED = ("dataset_id", "model_id", "options")

    dataset_id: Mapped[Identifier] = mapped_column(ForeignKey("datasets.id"))
    model_id: Mapped[Identifier] = mapped_column(ForeignKey("models.id"))
    options: Mapped[dict[str, Any]]
    life_table_id: Mapped[Identifier | None] = mapped_column(ForeignKey("life_tables.id"))

    def sealed_columns(self) -> tuple[str, ...]:
        """A null column is left out, so that fits from before it existed keep their seals."""
        return (*self.SEALED, "life_table_id") if self.life_table_id else self.SEALED
