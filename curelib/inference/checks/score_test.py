"""The exact score test for adding x g(t) to a Cox model, as in R's `cox.zph`."""

from collections.abc import Iterator

import numpy as np

from curelib.base.arrays import Bools, Floats
from curelib.base.chi_square import ChiSquare, quadratic_form
from curelib.hazards.cox import CoxBlock
from curelib.hazards.efron import EfronTieTerms
from curelib.hazards.newton import damped_inverse
from curelib.hazards.product_limit import KaplanMeier

NO_INFORMATION = 1e-9  # the share of x g(t) that must be left when x is accounted for


def score_tests(
    block: CoxBlock, coefficients: Floats, tested: Bools, transform: str
) -> Iterator[ChiSquare]:
    """A test for each of the `tested` columns, then one for all of them."""
    terms = EfronTieTerms(block, block.risk(coefficients), np.ones(len(block.rows)))
    by_time = _transformed(block, transform)
    # The test is the same for any a + b g(t), and risk sums want weights that are not negative.
    by_time = (by_time - by_time.min()) / (np.ptp(by_time) or 1.0)
    by_tie_term, penalty = by_time[terms.time], block.penalty
    original, cross, added = (terms.information(by_tie_term**power) for power in range(3))
    projection = cross @ damped_inverse(original + penalty.curvature(coefficients))
    expected = terms.sum_of_means()
    gradient = block.event_design.sum(axis=0) - expected.sum(axis=0)
    score = by_time[block.event_jump] @ block.event_design - by_time @ expected
    score -= projection @ (gradient - penalty.gradient(coefficients))
    # Without a penalty this is added - cross' information^-1 cross.
    covariance = added - 2 * projection @ cross + projection @ original @ projection.T
    informative = np.diag(covariance) > NO_INFORMATION * np.maximum(np.diag(added), 1.0)
    columns = np.flatnonzero(tested)
    for chosen in [*columns[:, None], columns]:
        kept = chosen[informative[chosen]]
        yield quadratic_form(score[kept], covariance[np.ix_(kept, kept)])


def _transformed(block: CoxBlock, transform: str) -> Floats:
    """The transform g at each event time. `km` and `rank` pool the strata."""
    times, rows = np.concatenate(block.times), block.rows
    if transform == "identity":
        return times
    if transform == "log":
        return np.log(times)
    if transform == "rank":
        exits = np.sort(rows.exit)
        return (np.searchsorted(exits, times) + np.searchsorted(exits, times, "right") + 1) / 2
    return 1 - KaplanMeier.of(rows.exit, rows.event, entry=rows.entry).just_before(times)
