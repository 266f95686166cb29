"""The few sentences that open a summary or a report: what was fitted, and what it found."""

from collections.abc import Sequence
from dataclasses import dataclass

from curelib.base.listing import counted
from curelib.report import wording
from curelib.report.cohort_tables import follow_up_sentence
from curelib.report.inclusion import subjects_sentence
from curelib.report.labels import Labels
from curelib.report.population import cure_in_words, cured_can_enter_non_cure_states
from curelib.result.document import Cure, Estimate, IntervalMethod, ResultDocument
from curelib.result.verdict import verdict_of
from curelib.spec.notices import Notice
from curelib.spec.strata import strata_columns, strata_formula

_INTERVALS = {
    "information": "from the observed information",
    "rubin": "by Rubin's rules",
    "sandwich": "from the sandwich variance",
}
INTERVAL_METHODS: dict[IntervalMethod, str] = {
    "profile": "profile-likelihood",
    "wald": "Wald",
    "rubin": "Rubin's-rules",
    "bootstrap": "bootstrap",
}


@dataclass(frozen=True)
class CureHeadline:
    """The cure fraction in words."""

    fraction: str
    interval: str
    meaning: str
    is_reportable: bool

    @classmethod
    def of(cls, document: ResultDocument, labels: Labels) -> "CureHeadline | None":
        if not (cure := document.cure):
            return None
        return cls(
            wording.percent(cure.fraction.estimate),
            cure_interval(cure.fraction),
            _cure_meaning(document, cure, labels),
            verdict_of(document.warnings).is_reportable,
        )

    @property
    def sentence(self) -> str:
        if self.is_reportable:
            return f"Cure fraction: {self.fraction} ({self.interval})"
        return f"Cure fraction: NOT TO BE REPORTED (the fit gives {self.fraction}, {self.interval})"


def verdict_sentence(warnings: Sequence[Notice]) -> str:
    verdict = verdict_of(warnings)
    return f"Verdict: {verdict.headline.lower()} ({verdict.reason})."


def facts(document: ResultDocument, labels: Labels) -> str:
    """Who was analysed and for how long, and how the fit went."""
    sentences = [subjects_sentence(document.data_report), follow_up_sentence(document, labels)]
    return " ".join(filter(None, [*sentences, *_fit_sentences(document)]))


def title(document: ResultDocument) -> str:
    if document.cure:
        return "Multistate cure model"
    competing = document.model.data.format == "competing"
    of_the_model = "Competing risks model" if competing else "Multistate model"
    return document.declaration.title or of_the_model


def cure_interval(fraction: Estimate) -> str:
    if fraction.lower is None:
        return "no interval"
    method = f"{INTERVAL_METHODS[fraction.method]} " if fraction.method else ""
    limits = wording.interval(wording.percent(fraction.lower), wording.percent(fraction.upper))
    return f"95% {method}interval {limits}"


def _cure_meaning(document: ResultDocument, cure: Cure, labels: Labels) -> str:
    sentence = f"The estimated share of subjects who {cure_in_words(document, labels)}."
    if cured_can_enter_non_cure_states(document) and cure.zero_tail is None:
        return f"{sentence} They die at the population's rate, so death does not rule out cure."
    sentence += f" Of those analysed, {cure.known_not_cured:,} were seen not to be cured"
    if cure.zero_tail is None:
        return f"{sentence}."
    return (
        f"{sentence}, and {cure.known_cured:,} count as cured because they were followed past "
        f"{labels.time.text(cure.zero_tail)} without such an event."
    )


def _fit_sentences(document: ResultDocument) -> list[str]:
    """Convergence, likelihood and the source of the intervals, as far as the method has them."""
    sentences = []
    if document.iterations or not document.converged:
        outcome = "Converged" if document.converged else "NOT CONVERGED"
        best = f", best of {len(document.starts)} starts" if len(document.starts) > 1 else ""
        sentences.append(f"{outcome} after {counted(document.iterations, 'iteration')}{best}.")
    if table := document.table("monte_carlo_error"):
        errors = [row[table.columns.index("relative_error")] for row in table.rows]
        if numbers := [error for error in errors if isinstance(error, float)]:
            sentences.append(
                f"Monte Carlo error is at most {max(numbers):.0%} of a standard error."
            )
    measures = {"Log-likelihood": document.log_likelihood, "AIC": document.aic, "BIC": document.bic}
    known = [f"{name} {value:.2f}" for name, value in measures.items() if value is not None]
    if known:
        sentences.append(f"{', '.join(known)}.")
    if bootstrap := document.bootstrap:
        sentences.append(
            f"Intervals from {counted(bootstrap.replicates, 'bootstrap replicate')} "
            f"({bootstrap.failed:,} failed, {bootstrap.infinite:,} with an infinite coefficient)."
        )
    elif document.coefficients and document.uncertainty and document.uncertainty.covariance:
        is_profiled = document.cure and document.cure.fraction.method == "profile"
        which = "Other intervals" if is_profiled else "Intervals"
        sentences.append(f"{which} {_INTERVALS[document.uncertainty.method]}.")
    elif document.coefficients and all(
        coefficient.se is None for coefficient in document.coefficients
    ):
        sentences.append("No standard errors were computed.")
    return sentences


def reference_sentence(document: ResultDocument, labels: Labels) -> str:
    """The level with which each factor's other levels are compared."""
    strata = set(map(strata_formula, strata_columns(document.model)))
    used = {hazard.predictor.design for hazard in document.hazards}
    used |= {document.cure.predictor.design} if document.cure else set()
    references = {
        factor: levels[0]
        for position, design in enumerate(document.designs)
        if position in used or design.formula not in strata
        for factor, levels in design.levels.items()
    }
    pairs = "; ".join(f"{labels.name(factor)}: {level}" for factor, level in references.items())
    return wording.one_line(f"Reference levels. {pairs}.") if references else ""
