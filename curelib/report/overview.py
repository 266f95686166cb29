"""The few sentences that open a summary or a report: what was fitted, and what it found."""

from curelib.base.listing import counted
from curelib.report import wording
from curelib.result.document import Cure, ResultDocument

_INTERVALS = {
    "information": "from the observed information",
    "rubin": "by Rubin's rules",
    "sandwich": "from the sandwich variance",
}


def title(document: ResultDocument) -> str:
    if document.cure:
        return "Multistate cure model"
    competing = document.model.data.format == "competing"
    of_the_model = "Competing risks model" if competing else "Multistate model"
    return document.declaration.title or of_the_model


def cure_interval(cure: Cure) -> str:
    ends = (wording.percent(cure.fraction.lower), wording.percent(cure.fraction.upper))
    return (
        "no interval" if cure.fraction.lower is None else f"95% interval {wording.interval(*ends)}"
    )


def cure_meaning(document: ResultDocument, cure: Cure) -> str:
    states = document.model.cure.non_cure_states if document.model.cure else ()
    sentence = (
        f"The estimated share of subjects who can never enter {wording.listed(states, 'or')}. "
        f"Of those analysed, {cure.known_not_cured:,} were seen not to be cured"
    )
    if cure.zero_tail is None:
        return f"{sentence}."
    return (
        f"{sentence}, and {cure.known_cured:,} count as cured because they were followed past "
        f"time {wording.time(cure.zero_tail)} without such an event."
    )


def fit_sentences(document: ResultDocument) -> list[str]:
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
        sentences.append(f"Intervals {_INTERVALS[document.uncertainty.method]}.")
    elif document.coefficients and all(
        coefficient.se is None for coefficient in document.coefficients
    ):
        sentences.append("No standard errors were computed.")
    return sentences


def reference_sentence(document: ResultDocument) -> str:
    """The level with which each factor's other levels are compared."""
    references = {
        factor: levels[0] for design in document.designs for factor, levels in design.levels.items()
    }
    pairs = "; ".join(f"{factor}: {level}" for factor, level in references.items())
    return wording.one_line(f"Reference levels. {pairs}.") if references else ""
