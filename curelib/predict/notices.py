"""Warnings about a prediction: its fit's own, and those that the query or the answer raises."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from curelib.base.listing import counted, listing
from curelib.predict.answer import Approximation, PatientPrediction
from curelib.predict.cohort_sample import TARGET_ERROR
from curelib.predict.fitted import CovariateProfiles, FittedModel
from curelib.predict.history import History
from curelib.predict.occupancy import chunks
from curelib.result.document import Estimates, ResultDocument
from curelib.result.parts import naming
from curelib.spec.formula import operands_of
from curelib.spec.notices import Notice, by_severity
from curelib.spec.query import Query

# Extrapolation is serious if a covariate is outside its range by FAR times the range's width, in
# any patient or in MANY of a cohort.
FAR, MANY = 0.25, 0.01


def with_verdict(document: ResultDocument, notices: Iterable[Notice]) -> list[Notice]:
    """The fit's serious warnings and cautions, and the worst of each code among `notices`."""
    worst: dict[str, Notice] = {}
    for notice in by_severity(notices):
        worst.setdefault(notice.code, notice)
    of_fit = (notice for notice in document.warnings if notice.severity != "note")
    return by_severity([*of_fit, *worst.values()])


def query_notices(
    document: ResultDocument, model: FittedModel, query: Query, given: Iterable[str]
) -> Iterator[Notice]:
    """Warn of times past follow-up, and of covariates among those `given` that have no use."""
    yield from follow_up_notices(model, max(query.times))
    if unused := sorted(set(given) - set(model.variables)):
        yield Notice(
            code="unused_covariates",
            message=f"The fit does not use {listing(unused)}, so the prediction ignores them.",
        )


def follow_up_notices(model: FittedModel, horizon: float) -> Iterator[Notice]:
    if horizon > (follow_up := model.estimates.follow_up):
        yield Notice(
            code="beyond_follow_up",
            message=f"Nobody was followed past {model.time_text(follow_up)}, so predictions after "
            "it rest on the model alone. Ask for earlier times, or read these with care.",
        )


def range_notices(
    model: FittedModel, frames: list[pd.DataFrame], is_cohort: bool
) -> Iterator[Notice]:
    """Name the covariates that lie outside the fitted data, without giving anyone's value."""
    estimates, findings, is_serious = model.estimates, [], False
    numeric = {
        name for one in estimates.designs for name in one.variables if name not in one.levels
    }
    for name, (low, high) in (_spline_ranges(estimates) | estimates.ranges).items():
        if name not in numeric or name not in frames[0]:
            continue
        values = np.array([np.asarray(frame[name], dtype=float) for frame in frames])
        excess = np.maximum(low - values, values - high).max(axis=0)
        if outside := int((excess > 0).sum()):
            is_serious |= bool(np.mean(excess > FAR * (high - low)) > (MANY if is_cohort else 0))
            # Stored ranges are rounded, but a spline's boundary knots are patients' values.
            limits = f" ({low:g} to {high:g})" if name in estimates.ranges else ""
            whom = f" for {counted(outside, 'subject')}" if len(excess) > 1 else ""
            findings.append(f"{name!r} is outside the range of the fitted data{limits}{whom}")
    if findings:
        yield Notice(
            code="outside_data",
            severity="serious" if is_serious else "caution",
            message=f"The covariate {'; '.join(findings)}. The prediction extrapolates, and its "
            "intervals do not allow for that. Check the values and their units.",
        )


def _spline_ranges(estimates: Estimates) -> dict[str, tuple[float, float]]:
    """The boundary knots of natural splines: the only ranges that an older result holds."""
    ranges = {}
    for design in estimates.designs:
        for operand in operands_of(design.formula):
            if operand.calls and operand.calls[0].function == "ns":
                knots = design.constants[replace(operand, calls=operand.calls[:1]).label]
                ranges[operand.variable] = (knots[0], knots[-1])
    return ranges


