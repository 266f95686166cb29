"""Warnings about strata and periods in which the data say too little."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from curelib.base.listing import listing, plain_listing
from curelib.likelihood.changing_effects import cuts_by_column
from curelib.likelihood.observations import Observations
from curelib.spec.formula import variables
from curelib.spec.graph import Graph, Transition
from curelib.spec.notices import Notice
from curelib.spec.periods import periods_between

FAR_FROM_ZERO = 2.0  # standard deviations
AMPLE_EVENTS = 50  # in a stratum; with so many, estimating its baseline biases nothing by much


def strata_and_period_notices(observations: Observations) -> Iterator[Notice]:
    # A transition without any event has its own warning.
    transitions = [
        each
        for each in observations.graph.transitions
        if (each.strata or each.time_varying) and len(observations.event_times(each))
    ]
    if empty := [text for each in transitions for text in _empty_strata(observations, each)]:
        yield Notice(
            code="stratum_without_events",
            message=f"Some strata have no events: {'; '.join(empty[:6])}. There that hazard is "
            "taken as zero, so they add nothing to its coefficients and predictions for them "
            "never make the move. Merge them with other strata.",
        )
    yield from _small_strata_notices(observations, transitions)
    if empty := [text for each in transitions for text in _empty_periods(observations, each)]:
        yield Notice(
            code="period_without_events",
            message=f"Some periods of `time_varying` have no events: {'; '.join(empty[:6])}. "
            "Their effects cannot be estimated. Give times among the events, in the data's unit "
            "and on the transition's clock.",
        )
    if far := [name for each in transitions for name in _far_from_zero(observations, each)]:
        yield Notice(
            code="uncentred_change",
            message=f"The effect of {plain_listing(far)} changes over time, but a parametric "
            "baseline keeps the hazard smooth where the term is 0, far from the data. The change "
            "then mostly describes the baseline. Use center() on the term, or a Cox baseline.",
        )


def _empty_strata(observations: Observations, transition: Transition) -> Iterator[str]:
    strata = observations.strata(transition)
    if empty := [each for each in strata if not len(observations.event_times(transition, each))]:
        yield f"no {transition.name} where {transition.strata!r} is {listing(empty, 6)}"


def _small_strata_notices(
    observations: Observations, transitions: list[Transition]
) -> Iterator[Notice]:
    """Neyman and Scott's problem: many small baselines bias the parameters that they share.

    In standard errors, the bias is about the number of strata over the root of the events.
    """
    bias = {}
    for transition in filter(partial(_can_be_biased, observations.graph), transitions):
        strata = observations.strata(transition)
        events = [len(observations.event_times(transition, each)) for each in strata]
        total, count = sum(events), np.count_nonzero(events)
        if total < AMPLE_EVENTS * count and (size := (count - 1) / total**0.5) > 0.5:
            bias[f"{transition.name} has {total} events in {count} strata"] = size
    if bias:
        biased, remedy = "the coefficients", "use a Cox baseline, which has no such bias"
        if observations.model.cure:
            biased, remedy = "the cure fraction and the coefficients", "use `data.cluster` instead"
        yield Notice(
            code="small_strata",
            severity="serious" if max(bias.values()) > 1 else "caution",
            message=f"Some strata are small: {plain_listing(bias)}. Estimating so many baselines "
            f"from so few events biases {biased}, and the intervals do not allow for it. Merge "
            f"strata, or {remedy}.",
        )


def _can_be_biased(graph: Graph, transition: Transition) -> bool:
    """Small strata bias a baseline with a shape, and any baseline that informs cure status."""
    if transition in graph.non_cure_entries or transition.cure_effect not in (None, "none"):
        return True
    has_shape = transition.baseline not in ("cox", "exponential", "piecewise")
    return has_shape and bool(variables(transition.formula))


def _empty_periods(observations: Observations, transition: Transition) -> Iterator[str]:
    times = observations.event_times(transition)
    for key, cuts in transition.time_varying:
        for period in periods_between(cuts):
            start, end = period.edges
            if not ((times > start) & (times <= end)).any():
                since = [f"after {period.start:g}"] if start else []
                until = [f"up to {period.end:g}"] if end < np.inf else []
                yield f"no {transition.name} {' and '.join(since + until)} (for {key!r})"


def _far_from_zero(observations: Observations, transition: Transition) -> Iterator[str]:
    """Numeric terms whose change would shift the whole of a parametric hazard."""
    if transition.baseline == "cox" or not transition.time_varying:
        return
    design = observations.designs[observations.design_number(transition.formula)]
    patterns = observations.patterns(transition)
    counts = patterns.per_pattern(np.ones(patterns.row_count))
    changes = cuts_by_column(transition, design.columns)
    for column, values in zip(design.columns, patterns.matrix.T, strict=True):
        has_own_cuts = not set(changes[column.name]) <= set(transition.cuts)
        if has_own_cuts and not column.is_penalised and (values != 0).all():
            mean = np.average(values, weights=counts)
            if mean**2 > FAR_FROM_ZERO**2 * np.average((values - mean) ** 2, weights=counts):
                yield f"{column.curve} ({transition.name})"
