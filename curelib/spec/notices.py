"""Warnings that travel with a result, and how much each one matters."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, get_args

from pydantic import Field, model_validator

from curelib.spec.base import Document

Severity = Literal["serious", "caution", "note"]

# A code that neither set lists is a caution. A result that was stored without severities gets them
# from here when it is read.
SERIOUS = frozenset(
    {
        "biased_estimator",
        "cure_fraction_unstable",
        "dates_half_converted",
        "delayed_entry",
        "follow_up_gap",
        "life_table_implausible",
        "missing_times_drawn",
        "multiple_maxima",
        "negative_hazard",
        "no_evidence_of_cure",
        "not_a_maximum",
        "not_converged",
        "origin_unobserved",
        "outcome_in_formula",
        "rounded_times",
        "sensitive_to_assumptions",
        "short_follow_up",
        "status_may_be_inverted",
    }
)
NOTES = frozenset(
    {
        "encoding_assumed",
        "entry_time_column",
        "event_at_time_zero",
        "events_off_path",
        "file_reading",
        "first_event_only",
        "gaps_between_stays",
        "gray_test_not_done",
        "life_table_reading",
        "missing_covariates",
        "net_survival_rises",
        "no_follow_up",
        "same_time_shifted",
        "same_time_skipped",
        "settings_ignored",
        "ties_spread",
        "unused_covariates",
        "unused_cuts",
        "whole_ages",
    }
)


class Notice(Document):
    """Something the analyst should know, and what to do next.

    Viewers read these, so a message gives counts and never a subject's id or values.
    """

    code: str
    message: str
    severity: Severity = Field(
        "caution", description="A serious warning means that the fit should not be reported as is."
    )

    @model_validator(mode="before")
    @classmethod
    def _with_usual_severity(cls, content: Any) -> Any:
        if not isinstance(content, Mapping):
            return content
        code = str(content.get("code"))
        usual = "serious" if code in SERIOUS else "note" if code in NOTES else "caution"
        return {"severity": usual, **content}


def by_severity(notices: Iterable[Notice]) -> list[Notice]:
    """The most serious first, and otherwise in the order given."""
    return sorted(notices, key=lambda notice: get_args(Severity).index(notice.severity))
