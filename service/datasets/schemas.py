from datetime import datetime
from typing import Annotated, Any, Self

from apiflask.fields import UploadFile
from pydantic import BeforeValidator, Field, WithJsonSchema, field_validator, model_validator
from werkzeug.datastructures import FileStorage

from curelib.base.errors import field_error
from curelib.data.profile import ColumnProfile
from curelib.data.report import Reading
from curelib.spec.base import Document
from curelib.spec.model import ModelSpec
from curelib.spec.reading import ReadSettings
from service.schemas import Answer, Id, Name
from service.strict_json import parse_object
from service.studies.schemas import InStudyOut


def _from_text(value: Any) -> Any:
    return parse_object(value.encode() or b"{}") if isinstance(value, str) else value


class Upload(Document):
    name: Name
    file: UploadFile
    settings: Annotated[
        ReadSettings, BeforeValidator(_from_text), WithJsonSchema({"type": "string"})
    ] = Field(
        default_factory=ReadSettings,
        description="For a file that cannot be read without them: the reading keys of a model's "
        '`data`, as JSON. For example {"sheet": "Patients"}.',
    )

    @field_validator("file", mode="before")
    @classmethod
    def _is_attached(cls, file: Any) -> Any:
        if not isinstance(file, FileStorage):
            raise ValueError("attach a file, as `curl -F file=@registry.csv` does.")
        return file


class DatasetOut(InStudyOut):
    name: str
    version: int
    sha256: str
    bytes: int
    rows: int
    columns: int
    erased_at: datetime | None = Field(description="Once set, whatever needs the rows is 410.")
    erased_by: str | None
    erasure_reason: str | None


class ErasureRequest(Document):
    reason: Name = Field(description="Members see it and it is kept for ever: name no patient.")


class Erasure(DatasetOut):
    other_copies: int = Field(
        description="Datasets that hold the same file. Its bytes go when the last is erased."
    )
    purged: bool = Field(
        description="False if old copies may be left in the database's files: erase it again."
    )


class Inspection(Answer):
    """How a file was read, and its profile. This quotes values, so viewers never get it."""

    settings: dict[str, Any] = Field(description="Those given with the upload.")
    reading: Reading
    profile: list[ColumnProfile]


class DatasetProfile(Inspection, DatasetOut):
    file_name: str


class Draft(Answer):
    spec: dict[str, Any] = Field(description="A model document to check and edit.")
    notes: list[str] = Field(description="What was guessed, and what was left out and why.")


class CheckRequest(Document):
    dataset_id: Id
    model_id: Id | None = None
    spec: ModelSpec | None = Field(None, description="A model that is not stored yet.")
    life_table_id: Id | None = Field(None, description="Also check that it covers the data.")

    @model_validator(mode="after")
    def _names_one_model(self) -> Self:
        if (self.model_id is None) == (self.spec is None):
            raise field_error("model_id", "give either `model_id` or `spec`.")
        return self
