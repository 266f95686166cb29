"""Tells the analyst when a fit should not be trusted, and what to do next."""

from collections.abc import Iterator, Sequence

import numpy as np

from curelib.base.intervals import Z
from curelib.base.listing import counted, plain_listing
from curelib.hazards.families import family
from curelib.likelihood.delayed_entry import is_left_truncated, late_first_stays
from curelib.likelihood.information import ObservedInformation
from curelib.likelihood.starts import SAME_MAXIMUM
from curelib.likelihood.strata_notices import strata_and_period_notices
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import Estimates, Start
from curelib.result.parts import flag_notices, naming
from curelib.spec.notices import Notice
from curelib.spec.options import Options

REMAINING_RISE = 0.005  # a Newton step of this gain moves no estimate by over 0.1 standard errors
WIDE = 2.5  # a standard error at which the 95% interval spans a ratio of 18,000
MOSTLY_MISSING = 0.02  # of the information there would be if cure were observed
WIDE_FRACTION = 0.5
MATERIAL = 0.05  # a difference between cure fractions that would change what is reported
BOOTSTRAP_ADVICE = " Bootstrap for intervals that allow for this."  # a bootstrap removes it


def is_maximum(curvature: ObservedInformation | None) -> bool:
    return curvature is None or curvature.remaining_rise < REMAINING_RISE


def search_notices(
    starts: Sequence[Start], stopped: bool, curvature: ObservedInformation | None, options: Options
) -> Iterator[Notice]:
    """Warnings about the maximisation. `stopped` says that the best run met its tolerance."""
    if not stopped:
        yield Notice(
            code="not_converged",
            message=f"The fit had not converged when it stopped (the limit is "
            f"{options.max_iterations} iterations), so the estimates are not final. Raise "
            "`max_iterations`, leave `accelerate` on, or simplify the model.",
        )
    if curvature and not is_maximum(curvature):
        evidence = (
            "the likelihood curves upwards in some direction, so there are no standard errors"
            if curvature.covariance is None
            else f"the log-likelihood can still rise by about {curvature.remaining_rise:.2g}"
        )
        yield Notice(
            code="not_a_maximum",
            message=f"The fit stopped at a point that is not a maximum: {evidence}. Do not report "
            "these estimates. Refit with the default `tolerance`, `accelerate` and `starts`; if "
            "this stays, set `cure.zero_tail` or use fewer cure effects.",
        )
    # Under weights or clusters, a fall in log-likelihood means less by the design effect.
    scale = curvature.sandwich.mean_design_effect if curvature and curvature.sandwich else 1.0
    for subjects in sorted({each.subjects for each in starts}, reverse=True)[:1]:
        ends = [each for each in starts if each.subjects == subjects]
        best = max(each.log_likelihood for each in ends)
        gaps = [best - each.log_likelihood for each in ends if each.converged]
        if lower := [gap for gap in gaps if gap > SAME_MAXIMUM]:
            yield Notice(
                code="multiple_maxima",
                severity="serious" if _rivals_disagree(ends, scale) else "caution",
                message=f"{len(lower)} of {len(ends)} starts ended at a lower maximum than the one "
                f"shown, the nearest {min(lower):.2f} below it in log-likelihood. A higher one may "
                "exist, and the intervals ignore the others. Refit with more `starts` to see "
                "whether the answer holds; `cure.zero_tail` or fewer cure effects often leave one.",
            )


def _rivals_disagree(ends: Sequence[Start], design_effect: float) -> bool:
    """Whether maxima that the data cannot tell apart differ materially in the cure fraction."""
    best = max(each.log_likelihood for each in ends)
    lowest = best - max(design_effect, 1.0) * Z**2 / 2
    rivals = [each for each in ends if each.converged and each.log_likelihood > lowest]
    fractions = [each.cure_fraction or 0.0 for each in rivals]
    return max(fractions, default=0.0) - min(fractions, default=0.0) > MATERIAL


def model_notices(structure: ModelStructure, estimates: Estimates) -> Iterator[Notice]:
    """Warnings about parts of the model that the data cannot estimate."""
    yield from flag_notices(estimates.coefficients)
    if empty := [each.name for each in estimates.transitions if not each.events]:
        yield Notice(
            code="no_events",
            message=f"No one made the transition {plain_listing(empty)}, so its hazard is taken as "
            "zero and its coefficients have no estimate. Check the coding of its events, or "
            "remove it.",
        )
    yield from _baseline_notices(structure, estimates)
    yield from strata_and_period_notices(structure.observations)
    if structure.model.ridge or any(
        transition.ridge for transition in structure.observations.graph.transitions
    ):
        yield Notice(
            code="penalised",
            message="A ridge penalty shrinks these coefficients towards zero, so their intervals "
            "and p-values are approximate. Refit with another `ridge` to see how much it matters.",
        )
    if estimates.cure:
        yield from _cure_design_notices(structure, estimates.cure.zero_tail)


