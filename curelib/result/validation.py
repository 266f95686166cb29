"""The stored form of a validation: aggregate scores as strict JSON, with no subject's risk."""

from typing import Annotated, Literal

from pydantic import AfterValidator, ConfigDict, Field

from curelib.spec.base import Document
from curelib.spec.data import Unit
from curelib.spec.notices import Notice, by_severity
from curelib.spec.validation import ValidationSettings

ValidationDesign = Literal["external", "cross_validation", "apparent"]


class StateAtHorizon(Document):
    state: str
    time: float


class Scores(StateAtHorizon):
    """How well entry into a state by a time was predicted. Limits are 95%."""

    n: int = Field(description="Subjects who could enter the state after the landmark.")
    events: int = Field(description="Those seen to enter it by this time.")
    censored: int = Field(description="Those whose follow-up ended with the outcome still open.")
    mean_predicted: float
    observed: float = Field(description="The Aalen-Johansen risk, which the null model predicts.")
    observed_se: float
    brier: float
    brier_se: float
    brier_lower: float
    brier_upper: float
    null_brier: float
    null_brier_se: float
    brier_less_null: float
    brier_less_null_se: float
    brier_less_null_lower: float
    brier_less_null_upper: float
    ipa: float | None = Field(None, description="1 - brier / null_brier.")
    auc: float | None = Field(None, description="Null if everyone had the same outcome.")
    auc_se: float | None = None
    auc_lower: float | None = None
    auc_upper: float | None = None


class RiskGroup(StateAtHorizon):
    """Predicted and observed risk in one quantile group of the predictions."""

    group: int = Field(description="1 has the lowest predicted risks.")
    n: int
    mean_predicted: float
    observed: float
    se: float
    lower: float
    upper: float
    followed: bool = Field(description="If false, its follow-up ends earlier: `observed` is low.")


class ScoreDifference(StateAtHorizon):
    """One score of this result and of the other, on the same subjects."""

    score: Literal["brier", "auc"]
    own: float
    other: float
    difference: float = Field(description="own - other. Lower is better for brier, higher for auc.")
    se: float
    lower: float
    upper: float
    p: float | None


class ValidationProvenance(Document):
    """What was validated, and on what. The service adds who, when and its ids."""

    model_config = ConfigDict(extra="allow")

    data_sha256: str
    fitted_data_sha256: str
    model_sha256: str
    other_model_sha256: str | None = None
    engine_version: str


class ValidationDocument(Document):
    """The scores and calibration of a result's predictions on one data set."""

    format: Literal[1] = 1
    design: ValidationDesign
    settings: ValidationSettings
    against: Literal["no_cure", "result"] | None = Field(
        None, description="What `difference` compares the result with."
    )
    subjects: int = Field(description="The number scored.")
    weighted: bool = False
    clusters: int | None = Field(None, description="Their number, if the model names a column.")
    scores: list[Scores]
    calibration: list[RiskGroup]
    difference: list[ScoreDifference] = []
    risk_error: float = Field(
        0.0, description="If risks were interpolated, the largest error among those checked."
    )
    warnings: Annotated[list[Notice], AfterValidator(by_severity)] = []
    labels: dict[str, str] = {}
    unit: Unit | None = Field(None, description="That of the times.")
    shown_unit: Unit | None = None
    provenance: ValidationProvenance
