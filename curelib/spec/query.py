"""The prediction query: whom to predict for, from when, and at which times."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictFloat, StrictInt, model_validator

from curelib.base.errors import field_error
from curelib.spec.base import Document

MAX_TIMES = 1000
MAX_HISTORY = 200
MAX_PATIENTS = 1000
MAX_COHORT = 100_000


def _is_a_value(value: object) -> object:
    """Refuse a bad value with one message; pydantic would give one for each permitted type."""
    if isinstance(value, list | dict) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError("give a finite number, or the name of a level.")
    return value


Time = Annotated[float, Field(ge=0, le=1e15, strict=True)]
Value = Annotated[StrictBool | StrictInt | StrictFloat | str | None, BeforeValidator(_is_a_value)]
Covariates = dict[str, Value]


class Arrival(Document):
    """A state, and the time at which it was entered."""

    state: str
    time: Time


class Patient(Document):
    """What is known of someone at the landmark."""

    covariates: Covariates = Field({}, description="A value for each variable in the formulas.")
    history: tuple[Arrival, ...] = Field(
        (),
        max_length=MAX_HISTORY,
        description="The states entered so far, in order. Default: the initial state at time 0.",
    )
    landmark: Time | None = Field(
        None, description="The time up to which the history is known. Default: its last time."
    )


class Query(Patient):
    """A prediction for one patient, for each of several, or averaged over a cohort."""

    times: tuple[Time, ...] = Field(
        min_length=1,
        max_length=MAX_TIMES,
        description="Times since the origin, none before the landmark.",
    )
    patients: tuple[Patient, ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_PATIENTS,
        description="Predict for each of these. What a patient leaves out is taken from the query.",
    )
    cohort: tuple[Covariates, ...] | None = Field(
        None,
        min_length=1,
        max_length=MAX_COHORT,
        description="Average over these rows, with the query's `covariates` set in all of them.",
    )
    contrast: Covariates | None = Field(
        None,
        min_length=1,
        description="Predict again with these covariates changed, and give the difference.",
    )
    transition_probabilities: bool = Field(False, description="Add the matrix P(landmark, t).")
    intervals: bool = Field(True, description="False skips the intervals, which take most time.")

    @model_validator(mode="after")
    def _asks_one_thing(self) -> Self:
        if self.patients and self.cohort:
            raise field_error("cohort", "give either `patients` or `cohort`, not both.")
        return self
