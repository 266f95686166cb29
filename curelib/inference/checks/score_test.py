"""The exact score test for adding x g(t) to a Cox model, as in R's `cox.zph`."""

from collections.abc import Iterator

import numpy as np

from curelib.arrays import Bools, Floats, sums_by
from curelib.hazards.cox import CoxBlock
from curelib.hazards.efron import EfronBlock
from curelib.hazards.newton import damped_inverse
from curelib.hazards.risk_sets import RiskSets
from curelib.inference.chi_square import ChiSquare, quadratic_form

NO_INFORMATION = 1e-9  # the share of x g(t) that must be left when x is accounted for


def score_tests(
    block: CoxBlock, coefficients: Floats, tested: Bools, transform: str
) -> Iterator[ChiSquare]:
    """A test for each of the `tested` columns, then one for all of them."""
    moments = _Moments(block, coefficients)
    by_time = _transformed(block, transform)
    # The test is the same for any a + b g(t), and risk sums want weights that are not negative.
    by_time = (by_time - by_time.min()) / (np.ptp(by_time) or 1.0)
    penalty, ones = block.penalty, np.ones(len(by_time))
    cross, own = moments.information(by_time), moments.information(by_time**2)
    projection = cross @ damped_inverse(moments.information(ones) + penalty.curvature(coefficients))
    score = moments.score(by_time) - projection @ (
        moments.score(ones) - penalty.gradient(coefficients)
    )
    # Without a penalty this is own - cross' information^-1 cross.
    covariance = (
        own - 2 * projection @ cross + projection @ moments.information(ones) @ projection.T
    )
    informative = np.diag(covariance) > NO_INFORMATION * np.maximum(np.diag(own), 1.0)
    columns = np.flatnonzero(tested)
    for chosen in [*columns[:, None], columns]:
        kept = chosen[informative[chosen]]
        yield quadratic_form(score[kept], covariance[np.ix_(kept, kept)])


class _Moments:
    """The score and information with each event time weighted. Tied events are taken in turn."""

    def __init__(self, block: CoxBlock, coefficients: Floats) -> None:
        self._block = block
        self._risk = block.risk(coefficients)
        design = block.design
        self._events = design.matrix[design.index[block.event_rows]]
        sums, moments = block.risk_sets.moments(self._risk, design.index, design.matrix)
        counts = np.bincount(block.event_jump)
        self._time = time = np.repeat(np.arange(len(counts)), counts)
        turn = np.arange(len(time)) - (counts.cumsum() - counts)[time]
        self._gone = turn / counts[time] * isinstance(block, EfronBlock)
        tied = np.zeros_like(moments)
        np.add.at(tied, block.event_jump, self._risk[block.event_rows, None] * self._events)
        self._sums = sums[time] - self._gone * block.events(self._risk)[time]
        self._means = (moments[time] - self._gone[:, None] * tied[time]) / self._sums[:, None]

    def score(self, by_time: Floats) -> Floats:
        observed: Floats = by_time[self._block.event_jump] @ self._events
        expected: Floats = by_time[self._time] @ self._means
        return observed - expected

    def information(self, by_time: Floats) -> Floats:
        block, by_turn = self._block, by_time[self._time]
        jumps = sums_by(self._time, by_turn / self._sums, block.jump_count)
        exposure = block.risk_sets.accumulate(jumps)
        missed = np.bincount(self._time, by_turn * self._gone / self._sums)
        exposure[block.event_rows] -= missed[block.event_jump]
        squares = block.design.gram(block.design.per_pattern(self._risk * exposure))
        information: Floats = squares - (self._means.T * by_turn) @ self._means
        return information


def _transformed(block: CoxBlock, transform: str) -> Floats:
    """g at each event time; `km` and `rank` pool the strata."""
    times, rows = np.concatenate(block.times), block.rows
    if transform == "identity":
        return times
    if transform == "log":
        return np.log(times)
    if transform == "rank":
        exits = np.sort(rows.exit)
        return (np.searchsorted(exits, times) + np.searchsorted(exits, times, "right") + 1) / 2
    pooled, events = np.unique(rows.exit[rows.event], return_counts=True)
    at_risk = RiskSets.at(pooled, rows.entry, rows.exit).sums(np.ones(len(rows)))
    failed: Floats = 1 - np.append(1.0, np.cumprod(1 - events / at_risk))
    return failed[np.searchsorted(pooled, times)]
