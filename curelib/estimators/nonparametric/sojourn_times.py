"""The joint distribution of the time to an intermediate state, and the time then spent in it.

This is the estimator of Meira-Machado (2005, section 4.3.1.7): each pair of times that was seen in
full counts with the Kaplan-Meier weight of its end. See docs/methods/classical.md.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats, Ints, ends, previous, starts
from curelib.data.cohort import CENSORED, Stays
from curelib.data.ties import TIE_TOLERANCE
from curelib.estimators.curves import CurveTableHeading, EstimatedCurve
from curelib.hazards.product_limit import KaplanMeier
from curelib.spec.graph import Graph

JOINT_DISTRIBUTION = CurveTableHeading(
    "joint_sojourn_distribution",
    "Joint distribution of the two sojourn times",
    "The probability of moving from the initial state to `state` by `first_time`, and leaving it "
    "within a further `time`, whatever the landmark. `crude` is the share of all subjects who do "
    "so. `net` is that share if the initial state had no other exit, and assumes that the other "
    "exits are independent of both times. Both are too low where the two times add up to more "
    "than the follow-up. Bootstrap the fit for intervals.",
    labels=("group", "state", "kind", "first_time"),
)
DEFAULT_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)
MOST_TIMES = 20  # on each axis


@dataclass(frozen=True)
class SojournGrid:
    """The times at which the distribution is reported, for one intermediate state."""

    state: int
    first: Floats
    second: Floats


def sojourn_grids(stays: Stays, graph: Graph, times: tuple[float, ...] | None) -> list[SojournGrid]:
    """A grid for each state that someone entered from the initial one and was seen to leave."""
    grids = []
    for state in (transition.target for transition in graph.leaving(0)):
        if len(rows := _second_visits(stays, state)):
            first, second = stays.arrival[rows], stays.exit[rows] - stays.arrival[rows]
            grids.append(SojournGrid(state, _axis(first, times), _axis(second, times)))
    return grids


def joint_distribution(
    grid: SojournGrid,
    stays: Stays,
    weights: Floats,
    visit_weights: Floats,
    labels: tuple[str | None, ...],
) -> Iterator[EstimatedCurve]:
    """A curve over the second time, for each first time. `visit_weights` are by row of `stays`."""
    rows = _second_visits(stays, grid.state)
    rows = rows[visit_weights[rows] > 0]
    arrival, exit, crude = stays.arrival[rows], stays.exit[rows], visit_weights[rows]
    # A difference of two times is rounded, so it is compared with some slack.
    cell = (
        np.searchsorted(grid.first, arrival * (1 - TIE_TOLERANCE)),
        np.searchsorted(grid.second, exit * (1 - TIE_TOLERANCE) - arrival),
    )
    kinds = {"crude": crude}
    if np.setdiff1d(stays.to[stays.state == 0], [CENSORED, grid.state]).size:
        kinds["net"] = crude / _no_other_exit(stays, weights, grid.state).just_before(arrival)
    for kind, mass in kinds.items():
        by_cell = np.zeros((len(grid.first) + 1, len(grid.second) + 1))
        np.add.at(by_cell, cell, mass)
        cumulative = np.minimum(by_cell.cumsum(axis=0).cumsum(axis=1), 1.0)
        for first, estimate in zip(grid.first.tolist(), cumulative[:-1, :-1], strict=True):
            yield EstimatedCurve(JOINT_DISTRIBUTION, (*labels, kind, first), grid.second, estimate)


def _second_visits(stays: Stays, state: int) -> Ints:
    """The rows that end a visit to `state` which came straight after the initial state."""
    moves = np.flatnonzero(stays.to != CENSORED)
    visited = stays.state[moves]
    follows_initial = (previous(visited) == 0) & ~starts(stays.subject[moves])
    return moves[np.flatnonzero((visited == state) & follows_initial)]


def _no_other_exit(stays: Stays, weights: Floats, state: int) -> KaplanMeier:
    """The curve of the other exits from the initial state. At a tie, `state` is entered first."""
    rows = np.flatnonzero(stays.state == 0)
    rows = rows[ends(stays.subject[rows])]
    to, own = stays.to[rows], weights[stays.subject[rows]]
    entered = KaplanMeier.of(stays.exit[rows], to == state, own)
    other = KaplanMeier.of(stays.exit[rows], (to != state) & (to != CENSORED), own)
    at_risk = other.at_risk - entered.events
    return KaplanMeier(other.times, other.position, at_risk, other.events, other.censored)


def _axis(seen: Floats, times: tuple[float, ...] | None) -> Floats:
    """The times asked for, thinned if they are many; or else rounded quantiles of those seen."""
    if times is None:
        return np.unique([float(f"{each:.2g}") for each in np.quantile(seen, DEFAULT_SHARES)])
    asked = np.unique(np.array(times, float))
    return asked[np.unique(np.linspace(0, len(asked) - 1, MOST_TIMES).round().astype(np.intp))]
