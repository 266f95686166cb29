"""The account of what went into an analysis. Viewers read it, so it holds counts and no ids."""

from typing import Literal

from pydantic import Field

from curelib.spec.base import Document
from curelib.spec.reading import DateOrder, Decimal

Compression = Literal["gzip", "bzip2", "xz", "zip"]
FileFormat = Literal["data_frame", "text", "excel", "stata", "spss", "sas", "parquet", "r"]


class Reading(Document):
    """How a file was read. What does not apply to its format is null."""

    format: FileFormat
    compression: Compression | None = None
    encoding: str | None = None
    encoding_assumed: bool = Field(False, description="The file does not show its code page.")
    delimiter: str | None = None
    decimal: Decimal | None = None
    header_row: int | None = None
    sheet: str | None = None
    sheets: list[str] = Field([], description="Every sheet that holds a table.")
    date_order: DateOrder | None = None
    empty_rows: int = Field(0, description="Empty rows, which are passed over.")
    notes: list[str] = Field([], description="What was ambiguous or left out, and the setting.")


class SubjectCounts(Document):
    """Numbers of subjects. `read` is the sum of the others."""

    read: int
    used: int
    missing_covariates: int = Field(0, description="Left out for a missing covariate.")
    missing_outcomes: int = Field(0, description="Left out for an unknown status or time.")
    no_follow_up: int = Field(0, description="Left out because they were never at risk.")
    outside_period: int = Field(0, description="Left out: not followed inside `data.period`.")
    zero_weight: int = Field(0, description="Left out because their weight is 0.")


class SamplingReport(Document):
    """The weights and clusters of the subjects used. What the model does not name is null."""

    mean_weight: float | None = None
    effective_size: float | None = Field(None, description="(sum of weights)^2 / sum of squares.")
    clusters: int | None = None
    effective_clusters: float | None = Field(None, description="The same, of the clusters' sums.")


class EventCounts(Document):
    """Entries into one state. `read` is the sum of the others."""

    state: str
    read: int
    used: int
    subject_left_out: int = 0
    skipped: int = Field(0, description='Passed over under "same_time": "skip".')
    after_censoring: int = Field(0, description='Lost to "unequal_follow_up": "censor".')
    off_path: int = Field(0, description="The subject's state at the time does not lead to it.")
    outside_period: int = Field(0, description="Before or after `data.period`.")


class TransitionCount(Document):
    name: str
    events: int
    at_risk: int = Field(description="Stays in which it could happen.")


class DataReport(Document):
    """Subjects and events in the file, reconciled with those in the analysis."""

    sha256: str
    reading: Reading
    rows: int
    subjects: SubjectCounts
    events: list[EventCounts]
    transitions: list[TransitionCount] = Field(
        description="For panel data, changes of state between consecutive visits."
    )
    stays: int = Field(description="For panel data, intervals between visits.")
    missing_values: dict[str, int] = Field({}, description="Subjects without each covariate.")
    zero_length_stays: int = Field(0, description="Censored as they began, and dropped.")
    shifted_events: int = Field(0, description="Moved so that every stay has a length.")
    unequal_follow_up: int = Field(0, description="Subjects with a state followed less long.")
    untimed_events: int = 0
    gaps: int = Field(0, description="Spells out of observation between two stays.")
    sampling: SamplingReport | None = Field(None, description="Only with weights or clusters.")
