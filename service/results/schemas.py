from typing import Annotated, Literal

from pydantic import Field

from curelib.inference.compare import MAX_FITS
from curelib.result.document import ResultDocument
from curelib.spec.base import Document
from curelib.spec.query import Query
from service.schemas import Answer, Id, RequestParameters
from service.studies.schemas import InStudyOut


class ResultOut(InStudyOut):
    fit_id: str
    job_id: str
    version: int
    sha256: str
    replicates: int | None = Field(description="Null unless a bootstrap made this version.")
    seed: int | None
    withheld: bool = Field(description="Viewers cannot see it until an owner releases it.")


class ServedResult(ResultDocument):
    """A result document, with its version and hash."""

    version: int
    sha256: str = Field(description="Of the stored JSON, which lacks `version` and `sha256`.")


class PredictionRequest(Query):
    dataset_id: Id | None = Field(None, description="Average over the subjects of this dataset.")


class OtherResult(Document):
    fit_id: Id | None = Field(None, description="A fit of the same study; by default this one.")
    version: Annotated[int, Field(ge=1, lt=10**9, strict=True)] | Literal["latest"] = "latest"


class FitsToCompare(Document):
    fit_ids: tuple[Id, ...] = Field(min_length=2, max_length=MAX_FITS)


class TableFormat(RequestParameters):
    format: Literal["csv", "xlsx"] = "csv"


class FigureFormat(RequestParameters):
    format: Literal["svg", "png", "pdf"] = "svg"
    caption: bool | None = Field(None, description="By default PNG and PDF have it, and SVG not.")


class ReportFileFormat(RequestParameters):
    format: Literal["html", "docx", "xlsx", "pdf"] = Field(
        "html", description="Word and Excel get the displayed tables, and PDF the figures."
    )


class PredictionFileFormat(RequestParameters):
    format: Literal["csv", "xlsx", "docx"] = "csv"


class FigureNames(Answer):
    items: list[str]
