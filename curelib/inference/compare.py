"""Stored fits compared: cure fractions, verdicts, and AIC, BIC and tests where they are valid."""

from collections.abc import Sequence

from curelib.base.chi_square import ChiSquare
from curelib.base.errors import InputError
from curelib.inference.nesting import is_nested
from curelib.result.document import Cell, Estimate, ResultDocument, Table
from curelib.result.editions import warnings_today
from curelib.result.verdict import verdict_of

MAX_FITS = 50
ROUNDING = 1e-3  # by which a larger model's log-likelihood may fall short of a nested one's
COLUMNS = [
    *("fit", "group", "log_likelihood", "parameters", "aic", "bic", "delta_aic", "delta_bic"),
    *("statistic", "df", "p", "note"),
]
FINDINGS = ["cure_fraction", "cure_lower", "cure_upper", "verdict"]


def compare_with_findings(documents: Sequence[ResultDocument]) -> Table:
    """The likelihoods and then the findings. Programs read rows by position, so add at the end."""
    table = compare_fits(documents)
    rows = [[*row, *_findings(fit)] for row, fit in zip(table.rows, documents, strict=True)]
    return table.model_copy(update={"columns": [*COLUMNS, *FINDINGS], "rows": rows})


def compare_fits(documents: Sequence[ResultDocument]) -> Table:
    """A row for each fit, numbered from 1, with a test against the fit before it."""
    if not 2 <= len(documents) <= MAX_FITS:
        raise InputError(f"Give from 2 to {MAX_FITS} fits to compare, not {len(documents)}.")
    groups = _groups(documents)
    rows: list[list[Cell]] = []
    for number, fit in enumerate(documents):
        group = next((positions for positions in groups if number in positions), None)
        if group is None:
            rows.append([number + 1, *[None] * (len(COLUMNS) - 2), _without_likelihood(fit)])
            continue
        criteria = _criteria(fit, [documents[index] for index in group])
        test = _test(documents[number - 1], fit) if number else [None] * 4
        rows.append([number + 1, groups.index(group) + 1, *criteria, *test])
    return Table(
        name="comparison",
        title="Comparison of fits",
        columns=COLUMNS,
        rows=rows,
        note="Compare AIC and BIC only within a group. Each test is against the fit above.",
    )


def _findings(fit: ResultDocument) -> list[Cell]:
    """The cure fraction with its limits, and the verdict."""
    fraction = fit.cure.fraction if fit.cure else Estimate(estimate=None)
    verdict = verdict_of(warnings_today(fit))
    return [fraction.estimate, fraction.lower, fraction.upper, verdict.level]


def _groups(documents: Sequence[ResultDocument]) -> list[list[int]]:
    """Group the fits' positions, so that the likelihoods within a group are comparable."""
    groups: list[list[int]] = []
    for number, fit in enumerate(documents):
        if _without_likelihood(fit):
            continue
        group = next(
            (positions for positions in groups if not _incomparable(documents[positions[0]], fit)),
            None,
        )
        if group is None:
            groups.append([number])
        else:
            group.append(number)
    return groups


def _criteria(fit: ResultDocument, group: Sequence[ResultDocument]) -> list[Cell]:
    def excess(name: str) -> float | None:
        values = [getattr(other, name) for other in group]
        if len(group) < 2 or None in values:
            return None
        return float(getattr(fit, name) - min(values))

    return [fit.log_likelihood, fit.parameters, fit.aic, fit.bic, excess("aic"), excess("bic")]


def _without_likelihood(fit: ResultDocument) -> str | None:
    """Why this fit has no maximised likelihood to compare, if it has none."""
    if fit.declaration.stochastic:
        return "It rests on random imputations and has no exact likelihood; use a Wald test."
    if fit.model.ridge or any(transition.ridge for transition in fit.model.graph.transitions):
        return "A ridge fit does not maximise the likelihood; refit without `ridge`."
    if None in (fit.log_likelihood, fit.parameters):
        return f"A fit by {fit.estimator} has no likelihood."
    if not fit.converged or any(notice.code == "not_a_maximum" for notice in fit.warnings):
        return "It did not reach a maximum; see its warnings."
    return None


