"""Gray's (1988) test that groups share one cumulative incidence of a cause (rho = 0)."""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.chi_square import ChiSquare, quadratic_form
from curelib.data.cohort import CENSORED
from curelib.hazards.product_limit import discrete_hazard, product_limit


@dataclass(frozen=True)
class _GroupCounts:
    """Counts and survival probabilities, each of shape (event times, groups)."""

    at_risk: Floats
    events_of_cause: Floats
    competing_events: Floats
    before: Floats  # the probability of no event of any cause, just before the time
    after: Floats


def gray_test(time: Floats, outcome: Ints, group: Ints, cause: int) -> ChiSquare:
    """Test equal incidence of `cause` in the groups, with everyone followed from time 0.

    Each `outcome` is a cause or CENSORED.
    """
    groups = _count(time, outcome, group, cause)
    events = groups.events_of_cause.sum(axis=1, keepdims=True)
    # `size` is a group's size without censoring, and `exposed` the part still free of the cause.
    size = _ratio(groups.at_risk, groups.before)
    rise = _ratio(groups.events_of_cause, size)
    exposed = size * (1 - (rise.cumsum(axis=0) - rise))
    score = (
        groups.events_of_cause - events * _ratio(exposed, exposed.sum(axis=1, keepdims=True))
    ).sum(axis=0)
    return quadratic_form(score[:-1], _covariance(groups, size, events[:, 0])[:-1, :-1])


def _count(time: Floats, outcome: Ints, group: Ints, cause: int) -> _GroupCounts:
    times = np.unique(time[outcome != CENSORED])
    count = group.max() + 1
    cell = np.searchsorted(times, time, "right") * count + group

    def tally(chosen: Bools | slice) -> Floats:
        counts = np.bincount(cell[chosen], minlength=(len(times) + 1) * count)
        return counts.reshape(-1, count)[1:].astype(float)

    at_risk = tally(slice(None))[::-1].cumsum(axis=0)[::-1]
    events_of_cause, failed = tally(outcome == cause), tally(outcome != CENSORED)
    survival = product_limit(discrete_hazard(failed, at_risk))
    return _GroupCounts(
        at_risk, events_of_cause, failed - events_of_cause, survival[:-1], survival[1:]
    )


def _covariance(groups: _GroupCounts, size: Floats, events: Floats) -> Floats:
    """The covariance of the scores under the null: a sum over each group's two martingales."""
    total = size.sum(axis=1)
    rise = events / total  # of the pooled incidence
    free = 1 - rise.cumsum()
    hazard = _ratio(rise, free + rise)
    covariance = np.zeros((size.shape[1],) * 2)
    for number, group_size in enumerate(size.T):
        # What an event in this group does to the scores at once, and through later risk sets.
        direct = -size * (group_size / total)[:, None]
        direct[:, number] += group_size
        via_risk_sets = direct * hazard[:, None]
        later = via_risk_sets.sum(axis=0) - via_risk_sets.cumsum(axis=0)
        survival_ratio = _ratio(free, groups.after[:, number])[:, None]

        ties = 1 - _ratio(np.maximum(events - 1, 0), total * groups.before[:, number] - 1)
        effect = direct + (1 - survival_ratio) * later
        covariance += (effect.T * ties * _ratio(rise, group_size)) @ effect

        other = groups.competing_events[:, number]
        ties = 1 - _ratio(np.maximum(other - 1, 0), groups.at_risk[:, number] - 1)
        effect = survival_ratio * later
        covariance += (effect.T * ties * _ratio(other, group_size**2)) @ effect
    return covariance


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where the denominator is not positive: a group with no one left adds nothing."""
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    ratio: Floats = np.divide(top, bottom, out=np.zeros(shape), where=bottom > 0)
    return ratio
