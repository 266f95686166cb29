"""The answer to a prediction query. Every list has one value for each of the query's times."""

from pydantic import Field

from curelib.spec.base import Document
from curelib.spec.notices import Notice

ByState = dict[str, list[float]]


class Curves(Document):
    """The predicted quantities, or one end of their intervals."""

    cure_probability: float | None = Field(None, description="Given the history; null if no cure.")
    occupancy: ByState = Field({}, description="The probability of being in each state.")
    length_of_stay: ByState = Field({}, description="The expected time in it since the landmark.")
    cumulative_incidence: ByState = Field(
        {}, description="The probability of having entered it since the landmark."
    )
    survival: list[float] = Field([], description="The probability of no absorbing state yet.")
    transition_probabilities: dict[str, ByState] | None = Field(
        None, description="P(landmark, t), by the state left and then the state reached."
    )


class Intervals(Document):
    """Pointwise 95% intervals."""

    method: str = Field(description="bootstrap, or the source of the fit's covariance.")
    se: Curves
    lower: Curves
    upper: Curves


class EstimatedCurves(Curves):
    intervals: Intervals | None = None


class Contrast(Document):
    """The prediction with the changed covariates, and that minus the one without."""

    alternative: EstimatedCurves
    difference: EstimatedCurves


class PatientPrediction(EstimatedCurves):
    landmark: float | None = None
    contrast: Contrast | None = None


class Prediction(PatientPrediction):
    """The curves of a patient or a cohort. For a batch they are empty, and `patients` has them."""

    times: list[float]
    cohort_size: int | None = Field(None, description="The number of subjects averaged over.")
    patients: list[PatientPrediction] | None = None
    warnings: list[Notice] = Field([], description="What to know before relying on it.")