def _incomparable(first: ResultDocument, second: ResultDocument) -> str | None:
    """Why two likelihoods are not on one scale, if they are not."""
    if _histories(first) != _histories(second):
        return "The fits use different data, subjects or events."
    if _cox_baselines(first) != _cox_baselines(second):
        return "The fits differ in their Cox baselines, whose jumps are not counted as parameters."
    if _zero_tails(first) != _zero_tails(second):
        return "The fits differ in their zero tail, which declares some subjects cured."
    return None


def _zero_tails(fit: ResultDocument) -> object:
    return fit.cure and (fit.cure.zero_tails or fit.cure.zero_tail)


def _histories(fit: ResultDocument) -> object:
    report = fit.data_report
    settings = fit.model.data.model_dump(exclude={"reference", "levels", "missing_covariates"})
    settings["unit"] = settings["unit"] if settings["origin"] else None  # or it only names times
    left_out_by = {name for name, count in report.missing_values.items() if count}
    events = {transition.name: transition.events for transition in report.transitions}
    return report.sha256, report.subjects, left_out_by, events, settings


def _population(fit: ResultDocument) -> object:
    return fit.model.population, fit.provenance.life_table_sha256


def _strata(fit: ResultDocument) -> object:
    return {transition.name: transition.strata for transition in fit.model.graph.transitions}


def _cox_baselines(fit: ResultDocument) -> object:
    clocks = {transition.name: transition.clock for transition in fit.model.graph.transitions}
    return {
        (hazard.transition, baseline.name, clocks[hazard.transition], fit.model.ties)
        for hazard in fit.hazards
        if (baseline := fit.baselines[hazard.baseline]).family == "cox"
    }


def _test(previous: ResultDocument, fit: ResultDocument) -> list[Cell]:
    """The statistic, its degrees of freedom, p, and a note that says why if there is no test."""
    small, large = sorted((previous, fit), key=lambda document: document.parameters or 0)
    reason = _untestable(previous, small, large)
    if reason:
        return [None, None, None, f"No test. {reason}"]
    gain = (large.log_likelihood or 0.0) - (small.log_likelihood or 0.0)
    if gain < -ROUNDING:
        return [None, None, None, "No test. The larger model fits worse; give it more `starts`."]
    statistic, df = 2 * max(gain, 0.0), (large.parameters or 0) - (small.parameters or 0)
    note = "Approximate, as a spline is penalised." if large.smooths else None
    return [statistic, df, ChiSquare(statistic, df).p, note]


def _untestable(
    previous: ResultDocument, small: ResultDocument, large: ResultDocument
) -> str | None:
    if _without_likelihood(previous):
        return "The fit above has no likelihood to compare."
    if large.model.data.has_sampling_design or small.model.data.has_sampling_design:
        return (
            "With weights or clusters the likelihood ratio is not chi-square, and there is no BIC. "
            "Use the AIC, which is design-based, or a Wald test, which is robust."
        )
    if (small.cure is None) != (large.cure is None):
        return (
            "No cure is on the boundary of a cure model, where the cure coefficients have no "
            "meaning, so the statistic is not chi-square."
        )
    if reason := _incomparable(small, large):
        return reason
    if _population(small) != _population(large):
        return (
            "The fits differ in their life table or in `population`, so neither contains the other."
        )
    transitions = (*small.model.graph.transitions, *large.model.graph.transitions)
    if any(transition.baseline == "aic" for transition in transitions):
        return "A baseline was chosen by AIC from these same data."
    if _strata(small) != _strata(large) and any(
        notice.code == "stratum_without_events" for notice in large.warnings
    ):
        return "A stratum without events has its hazard on the boundary, at zero."
    if small.parameters == large.parameters or not is_nested(small, large):
        return "Neither model is a restriction of the other."
    return None
