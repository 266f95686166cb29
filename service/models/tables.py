from typing import Any

from sqlalchemy import UniqueConstraint
from sqlalchemy.orm import Mapped

from service.db.base import Sealed, Sha256


class Model(Sealed):
    __tablename__ = "models"
    __table_args__ = (UniqueConstraint("study_id", "name", "version"),)
    KIND = "model"
    SEALED = ("name", "version", "sha256", "spec")

    name: Mapped[str]
    version: Mapped[int]
    sha256: Mapped[Sha256]  # the `model_sha256` in the provenance of its results
    spec: Mapped[dict[str, Any]]
