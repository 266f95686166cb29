"""The `sensitivity` check: the cure fraction under other cure effects, baselines and zero tails."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from curelib.base.errors import InputError
from curelib.base.listing import plain_listing
from curelib.base.pieces import IN_TURN, PieceRunner
from curelib.base.progress import Progress, ProgressCallback, ignore_progress, reported_as
from curelib.data.cohort import CENSORED, Cohort
from curelib.estimators.choice import choose_estimator
from curelib.inference.checks.refit import CheckedFit, NotApplicableError, changed
from curelib.inference.cure.intervals import with_intervals
from curelib.likelihood.follow_up import stays_before_proof
from curelib.result.document import Cell, Estimate, Estimates, ResultDocument, Table
from curelib.result.parts import families_of
from curelib.spec.formula import variables
from curelib.spec.model import Family, ModelSpec
from curelib.spec.notices import Notice

FAMILIES: tuple[Family, ...] = ("cox", "weibull", "loglogistic", "lognormal", "gengamma")
# An effect that changes over time needs hazard ratios.
PROPORTIONAL_FAMILIES: tuple[Family, ...] = ("cox", "weibull", "rp2", "rp3")
SAME_SUPPORT = 2.0  # in AIC
NO_ESTIMATE = Estimate(estimate=None)
COLUMNS = [
    *("varied", "setting", "estimate", "lower", "upper", "log_likelihood", "parameters"),
    *("aic_difference", "supported", "disagrees", "note"),
]
NOTE = (
    "Each row changes one assumption. A fit is supported if its AIC is at most 2 above this fit's, "
    "and disagrees if it is supported and its cure fraction lies outside this fit's interval. "
    "Cox and parametric likelihoods are not on one scale, so a fit of the other kind is compared "
    "with the best of its own kind."
)


@dataclass(frozen=True)
class Variant:
    """The model with one assumption changed."""

    varied: str
    setting: str
    model: ModelSpec


@dataclass(frozen=True)
class VariantFit:
    """What the table needs of one fit. One that failed has only a `note`."""

    varied: str
    setting: str
    note: str | None = None
    fraction: Estimate = NO_ESTIMATE
    log_likelihood: float | None = None
    parameters: int | float | None = None
    aic: float | None = None
    # The transitions with Cox baselines. Likelihoods compare only if these are the same.
    scale: frozenset[str] = frozenset()

    @classmethod
    def of(cls, varied: str, setting: str, fit: Estimates) -> Self:
        return cls(
            varied,
            setting,
            fraction=fit.cure.fraction if fit.cure else NO_ESTIMATE,
            log_likelihood=fit.log_likelihood,
            parameters=fit.parameters,
            aic=fit.aic,
            scale=frozenset(name for name, family in families_of(fit).items() if family == "cox"),
        )


def with_sensitivity(
    cohort: Cohort,
    document: ResultDocument,
    progress: ProgressCallback = ignore_progress,
    runner: PieceRunner = IN_TURN,
) -> ResultDocument:
    """The result with the table `cure_sensitivity`, and a warning if supported fits disagree."""
    try:
        rows = _rows(_fits(cohort, document, progress, runner))
        note = NOTE if cohort.clusters is None else f"{NOTE} The AIC is design-based."
    except NotApplicableError as reason:
        rows, note = [], f"Not done. {reason}"
    title = "Cure fraction under other assumptions"
    table = Table(name="cure_sensitivity", title=title, columns=COLUMNS, rows=rows, note=note)
    warnings = [*document.warnings, *_notices(table)]
    return document.model_copy(update={"tables": [*document.tables, table], "warnings": warnings})


def _fits(
    cohort: Cohort, document: ResultDocument, progress: ProgressCallback, runner: PieceRunner
) -> list[VariantFit]:
    if not document.cure:
        raise NotApplicableError("It is a check of the cure fraction, and this fit has none.")
    model = CheckedFit(cohort, document.model, document, progress).hazards_model
    variants = [*_cure_effects(model), *_baselines(model), *_zero_tails(model, cohort)]
    pieces = {}
    for number, variant in enumerate(variants):
        stage = Progress("checking sensitivity", done=number, total=len(variants))
        fit = partial(_fit, cohort, document, variant, reported_as(stage, progress), runner)
        pieces[f"{variant.varied} {variant.setting}"] = fit
    own = VariantFit.of("nothing", "as fitted", document)
    return [own, *runner.run(VariantFit, pieces, divisible=True)]


def _fit(
    cohort: Cohort,
    document: ResultDocument,
    variant: Variant,
    progress: ProgressCallback,
    runner: PieceRunner,
) -> VariantFit:
    settings = {"variance": "auto", "tolerance": 1e-6, "accelerate": True, "max_iterations": 500}
    options = document.provenance.options.model_copy(update=settings)
    try:
        estimator = choose_estimator(cohort, ModelSpec.parse(variant.model.to_dict()), options)
        estimator.runner = runner
        fit = estimator.estimate(progress)
    except InputError as error:
        return VariantFit(variant.varied, variant.setting, f"Refused: {error}")
    if not fit.converged:
        return VariantFit(variant.varied, variant.setting, "It did not reach a maximum.")
    fit = with_intervals(estimator, fit, progress, coefficients=False)
    return VariantFit.of(variant.varied, variant.setting, fit)


def _with_cure(model: ModelSpec, **settings: Any) -> ModelSpec:
    assert model.cure
    return model.model_copy(update={"cure": model.cure.model_copy(update=settings)})


def _cure_effects(model: ModelSpec) -> Iterator[Variant]:
    shared = [transition for transition in model.graph.transitions if transition.cure_effect]
    has_covariates = any(variables(transition.formula) for transition in shared)
    tied = model.shared_coefficients or model.proportional_baselines
    for effect in (
        "none",
        "proportional",
        *(["covariates"] if has_covariates and not tied else []),
        *(["population"] if all(transition.population for transition in shared) else []),
    ):
        if any(transition.cure_effect != effect for transition in shared):
            variant = changed(model, {each: {"cure_effect": effect} for each in shared})
            yield Variant("cure effect", effect, variant)


def _baselines(model: ModelSpec) -> Iterator[Variant]:
    """Other baselines into the non-cure states, whose tails decide who counts as cured."""
    entries = model.graph.non_cure_entries
    has_excess = any(transition.population for transition in entries)
    families = PROPORTIONAL_FAMILIES if any(each.time_varying for each in entries) else FAMILIES
    for family in (each for each in families if each != "cox" or not has_excess):
        if any(transition.baseline != family for transition in entries):
            settings: Mapping[str, Any] = {"baseline": family, "cuts": None}
            variant = changed(model, dict.fromkeys(entries, settings))
            if all(transition.baseline != "piecewise" for transition in variant.graph.transitions):
                variant = variant.model_copy(update={"cuts": None})
            yield Variant("baseline", family, _with_cure(variant, zero_tail=None))


def _zero_tails(model: ModelSpec, cohort: Cohort) -> Iterator[Variant]:
    assert model.cure
    if any(transition.population for transition in model.graph.non_cure_entries):
        # The cured die too, so there is no last event after which the rest are cured.
        if model.cure.zero_tail:
            yield Variant("zero tail", "none", _with_cure(model, zero_tail=False))
        return
    stays = stays_before_proof(cohort, model.graph)
    last_event = float(stays.exit[stays.to != CENSORED].max(initial=0.0))
    tails: dict[str, float | bool] = {"at the last event": last_event}
    if len(plateau := stays.exit[stays.exit > last_event]):
        tails["halfway along the plateau"] = float(np.median(plateau))
    if all(transition.baseline != "cox" for transition in model.graph.non_cure_entries):
        tails["none"] = False
    for setting, tail in tails.items():
        if tail != model.cure.zero_tail:
            yield Variant("zero tail", setting, _with_cure(model, zero_tail=tail))


def _rows(fits: list[VariantFit]) -> list[list[Cell]]:
    own, rows = fits[0], []
    for each in fits:
        fraction, excess = each.fraction, _aic_excess(each, fits)
        supported = None if excess is None else excess <= SAME_SUPPORT
        disagrees = supported and _lies_outside(fraction.estimate, own.fraction)
        likelihood = (each.log_likelihood, each.parameters)
        estimate = (fraction.estimate, fraction.lower, fraction.upper)
        row: list[Cell] = [each.varied, each.setting, *estimate, *likelihood, excess]
        rows.append([*row, supported, disagrees, each.note])
    return rows


def _lies_outside(value: float | None, interval: Estimate) -> bool | None:
    if value is None or interval.lower is None or interval.upper is None:
        return None
    return not interval.lower <= value <= interval.upper


def _aic_excess(variant: VariantFit, fits: list[VariantFit]) -> float | None:
    """The variant's AIC above that of the fit itself, or else of the best fit on its scale."""
    if variant.aic is None:
        return None
    peers = fits[:1] if variant.scale == fits[0].scale else fits
    scores = [each.aic for each in peers if each.scale == variant.scale]
    return variant.aic - min(score for score in scores if score is not None)


def _notices(table: Table) -> Iterator[Notice]:
    rows = [dict(zip(table.columns, row, strict=True)) for row in table.rows]
    if rivals := [row for row in rows if row["disagrees"]]:
        found = (f"{row['estimate']:.0%} with {row['varied']} {row['setting']}" for row in rivals)
        yield Notice(
            code="sensitive_to_assumptions",
            message="Other assumptions, which the data support as well, give a cure fraction "
            f"outside its interval: {plain_listing(found)}. Report the range in the table "
            "`cure_sensitivity`, or justify this model on other grounds.",
        )
