from datetime import datetime

from pydantic import Field

from curelib.spec.base import Document
from service.schemas import Answer, Name
from service.studies.tables import Role


class NewStudy(Document):
    name: Name


class NewRole(Document):
    role: Role


class StudyOut(Answer):
    id: str
    name: str
    archived: bool
    created_by: str
    created_at: datetime
    role: Role | None = Field(None, description="Yours.")


class MemberOut(Answer):
    user: str
    role: Role


class InStudyOut(Answer):
    """What every object in a study says of itself."""

    id: str
    study_id: str
    created_by: str
    created_at: datetime
