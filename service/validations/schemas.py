from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from curelib.base.errors import field_error
from curelib.spec.validation import ValidationSettings
from service.schemas import Id
from service.studies.schemas import InStudyOut


class NewValidation(ValidationSettings):
    dataset_id: Id | None = Field(
        None, description="Score the subjects of this dataset. Without it, cross-validate."
    )
    against: Literal["no_cure"] | None = Field(
        None, description="Also score the same model without cure, and give the difference."
    )
    against_fit_id: Id | None = Field(None, description="Or compare with this fit of the study.")

    @model_validator(mode="after")
    def _asks_for_one_thing(self) -> Self:
        if self.dataset_id and self.folds:
            raise field_error(
                "folds", "cross-validation is on the fitted data; give `folds` or a dataset."
            )
        if self.against and self.against_fit_id:
            raise field_error("against", "give this or `against_fit_id`, not both.")
        return self

    @property
    def refits(self) -> bool:
        """Whether models are fitted again, for which their own data are needed."""
        return self.dataset_id is None or self.against is not None

    @property
    def settings(self) -> ValidationSettings:
        return ValidationSettings.parse(self.model_dump(include={*ValidationSettings.model_fields}))


class ValidationPlan(BaseModel):
    """What a validation's job keeps: the request, and the datasets whose rows it will read."""

    request: NewValidation
    result_version: int
    dataset_ids: list[str]


class ValidationOut(InStudyOut):
    """A finished validation. Its id is that of its job."""

    fit_id: str
    result_version: int
    dataset_id: str | None = Field(description="Null for a cross-validation.")
    against_fit_id: str | None
    sha256: str
    withheld: bool = Field(description="It has a risk group too small for viewers to see.")
