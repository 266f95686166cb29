"""The options document: how to estimate a model, as opposed to what the model is."""

from typing import Annotated, Literal

from pydantic import Field

from curelib.spec.base import Document
from curelib.spec.population import AgeStandard

Method = Literal[
    "likelihood",
    "aalen_johansen",
    "landmark_aalen_johansen",
    "km_weighted",
    "fine_gray",
    "pohar_perme",
    "ederer2",
]
Check = Literal["markov", "homogeneity", "proportional_hazards", "prevalence", "sensitivity"]
Time = Annotated[float, Field(ge=0)]
Seed = Annotated[int, Field(ge=0, le=2**53)]  # the largest integer that every JSON reader keeps


class Options(Document):
    """Settings of one fit. All are optional."""

    method: Method = Field("likelihood", description="The estimator to run on the model.")
    seed: Seed = Field(0, description="Fixes every random choice.")
    tolerance: float = Field(
        1e-8, gt=0, le=1, description="Stop when the log-likelihood rises by less than this."
    )
    max_iterations: int = Field(2000, ge=1, le=1_000_000, description="The limit for each start.")
    accelerate: bool = Field(True, description="False runs plain EM.")
    starts: int = Field(5, ge=1, le=200, description="Starting points of a cure model.")
    initial_cure_probability: float | None = Field(
        None, gt=0, lt=1, description="The cure probability of the first start."
    )
    imputations: int = Field(10, ge=2, le=500, description="Imputations in Monte Carlo EM.")
    variance: Literal["auto", "information", "rubin", "none"] = Field(
        "auto", description="How standard errors are found."
    )
    missing_times: Literal["em", "draw"] = Field(
        "em", description="Spread a missing event time by EM, or draw it at random."
    )
    checks: tuple[Check, ...] = Field((), max_length=8, description="Model checks to add.")
    times: tuple[Time, ...] | None = Field(
        None, min_length=1, max_length=1000, description="The times at which tables report."
    )
    landmark: Time = Field(0, description="The time s of transition probabilities P(s, t).")
    time_transform: Literal["km", "identity", "rank", "log"] = Field(
        "km", description="The function of time in the check of proportional hazards."
    )
    group: str | None = Field(
        None, max_length=200, description="A column whose levels get their own curves."
    )
    age_standard: AgeStandard | None = Field(
        None, description="Standardises net survival: icss1, icss2, icss3, or weights."
    )
