from sqlalchemy import BigInteger, Index
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Base, Identifier, Sha256, WithCredentials


class AuditEntry(WithCredentials, Base):
    """`at` and `details` are stored as the text that was hashed, so no conversion alters them."""

    __tablename__ = "audit_entries"
    __table_args__ = (Index(None, "study_id", "sequence"),)

    sequence: Mapped[int] = mapped_column(BigInteger, primary_key=True, autoincrement=False)
    at: Mapped[str]
    actor: Mapped[str]
    action: Mapped[str]
    study_id: Mapped[Identifier | None]
    object_id: Mapped[str | None]
    details: Mapped[str]
    seal: Mapped[Sha256 | None]  # of the immutable row that this entry created or erased
    request_id: Mapped[str | None]
    previous_hash: Mapped[Sha256]
    hash: Mapped[Sha256]
