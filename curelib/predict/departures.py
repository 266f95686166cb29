"""When and how a single stay ends: competing hazards, on any mix of clocks and baselines."""

import numpy as np
from scipy import sparse

from curelib.base.arrays import Floats
from curelib.hazards.product_limit import product_limit
from curelib.predict.fitted import Scenarios, TransitionHazard
from curelib.predict.occupancy import CHAIN_RESOLUTION, graded_grid

MOST_COARSE_JUMPS = 250  # of one hazard, in a grid at CHAIN_RESOLUTION


def grid_breaks(hazard: TransitionHazard, resolution: float) -> Floats:
    """The breaks that a grid keeps. In the coarsest, each takes in the jumps before it."""
    breaks = hazard.breaks
    if hazard.is_smooth or resolution > CHAIN_RESOLUTION or len(breaks) <= MOST_COARSE_JUMPS:
        return breaks
    # A jump matters most when few have left or few remain, so fewer are merged at the two ends.
    shares = np.sin(np.linspace(0.0, np.pi / 2, MOST_COARSE_JUMPS)) ** 2
    return np.unique(breaks[np.round(shares * (len(breaks) - 1)).astype(int)])


def stay_grid(
    hazards: list[TransitionHazard],
    arrivals: Floats,
    begins: Floats,
    reports: Floats,
    cells: int,
    resolution: float = 1.0,
) -> Floats:
    """Times since `begins` at which to evaluate each stay: breaks, reports and some between.

    `reports` is (stays, times), ending in each stay's horizon. The result is sorted along rows.
    """
    spans = reports[:, -1:]
    columns = [np.zeros_like(spans), reports]
    columns += [
        grid_breaks(hazard, resolution) + (hazard.origin(arrivals) - begins)[:, None]
        for hazard in hazards
    ]
    columns[2:] = [times[:, ((times > 0) & (times < spans)).any(axis=0)] for times in columns[2:]]
    if any(hazard.is_smooth for hazard in hazards):
        columns.append(spans * graded_grid(cells))
    return np.sort(np.clip(np.hstack(columns), 0.0, spans), axis=1)


class Departures:
    """The probability that each stay has ended by each transition, as a function of time.

    Stay i began at `arrivals[i]` and is followed from `begins[i]`, along row i of `grid`. Within a
    cell of the grid, smooth hazards share its exits in proportion to their rises, and evenly over
    time. Step hazards then act at the cell's end, scaled down if they sum past 1.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        hazards: list[TransitionHazard],
        grid: Floats,
        arrivals: Floats,
        begins: Floats,
        linear_predictors: list[Floats] | None = None,
    ) -> None:
        self.hazards = hazards
        self.grid = grid
        if linear_predictors is None:
            linear_predictors = [scenarios.linear_predictor(one, arrivals) for one in hazards]
        self._rises = []
        totals = {True: np.zeros(1), False: np.zeros(1)}  # of the smooth hazards, and of the steps
        for hazard, linear in zip(hazards, linear_predictors, strict=True):
            clock = grid + (begins - hazard.origin(arrivals))[:, None]
            self._rises.append(scenarios.increments(hazard, clock, linear))
            totals[hazard.is_smooth] = totals[hazard.is_smooth] + self._rises[-1]
        leave_smoothly = -np.expm1(-totals[True])
        leaving = leave_smoothly + (1 - leave_smoothly) * np.minimum(totals[False], 1.0)
        self.staying = product_limit(leaving, axis=1)
        self._exits_per_rise = {
            is_smooth: self.staying[:, :-1]
            * (
                leave_smoothly / np.maximum(totals[True], 1e-300)
                if is_smooth
                else (1 - leave_smoothly) / np.maximum(totals[False], 1.0)
            )
            for is_smooth in {hazard.is_smooth for hazard in hazards}
        }

    def exit_table(self, number: int) -> Floats:
        """The exits by one transition at each point of the grid: (3, stays, points, scenarios).

        The three tables hold the integral over time of the probability of having left, that
        probability, and its density in the cell that follows (0 for a step hazard).
        """
        is_smooth = self.hazards[number].is_smooth
        exits = self._exits_per_rise[is_smooth] * self._rises[number]
        widths = np.diff(self.grid, axis=1)[..., None]
        area, left, density = table = np.zeros((3, *self.grid.shape, exits.shape[-1]))
        np.cumsum(exits, axis=1, out=left[:, 1:])
        means = left[:, :-1]
        if is_smooth:
            means = means + exits / 2
            np.divide(exits, widths, out=density[:, :-1], where=widths > 0)
        np.cumsum(means * widths, axis=1, out=area[:, 1:])
        return table


class GridLookup:
    """Reads exit tables at some durations. Locating those in the grid is done once for all tables.

    `durations` has a row for each stay, or any number of rows if there is one stay. A duration
    within `tolerance` before a point of the grid has reached that point.
    """

    def __init__(self, grid: Floats, durations: Floats, tolerance: float) -> None:
        self._shape, self._size = durations.shape, grid.size
        has_begun = durations > 0  # for the rest, about half, every table reads 0
        wanted = durations[has_begun]
        self._ends = np.zeros(durations.size + 1, np.int32)
        np.cumsum(has_begun, out=self._ends[1:])
        self._place = np.empty(len(wanted), np.int32)
        bounds = self._ends[:: durations.size // len(grid)].tolist()
        for stay, own in enumerate(map(slice, bounds, bounds[1:])):
            found = grid[stay].searchsorted(wanted[own] + tolerance, side="right")
            self._place[own] = found + (stay * grid.shape[1] - 1)
        self._beyond = wanted - grid.take(self._place)
        self._matrices: dict[int, sparse.csr_array] = {}

    def area(self, table: Floats, is_smooth: bool) -> Floats:
        """The integral of the probability of having left: (*durations.shape, scenarios)."""
        return self._taylor_series(table[: 2 + is_smooth])

    def left(self, table: Floats, is_smooth: bool) -> Floats:
        """The probability of having left: (*durations.shape, scenarios)."""
        return self._taylor_series(table[1 : 2 + is_smooth])

    def _taylor_series(self, derivatives: Floats) -> Floats:
        """A function from its derivatives at the grid point before, in one sparse product."""
        terms = len(derivatives)
        if terms not in self._matrices:
            powers = np.ones((len(self._place), terms))
            columns = np.repeat(self._place[:, None], terms, axis=1)
            for order in range(1, terms):
                powers[:, order] = powers[:, order - 1] * self._beyond / order
                columns[:, order] += order * self._size
            self._matrices[terms] = sparse.csr_array(
                (powers.ravel(), columns.ravel(), terms * self._ends),
                shape=(len(self._ends) - 1, terms * self._size),
            )
        values = self._matrices[terms] @ derivatives.reshape(terms * self._size, -1)
        return np.asarray(values).reshape(*self._shape, -1)
