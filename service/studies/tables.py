from typing import Literal

from sqlalchemy import ForeignKey, Text
from sqlalchemy.orm import Mapped, mapped_column

from service.db.base import Base, Created, Identifier

Role = Literal["viewer", "analyst", "owner"]  # in order of increasing rights
DEFAULT_MINIMUM_GROUP_SIZE = 5


class StudyRecord(Created):
    __tablename__ = "studies"

    name: Mapped[str]
    created_by: Mapped[str] = mapped_column(ForeignKey("users.name"))
    archived: Mapped[bool] = mapped_column(default=False)
    # A new result that describes fewer subjects than this in some group is withheld from viewers.
    minimum_group_size: Mapped[int] = mapped_column(server_default=str(DEFAULT_MINIMUM_GROUP_SIZE))


class Membership(Base):
    __tablename__ = "memberships"

    study_id: Mapped[Identifier] = mapped_column(ForeignKey("studies.id"), primary_key=True)
    user: Mapped[str] = mapped_column(ForeignKey("users.name"), primary_key=True, index=True)
    role: Mapped[Role] = mapped_column(Text)
