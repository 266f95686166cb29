"""The request for a validation: which predictions to score, and whether by cross-validation."""

from typing import Self

from pydantic import Field, model_validator

from curelib.base.errors import field_error
from curelib.spec.base import Document
from curelib.spec.options import Seed
from curelib.spec.query import Time

DEFAULT_FOLDS = 10


class ValidationSettings(Document):
    """How a result's predictions are validated."""

    times: tuple[Time, ...] = Field(
        min_length=1, max_length=30, description="The horizons, counted from the origin."
    )
    landmark: Time = Field(0, description="Predict from this time, given each subject's history.")
    folds: int | None = Field(
        None,
        ge=2,
        le=50,
        description="Cross-validate on the fitted data. It is 10 if no other data are given.",
    )
    groups: int = Field(5, ge=2, le=20, description="The number of risk groups in calibration.")
    seed: Seed = Field(0, description="Fixes the folds.")

    @model_validator(mode="after")
    def _looks_ahead(self) -> Self:
        if min(self.times) <= self.landmark:
            raise field_error(
                "times",
                f"{min(self.times):g} is not after the landmark, {self.landmark:g}. "
                "Times count from the origin, not from the landmark.",
            )
        return self