def zero_tail_notices(
    model: FittedModel, query: Query, histories: Iterable[History]
) -> Iterator[Notice]:
    """Warn where the zero tail decides the prediction, and where the data contradict it."""
    graph = model.graph
    if (tail := model.zero_tail) is None:
        return
    curable = [one for one in histories if graph.cured_states.issuperset(one.states)]
    is_forced = any(history.followed_until(graph) > tail for history in curable)
    if is_forced:
        yield Notice(
            code="cure_by_zero_tail",
            message="The model takes anyone who has entered no non-cure state by its zero tail, at "
            f"{model.time_text(tail)}, to be cured. So the probability of cure is 1, and the risk "
            "of those states 0, by assumption and not from the data. To estimate a late risk, "
            'refit with a parametric baseline and "zero_tail": false.',
        )
    if curable and max(query.times) > tail and _has_events_after(model, tail):
        yield Notice(
            code="past_contradicted_zero_tail",
            severity="serious" if is_forced else "caution",
            message=f"The prediction goes past the zero tail, at {model.time_text(tail)}, which "
            "the data contradict: some subjects entered a non-cure state later. The predicted risk "
            "of those states after that time is not to be trusted. Refit with a later "
            "`cure.zero_tail`.",
        )


def _has_events_after(model: FittedModel, tail: float) -> bool:
    """An older result lacks the fit's warning, but its step baselines show the late events."""
    curable = model.graph.cured_states
    return _has_warning(model, "events_after_zero_tail") or any(
        hazard.breaks.max(initial=0.0) > tail + hazard.tolerance
        for hazard in model.hazards
        if hazard.source in curable and hazard.target not in curable and not hazard.is_smooth
    )


def _has_warning(model: FittedModel, code: str) -> bool:
    return any(notice.code == code for notice in model.estimates.warnings)


def sampling_notices(approximation: Approximation | None) -> Iterator[Notice]:
    if approximation and approximation.error > TARGET_ERROR:
        yield Notice(
            code="cohort_sampled",
            message="Only a sample of the cohort could be evaluated within the time limit, so a "
            f"probability or a limit of its interval may be off by {approximation.error:.2g}. "
            'Ask for fewer times, or set "intervals": false.',
        )


def answer_notices(
    model: FittedModel, query: Query, answers: list[PatientPrediction]
) -> Iterator[Notice]:
    intervals = answers[0].intervals
    if intervals and intervals.method != "bootstrap" and _has_warning(model, "not_quadratic"):
        yield Notice(
            code="intervals_too_narrow",
            severity="serious",
            message="These intervals are too narrow. They take the likelihood to be quadratic, and "
            "that of this fit is far from it. Bootstrap the fit, and predict from that result.",
        )
    if intervals and _has_warning(model, "strata_in_few_clusters"):
        yield Notice(
            code="strata_in_few_clusters",
            severity="serious",
            message="For a stratum that lies in few clusters, these intervals do not hold, even "
            "after a bootstrap: its baseline is that of those clusters alone. Refit with larger "
            "strata, or without `data.cluster`.",
        )
    if query.intervals and intervals is None:
        yield Notice(
            code="no_intervals",
            message="The fit has no standard errors, so there are no intervals. "
            "Bootstrap it, or refit it with a variance.",
        )
    if model.estimates.declaration.subdistribution and any(
        min(one.survival) == 0 for one in answers
    ):
        yield Notice(
            code="incidences_scaled",
            message="The Fine-Gray models of the causes add up to more than 1 here, and were "
            "scaled down. Cause-specific hazards give probabilities that agree with each other.",
        )


def coefficient_notices(
    model: FittedModel, frames: list[pd.DataFrame], histories: Iterable[History]
) -> Iterator[Notice]:
    """Name the coefficients without a finite estimate that these covariates bring in."""
    estimates = model.estimates
    flagged = {number for number, one in enumerate(estimates.coefficients) if one.flag}
    if not flagged:
        return
    firsts = {history.states[0 if estimates.cure else -1] for history in histories}
    predictors = [estimates.cure.predictor] if estimates.cure else []
    used: set[int] = set()
    for hazard in {
        e for s in firsts for cured in (False, True) for e in model.hazards_from(s, cured)
    }:
        predictors += [] if hazard.is_population else [hazard.stored.predictor]
        used.update(hazard.baseline.parameters)
    for rows in (frame.iloc[rows] for frame in frames for rows in chunks(len(frame), 1)):
        profiles = CovariateProfiles(model, rows)
        for predictor in predictors:
            columns = profiles.typical_matrix(predictor.design).any(axis=0)
            used.update(predictor.shifts, np.compress(columns, predictor.coefficients).tolist())
    if unsure := [estimates.coefficients[number] for number in sorted(flagged & used)]:
        yield Notice(
            code="unstable_coefficient",
            message=f"The prediction uses {naming(unsure)}, for which the data give no finite "
            "estimate, so it is less certain than it looks. Merge levels, or add a ridge.",
        )
