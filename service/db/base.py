"""The base of every table, and the columns that several share."""

import uuid
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar

from sqlalchemy import JSON, DateTime, Dialect, ForeignKey, MetaData, String, Text, TypeDecorator
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column


def now() -> datetime:
    return datetime.now(UTC)


def new_id() -> str:
    return str(uuid.uuid4())


class UtcTime(TypeDecorator[datetime]):
    """A time that is read back in UTC. SQLite stores no zone, and PostgreSQL uses its own."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class Base(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
        }
    )
    type_annotation_map: ClassVar[dict[Any, Any]] = {
        str: Text,
        datetime: UtcTime,
        dict[str, Any]: JSON(none_as_null=True),
    }


Identifier = Annotated[str, mapped_column(String(36))]
Sha256 = Annotated[str, mapped_column(String(64))]


class Created(Base):
    """A row with a random id and a time of creation."""

    __abstract__ = True

    id: Mapped[Identifier] = mapped_column(primary_key=True, default=new_id, sort_order=-2)
    created_at: Mapped[datetime] = mapped_column(default=now, sort_order=-1)


class WithCredentials:
    """The columns of `service.audit.chain.Credentials`."""

    token_id: Mapped[Identifier | None]
    token_issued_by: Mapped[str | None]
    address: Mapped[str | None]


class InStudy(Created):
    """Something that a user made in a study. `KIND` names it in messages and the audit trail."""

    __abstract__ = True
    KIND: ClassVar[str]

    study_id: Mapped[Identifier] = mapped_column(ForeignKey("studies.id"), index=True)
    created_by: Mapped[str] = mapped_column(ForeignKey("users.name"))


class Sealed(InStudy):
    """A row that never changes. Its audit entry holds a hash of it, made from `SEALED` columns.

    The list is part of the stored format: adding to it would break the seals already made.
    """

    __abstract__ = True
    SEALED: ClassVar[tuple[str, ...]]

    def sealed_columns(self) -> tuple[str, ...]:
        return self.SEALED
