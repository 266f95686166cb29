"""The parts of a result that every estimator builds in the same way."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import expit, logit, ndtr

from curelib.base.arrays import Floats, Ints
from curelib.base.intervals import Z
from curelib.base.listing import plain_listing
from curelib.result.document import (
    CURE_PART,
    CURED,
    Coefficient,
    Estimate,
    Estimates,
    Flag,
    Kind,
    Steps,
)
from curelib.spec.model import Family
from curelib.spec.notices import Notice

MAX_STEPS = 5000  # per baseline: bounds the size of a result, whatever the size of the cohort
MAX_BINS = 8
FULL_STRATA = 4  # more strata than this share the steps and bins that so many would have
EVENTS_PER_BIN = 15
WEAK_EFFECT = 0.4  # a standard error of `cured`
EMPTY_BIN = -30.0  # the log multiplier of a bin without events


def finite(value: float) -> float | None:
    """The value as strict JSON."""
    return float(value) if math.isfinite(value) else None


def coefficient(
    part: str, term: str, kind: Kind, value: float, variance: float, flag: Flag | None = None
) -> Coefficient:
    """A coefficient, with its Wald interval unless it is flagged or the variance is NaN."""
    estimate = finite(value) if flag in (None, "infinite") else None
    if flag or estimate is None or not 0 < variance < math.inf:
        return Coefficient(part=part, term=term, kind=kind, estimate=estimate, flag=flag)
    se = math.sqrt(variance)
    return Coefficient(
        part=part,
        term=term,
        kind=kind,
        estimate=estimate,
        se=se,
        lower=estimate - Z * se,
        upper=estimate + Z * se,
        p=float(2 * ndtr(-abs(estimate) / se)),
    )


def probability(value: float, variance: float) -> Estimate:
    """A probability, with an interval that is symmetric on the logit scale."""
    if not (variance > 0 and 0 < value < 1):
        return Estimate(estimate=value)
    se = math.sqrt(variance)
    lower, upper = expit(logit(value) + np.array([-Z, Z]) * se / (value * (1 - value)))
    return Estimate(estimate=value, se=se, lower=lower, upper=upper)


def criteria(log_likelihood: float, parameters: float, subjects: int) -> dict[str, float]:
    """The fields `parameters`, `aic` and `bic` of a result."""
    return {
        "parameters": parameters,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": math.log(subjects) * parameters - 2 * log_likelihood,
    }


def steps_of(
    times: Floats, jumps: Floats, events: Floats, cuts: Sequence[float] = (), strata: int = 1
) -> Steps:
    """A step baseline as stored: exact at the times it keeps, in bins of about equal events.

    No step or bin spans one of the `cuts`, at which effects change. `strata` counts the baselines
    of the transition.
    """
    share = min(1.0, FULL_STRATA / strata)
    before_cuts = np.setdiff1d(np.searchsorted(times, cuts, "right") - 1, [-1])
    kept = np.union1d(_thinning(jumps, int(MAX_STEPS * max(share, 0.1))), before_cuts)
    running_events = events.cumsum()[kept]
    total = running_events[-1]
    bins = int(np.clip(total // EVENTS_PER_BIN, 1, math.ceil(MAX_BINS * share)))
    inner_edges = np.searchsorted(running_events, total * np.arange(1, bins) / bins)
    return Steps(
        times=times[kept].tolist(),
        cumulative_hazard=jumps.cumsum()[kept].tolist(),
        events=np.add.reduceat(events, np.append(0, kept[:-1] + 1)).tolist(),
        thinned=len(kept) < len(times),
        bins=times[np.unique([*kept[inner_edges], *before_cuts, kept[-1]])].tolist(),
    )


def _thinning(jumps: Floats, most: int) -> Ints:
    """The positions of the jumps to keep.

    Half are evenly spaced in rank. The other half are evenly spaced in cumulative hazard, because
    the last jumps are the largest.
    """
    count = len(jumps)
    if count <= most:
        return np.arange(count)
    shares = np.arange(1, most // 2 + 1) / (most // 2)
    running = jumps.cumsum()
    by_hazard = np.searchsorted(running, shares * running[-1])
    return np.union1d(by_hazard, np.ceil(shares * count).astype(np.intp) - 1)


def bin_of(steps: Steps, times: Floats) -> Ints:
    """The bin in which each time lies."""
    return np.searchsorted(steps.bins[:-1], times)


def bin_multipliers(steps: Steps, times: Floats, jumps: Floats) -> Floats:
    """For each bin of `steps`, the log of the mean ratio of these jumps to its own, by events."""
    own, events = np.diff(steps.cumulative_hazard, prepend=0.0), np.array(steps.events)
    other = np.bincount(np.searchsorted(steps.times[:-1], times), jumps, len(own))
    ratios = np.divide(other, own, out=np.ones(len(own)), where=own > 0)
    bins = bin_of(steps, np.array(steps.times))
    with np.errstate(divide="ignore", invalid="ignore"):
        means = np.bincount(bins, events * ratios) / np.bincount(bins, events)
        multipliers: Floats = np.nan_to_num(np.log(means))
    return multipliers.clip(EMPTY_BIN, -EMPTY_BIN)


def families_of(estimates: Estimates) -> dict[str, Family]:
    """The baseline family that each transition was fitted with."""
    return {
        each.transition: estimates.baselines[each.baseline].family for each in estimates.hazards
    }


def all_bin_multipliers(
    estimates: Estimates, refitted: Mapping[str, tuple[Floats, ...]]
) -> list[Floats]:
    """For each stored step baseline, from the times and jumps of its refit, if it has one."""
    nothing = (np.empty(0),) * 2
    return [
        bin_multipliers(each.steps, *refitted.get(each.name, nothing)[:2])
        for each in estimates.baselines
        if each.steps
    ]


def _is_cure_effect(coefficient: Coefficient) -> bool:
    return coefficient.term == CURED and coefficient.part != CURE_PART


def cure_effects(estimates: Estimates) -> dict[int, Coefficient]:
    """Each proportional cure effect that was fitted, by its position among the coefficients."""
    shifts = {position for hazard in estimates.hazards for position in hazard.predictor.shifts}
    return {
        position: each
        for position, each in enumerate(estimates.coefficients)
        if position in shifts and _is_cure_effect(each) and each.estimate is not None
    }


def is_weak_effect(effect: Coefficient) -> bool:
    """Whether a cure effect is so uncertain that the likelihood may have other high ground."""
    return effect.se is None or effect.se > WEAK_EFFECT


def _infinite_cure_effect(effects: Sequence[Coefficient]) -> Notice:
    message = (
        f"The best fit gives all of these events to the cured, or all to the rest: "
        f"{naming(effects)}. The data seldom say whether those who made such a transition were "
        "cured, so this is no evidence that one group is spared. The coefficient is stored where "
        'it was held. Set "cure_effect": "none" on the transition if both groups can be taken to '
        "have the same hazard."
    )
    return Notice(code="infinite_coefficient", message=message)


def naming(coefficients: Iterable[Coefficient]) -> str:
    return plain_listing(f"{each.term} ({each.part})" for each in coefficients)


def flag_notices(coefficients: Sequence[Coefficient]) -> list[Notice]:
    """A warning for the infinite coefficients, and one for those that cannot be estimated."""
    notices = []
    unbounded = [each for each in coefficients if each.flag == "infinite"]
    if effects := [each for each in unbounded if _is_cure_effect(each)]:
        notices.append(_infinite_cure_effect(effects))
    if infinite := [each for each in unbounded if not _is_cure_effect(each)]:
        message = (
            f"The likelihood keeps rising as these run to infinity: {naming(infinite)}. Each is "
            "stored at the value where it was held, without an interval: read only its sign. Some "
            "group has none of the events, or all of them. Merge sparse levels, drop the term from "
            "that part, or set a `ridge` penalty."
        )
        notices.append(Notice(code="infinite_coefficient", message=message))
    if aliased := [each for each in coefficients if each.flag == "not_estimable"]:
        message = (
            f"Among those at risk these terms are constant, or follow from the others: "
            f"{naming(aliased)}. They were left out, so a level left out counts with the reference "
            "level. Give those transitions their own formula without them, or merge levels."
        )
        notices.append(Notice(code="not_estimable", message=message))
    return notices
