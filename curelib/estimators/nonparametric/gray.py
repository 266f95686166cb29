"""Gray's (1988) test that groups share one cumulative incidence of a cause (rho = 0)."""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.chi_square import ChiSquare, quadratic_form
from curelib.data.cohort import CENSORED
from curelib.hazards.product_limit import discrete_hazard, product_limit


@dataclass(frozen=True)
class _Groups:
    """Arrays (event times, groups)."""

    at_risk: Floats
    own: Floats  # events of the cause under test
    other: Floats
    before: Floats  # the probability of no event of any cause, just before the time
    after: Floats


def gray_test(time: Floats, outcome: Ints, group: Ints, cause: int) -> ChiSquare:
    """`outcome` is a cause or CENSORED, and everyone is followed from time 0."""
    groups = _count(time, outcome, group, cause)
    events = groups.own.sum(axis=1, keepdims=True)
    # The size that a group would have without censoring, and of that those free of the cause.
    size = _ratio(groups.at_risk, groups.before)
    rise = _ratio(groups.own, size)
    exposed = size * (1 - (rise.cumsum(axis=0) - rise))
    score = (groups.own - events * _ratio(exposed, exposed.sum(axis=1, keepdims=True))).sum(axis=0)
    return quadratic_form(score[:-1], _covariance(groups, size, events[:, 0])[:-1, :-1])


def _count(time: Floats, outcome: Ints, group: Ints, cause: int) -> _Groups:
    times = np.unique(time[outcome != CENSORED])
    count = group.max() + 1
    cell = np.searchsorted(times, time, "right") * count + group

    def tally(chosen: Bools | slice) -> Floats:
        counts = np.bincount(cell[chosen], minlength=(len(times) + 1) * count)
        return counts.reshape(-1, count)[1:].astype(float)

    at_risk = tally(slice(None))[::-1].cumsum(axis=0)[::-1]
    own, failed = tally(outcome == cause), tally(outcome != CENSORED)
    survival = product_limit(discrete_hazard(failed, at_risk))
    return _Groups(at_risk, own, failed - own, survival[:-1], survival[1:])


def _covariance(groups: _Groups, size: Floats, events: Floats) -> Floats:
    """The covariance of the scores under the null: a sum over each group's two martingales."""
    total = size.sum(axis=1)
    rise = events / total  # of the pooled incidence
    free = 1 - rise.cumsum()
    hazard = _ratio(rise, free + rise)
    covariance = np.zeros((size.shape[1],) * 2)
    for number, own_size in enumerate(size.T):
        # What an event in this group does to the scores at once, and through later risk sets.
        direct = -size * (own_size / total)[:, None]
        direct[:, number] += own_size
        through = direct * hazard[:, None]
        later = through.sum(axis=0) - through.cumsum(axis=0)
        lever = _ratio(free, groups.after[:, number])[:, None]

        ties = 1 - _ratio(np.maximum(events - 1, 0), total * groups.before[:, number] - 1)
        effect = direct + (1 - lever) * later
        covariance += (effect.T * ties * _ratio(rise, own_size)) @ effect

        other = groups.other[:, number]
        ties = 1 - _ratio(np.maximum(other - 1, 0), groups.at_risk[:, number] - 1)
        effect = lever * later
        covariance += (effect.T * ties * _ratio(other, own_size**2)) @ effect
    return covariance


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """Zero where the denominator is not positive: a group with no one left adds nothing."""
    shape = np.broadcast_shapes(top.shape, bottom.shape)
    ratio: Floats = np.divide(top, bottom, out=np.zeros(shape), where=bottom > 0)
    return ratio
