"""The sentences of a methods paragraph on how the cure fraction was defined and judged."""

from collections.abc import Iterator
from typing import Any

from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.tables import records
from curelib.result.document import FIRST_EDITION, Cure, ResultDocument

_INTERVALS = {
    "profile": "Its 95% interval came from the profile likelihood",
    "wald": "Its 95% interval was of the Wald type, on the logit scale",
    "rubin": "Its 95% interval followed Rubin's rules",
    "bootstrap": "Its 95% interval came from the same resamples",
}


def delayed_entry(document: ResultDocument, cure: Cure) -> Iterator[str]:
    if cure.defined_at == "origin" and cure.late_entrants:
        yield (
            f"Because {cure.late_entrants:,} subjects entered after time 0, we used the "
            "left-truncated likelihood, which conditions each on having been event-free until "
            "entry. The probability of cure therefore refers to time 0."
        )
    elif any(warning.code == "delayed_entry" for warning in document.warnings):
        yield (
            "Some subjects entered after time 0. The probability of cure refers to subjects as "
            "they were on entry, with no correction for left truncation."
        )


def cure_inference(document: ResultDocument, labels: Labels) -> Iterator[str]:
    if not (cure := document.cure):
        return
    yield "The cure fraction is the mean of the subjects' fitted probabilities of cure."
    if method := cure.fraction.method:
        is_widened = (
            method != "bootstrap"
            and cure.predictor.coefficients
            and document.provenance.edition > FIRST_EDITION
        )
        widening = ", and was widened for the sampling of covariates" if is_widened else ""
        yield f"{_INTERVALS[method]}{widening}."
    if any(coefficient.method == "profile" for coefficient in document.coefficients):
        yield (
            "The likelihood was far from quadratic, so the coefficients that involve cure had "
            "profile intervals and likelihood-ratio tests instead."
        )
    yield from _test_for_cure(document)
    varied = (str(row["varied"]) for row in records(document.table("cure_sensitivity"))[1:])
    if assumptions := list(dict.fromkeys(varied)):
        yield f"In a sensitivity analysis we varied the {wording.listed(assumptions)}."


def _test_for_cure(document: ResultDocument) -> Iterator[str]:
    rows: list[dict[str, Any]] = records(document.table("cure_evidence"))
    if rows:
        p = wording.p_value(max(1.0 if row["p"] is None else row["p"] for row in rows))
        yield (
            "We tested whether anyone was cured by likelihood-ratio tests in Weibull, log-logistic "
            "and log-normal models of the time to the first non-cure state, against the mixture of "
            "chi-square distributions that holds on a boundary (Self and Liang); the largest p "
            f"was {p}."
        )
