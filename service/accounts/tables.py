from datetime import datetime

from sqlalchemy import ForeignKey, false, true
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Base, Created, Identifier, Sha256, now


class User(Base):
    """A user is never renamed or deleted, so a name in the audit trail always means one person."""

    __tablename__ = "users"

    name: Mapped[str] = mapped_column(primary_key=True)
    created_at: Mapped[datetime] = mapped_column(default=now)
    admin: Mapped[bool]
    disabled: Mapped[bool] = mapped_column(default=False)


class Token(Created):
    __tablename__ = "tokens"

    user: Mapped[str] = mapped_column(ForeignKey("users.name"), index=True)
    name: Mapped[str]
    # The secret has 256 random bits, so a slow password hash would add nothing.
    sha256: Mapped[Sha256] = mapped_column(unique=True)
    expires_at: Mapped[datetime]
    revoked_at: Mapped[datetime | None]
    # The token that issued this one; null if a command did.
    parent_id: Mapped[Identifier | None] = mapped_column(ForeignKey("tokens.id"), index=True)
    # Who else has seen the secret of this token or of one that it descends from, if anyone.
    issued_by: Mapped[str | None]
    can_issue: Mapped[bool] = mapped_column(server_default=true())
    is_session: Mapped[bool] = mapped_column(server_default=false())  # held by a browser's cookie
