"""The forward equation, for hazards that do not depend on when a future state is entered.

Time is cut into cells. Across a cell the smooth hazards act through a matrix exponential, which
is exact if they are constant; at its end the step hazards act through I + dA.

This is the product integral of `hazards/product_integral.py` turned the other way for speed. That
one multiplies whole matrices for one set of counts, in a few array operations over all times. Here
there are thousands of scenarios, so one vector of occupancies for each is carried through time.
tests/predict/test_markov.py checks that the two agree.
"""

from collections.abc import Iterator

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.hazards.matrix_exponential import mean_exponential
from curelib.predict.fitted import Scenarios
from curelib.predict.occupancy import OccupancyCurves, OccupancyProblem, chunks, graded_grid

CELLS = 240  # the grid for hazards that vary within a cell; each cell is then halved


class MarkovSolver:
    """Solves the forward equation. Cell k ends `nodes[k]` after the landmark; cell 0 is empty."""

    def __init__(self, problem: OccupancyProblem) -> None:
        self.problem = problem
        self.smooth = [number for number, hazard in enumerate(problem.hazards) if hazard.is_smooth]
        self.is_curved = any(hazard.is_curved for hazard in problem.hazards)
        self.nodes = self._nodes()
        self.sources = np.array([hazard.source for hazard in problem.hazards], dtype=np.intp)
        leaves, enters = problem.incidence_matrices()
        self.effects = np.vstack([enters - leaves, enters])  # of a move, on occupancy and entries
        self._place_jumps()

    def _nodes(self) -> Floats:
        problem, span = self.problem, self.problem.elapsed[-1]
        parts = [np.zeros(1), problem.elapsed, *map(problem.until_breaks, problem.hazards)]
        if self.is_curved:
            parts.append(span * graded_grid(problem.cells(CELLS)))
        if any(hazard.is_population for hazard in problem.hazards):  # it changes fastest late on
            parts.append(np.linspace(0.0, span, problem.cells(CELLS // 4)))
        nodes = np.unique(np.clip(np.concatenate(parts), 0.0, span))
        if self.is_curved:
            return np.insert(nodes, np.arange(1, len(nodes)), (nodes[:-1] + nodes[1:]) / 2)
        return nodes

    def _place_jumps(self) -> None:
        """List the jumps that lie ahead, in the order of the cells that they end."""
        listed = [np.empty((3, 0), dtype=np.intp)]
        for number, hazard in enumerate(self.problem.hazards):
            if not hazard.is_smooth:
                cell = np.searchsorted(
                    self.nodes, self.problem.until_breaks(hazard) - hazard.tolerance
                )
                ahead = np.flatnonzero((cell > 0) & (cell < len(self.nodes)))
                own = [cell[ahead], np.full(len(ahead), number), hazard.jumps.start + ahead]
                listed.append(np.array(own))
        jumps = np.hstack(listed)
        self.jump_cell, self.jump_edge, self.jump_row = jumps[:, np.argsort(jumps[0])]
        self.first_jump = np.searchsorted(self.jump_cell, np.arange(len(self.nodes) + 1))

    def run(self, scenarios: Scenarios) -> OccupancyCurves:
        problem, states = self.problem, self.problem.states
        predictors = self.linear_predictors(scenarios)
        running = np.zeros((3 * states, scenarios.size))
        occupancy, moved, stay = running[:states], running[: 2 * states], running[2 * states :]
        occupancy[problem.start.state] = 1.0
        widths = np.diff(self.nodes, prepend=0.0).tolist()
        reports = np.searchsorted(self.nodes, problem.elapsed).tolist()
        found = dict.fromkeys(reports, running)
        smooth_effects, smooth_sources = self.effects[:, self.smooth], self.sources[self.smooth]
        smooth_steps = self._smooth_steps(scenarios, predictors)
        for cell, (sources, effects, sizes) in enumerate(self._jumps(scenarios, predictors)):
            mean = occupancy
            if self.smooth:
                rises, averaging = next(smooth_steps)
                mean = np.einsum("sb,bst->tb", occupancy, averaging)
                moved += smooth_effects @ (mean[smooth_sources] * rises)
            stay += widths[cell] * mean
            if len(sources):
                moved += effects.dot(occupancy.take(sources, axis=0) * sizes)
            if cell in found:
                found[cell] = running.copy()
        occupancies, entries, stays = np.split(np.stack([found[c] for c in reports], axis=1), 3)
        return OccupancyCurves(occupancies, stays, entries)

    def linear_predictors(self, scenarios: Scenarios) -> Floats:
        arrival = np.array([self.problem.start.arrival])
        return np.vstack([scenarios.linear_predictor(one, arrival) for one in self.problem.hazards])

    def _jumps(
        self, scenarios: Scenarios, predictors: Floats
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each cell, the sources, effects and probabilities of the jumps at its end."""
        risks = np.exp(predictors).reshape(len(predictors), scenarios.draws, -1)
        for cells in chunks(len(self.nodes), 2 * scenarios.size):
            bounds = self.first_jump[cells.start : cells.stop + 1]
            own = slice(bounds[0], bounds[-1])
            hazard = self.jump_edge[own]
            sizes = risks[hazard]
            sizes *= scenarios.parameters.jumps[self.jump_row[own], :, None]
            sizes = sizes.reshape(len(hazard), scenarios.size)
            sources, effects = self.sources[hazard], self.effects[:, hazard]
            _scale_down(sizes, (self.jump_cell[own] - cells.start) * self.problem.states + sources)
            offsets = (bounds - bounds[0]).tolist()
            for in_cell in map(slice, offsets, offsets[1:]):
                yield sources[in_cell], effects[:, in_cell], sizes[in_cell]

    def smooth_rises(self, scenarios: Scenarios, predictors: Floats) -> Floats:
        """The rise of each smooth hazard in each cell: (cells, hazards, scenarios)."""
        start = self.problem.start
        rises = np.zeros((len(self.nodes), len(self.smooth), scenarios.size))
        hazards = [self.problem.hazards[number] for number in self.smooth]
        for column, (number, hazard) in enumerate(zip(self.smooth, hazards, strict=True)):
            clock = self.nodes[None] + (start.landmark - hazard.origin(start.arrival))
            rises[1:, column] = scenarios.increments(hazard, clock, predictors[[number]])[0]
        if self.is_curved:
            _magnus_correction(rises[1::2], rises[2::2])
        return rises

    def _smooth_steps(
        self, scenarios: Scenarios, predictors: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """For each cell, the rise of each smooth hazard and the mean of P across the cell."""
        rises, states = self.smooth_rises(scenarios, predictors), self.problem.states
        hazards = [self.problem.hazards[number] for number in self.smooth]
        pattern = np.zeros((len(hazards), states, states))
        for column, hazard in enumerate(hazards):
            pattern[column, hazard.source, [hazard.source, hazard.target]] = -1.0, 1.0
        for cells in chunks(len(rises), 4 * states**2 * scenarios.size):
            generators = np.tensordot(rises[cells], pattern, axes=(1, 0))
            yield from zip(rises[cells], mean_exponential(generators), strict=True)


def _magnus_correction(first: Floats, second: Floats) -> None:
    """Shift hazard between the two halves of each cell, so that the error is of fourth order.

    With halves 7/6 A1 - 1/6 A2 and 7/6 A2 - 1/6 A1, the product of the two exponentials has the
    commutator of the Magnus series. The shift is limited so that no hazard turns negative.
    """
    shift = np.clip((first - second) / 6, -first, second)
    first += shift
    second -= shift


def _scale_down(sizes: Floats, slots: Ints) -> None:
    """Make jumps that share a slot (a time and a source) sum to at most 1."""
    if len(sizes):
        for slot in np.flatnonzero(np.bincount(slots, sizes.max(axis=1)) > 1):
            tied = slots == slot
            sizes[tied] /= np.maximum(sizes[tied].sum(axis=0), 1.0)