def _baseline_notices(structure: ModelStructure, estimates: Estimates) -> Iterator[Notice]:
    baseline_specs = (
        (transition, structure.baseline_specs[transition.name])
        for transition in structure.observations.graph.transitions
    )
    if cut := [
        transition.name
        for transition, baseline_spec in baseline_specs
        if baseline_spec.name == "piecewise" and baseline_spec.knots != transition.cuts
    ]:
        yield Notice(
            code="unused_cuts",
            message=f"No one is at risk of {plain_listing(cut)} in some intervals between the "
            "cuts, so each takes the rate of its neighbour. Give the transition its own `cuts`.",
        )
    for baseline in estimates.baselines:
        values = np.array([estimates.coefficients[each].estimate for each in baseline.parameters])
        if len(values) and not family(baseline.family, tuple(baseline.knots)).is_valid(values):
            yield Notice(
                code="negative_hazard",
                message=f"The spline of {baseline.name} has a negative hazard between events, so "
                "predictions from it are unreliable. Choose fewer degrees of freedom.",
            )


def _cure_design_notices(structure: ModelStructure, zero_tail: float | None) -> Iterator[Notice]:
    graph, cohort = structure.observations.graph, structure.observations.cohort

    def is_cox(name: str) -> bool:
        return structure.baseline_specs[name].name == "cox"

    if zero_tail is None and any(is_cox(transition.name) for transition in graph.non_cure_entries):
        yield Notice(
            code="weakly_identified",
            severity="serious",
            message="With a Cox baseline and no zero tail, the data can hardly tell the cured from "
            "those whose event is still to come. Set `cure.zero_tail` to true, or use a "
            "parametric baseline for the transitions into non-cure states.",
        )
    separate = (
        transition.name for transition in graph.transitions if transition.cure_effect == "separate"
    )
    if free := [name for name in separate if is_cox(name)]:
        yield Notice(
            code="weakly_identified",
            severity="serious",
            message=f"Separate Cox baselines for the cured and the rest ({plain_listing(free)}) "
            "can explain any event in either group, so estimates are biased and intervals too "
            'narrow. Use the cure effect "proportional", or a parametric baseline.',
        )
    late = len(late_first_stays(cohort))
    if late and not is_left_truncated(cohort, structure.model):
        yield Notice(
            code="delayed_entry",
            message=f"{counted(late, 'subject')} came under observation after time 0, and cure is "
            "defined at entry. Entrants are cured more often than all who began, and more so the "
            "later they enter, which biases the fraction, the odds ratios and predictions from "
            'time 0. Set "defined_at": "origin" in `cure` to correct for that.',
        )


def precision_notices(
    estimates: Estimates, curvature: ObservedInformation | None
) -> Iterator[Notice]:
    """Warnings about finite estimates that the data barely determine."""
    if curvature is None or curvature.covariance is None:
        return
    vague = (curvature.scaled_variance > WIDE**2) | (
        (curvature.retained < MOSTLY_MISSING) & (curvature.scaled_variance > 1)
    )
    weak = [
        each
        for each, is_vague in zip(estimates.coefficients, vague, strict=True)
        if is_vague and not each.flag and each.kind != "baseline"
    ]
    if weak:
        yield Notice(
            code="weakly_identified",
            message=f"The data say very little about {naming(weak)}: the likelihood is nearly "
            "flat there, and Wald intervals are unreliable. Drop these terms, or set a `ridge` "
            f"penalty.{BOOTSTRAP_ADVICE}",
        )
    yield from fraction_notices(estimates)


def fraction_notices(estimates: Estimates) -> Iterator[Notice]:
    fraction = estimates.cure.fraction if estimates.cure else None
    if fraction and (fraction.upper or 0.0) - (fraction.lower or 0.0) > WIDE_FRACTION:
        yield Notice(
            code="weakly_identified",
            severity="serious",
            message="The interval of the cure fraction covers more than half of all possible "
            "values. It takes more subjects or longer follow-up to say who is cured; meanwhile "
            "compare with the model without `cure`.",
        )
