from datetime import datetime
from typing import Annotated

from pydantic import Field

from curelib.spec.base import Document
from service.schemas import Answer, Name
from service.studies.tables import DEFAULT_MINIMUM_GROUP_SIZE, Role

MinimumGroupSize = Annotated[
    int,
    Field(
        ge=1,
        le=1_000_000,
        strict=True,
        description="A new result with a smaller level or group is withheld from viewers.",
    ),
]


class NewStudy(Document):
    name: Name
    minimum_group_size: MinimumGroupSize = DEFAULT_MINIMUM_GROUP_SIZE


class DisclosureRule(Document):
    minimum_group_size: MinimumGroupSize


class NewRole(Document):
    role: Role


class StudyOut(Answer):
    id: str
    name: str
    archived: bool
    minimum_group_size: int
    created_by: str
    created_at: datetime
    role: Role | None = Field(None, description="Your role in it.")


class MemberOut(Answer):
    user: str
    role: Role


class InStudyOut(Answer):
    """The fields that every object in a study has."""

    id: str
    study_id: str
    created_by: str
    created_at: datetime
