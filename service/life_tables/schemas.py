from typing import Any

from apiflask.fields import UploadFile
from pydantic import Field, field_validator
from werkzeug.datastructures import FileStorage

from curelib.spec.base import Document
from service.schemas import Answer, Name
from service.studies.schemas import InStudyOut


class LifeTableUpload(Document):
    name: Name
    file: list[UploadFile] = Field(
        min_length=1,
        max_length=3,
        description="One file; or the Human Mortality Database's, one for each sex.",
    )

    @field_validator("file", mode="before")
    @classmethod
    def _is_attached(cls, files: Any) -> Any:
        if not (isinstance(files, list) and all(isinstance(one, FileStorage) for one in files)):
            raise ValueError("attach a file, as `curl -F file=@popmort.dta` does.")
        return files


class LifeTableCoverage(Answer):
    """What a life table was read to hold."""

    ages: tuple[int, int]
    years: tuple[int, int] | None
    levels: dict[str, list[str]] = Field(description="Of each column besides age and year.")
    notes: list[str] = Field(description="What was filled in or assumed.")


class LifeTableOut(InStudyOut):
    name: str
    version: int
    file_name: str
    sha256: str = Field(description="Of the file; or of the files, joined end to end.")
    coverage: LifeTableCoverage
