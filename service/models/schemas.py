from typing import Any

from pydantic import Field

from curelib.spec.base import Document
from curelib.spec.model import ModelSpec
from service.schemas import Name
from service.studies.schemas import InStudyOut


class NewModel(Document):
    name: Name
    spec: ModelSpec


class ModelOut(InStudyOut):
    name: str
    version: int
    sha256: str
    spec: dict[str, Any] = Field(description="The model document, with the keys that were given.")
