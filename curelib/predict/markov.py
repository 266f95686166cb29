"""The forward equation, for hazards that do not depend on when a future state is entered.

Time is cut into cells. Across a cell the smooth hazards act through a matrix exponential, which
is exact if they are constant; at its end the step hazards act through I + dA.
"""

import math
from collections.abc import Iterator

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.predict.course import OccupancyCurves, OccupancyProblem, blocks, graded
from curelib.predict.fitted import ModelBatch

CELLS = 240  # before halving, if a hazard is curved
SERIES_RATE = 1 / 32
SERIES_TERMS = 7  # enough for 1e-13 at that rate


class MarkovSolver:
    """Cell k ends at `nodes[k]`, a time since the landmark; cell 0 is empty."""

    def __init__(self, task: OccupancyProblem) -> None:
        self.task = task
        self.smooth = [number for number, edge in enumerate(task.edges) if edge.is_smooth]
        self.is_curved = any(edge.is_curved for edge in task.edges)
        self.nodes = self._nodes()
        self.sources = np.array([edge.source for edge in task.edges], dtype=np.intp)
        leaves, enters = task.ends()
        self.effects = np.vstack([enters - leaves, enters])  # of a move, on occupancy and entries
        self._place_jumps()
        cells, smooth = len(self.nodes), len(self.smooth)
        self.cell_size = task.states**2 if smooth else 0
        self.memory = 4 * cells * smooth + 16 * self.cell_size + 3 * task.states * len(task.times)
        per_cell = 4 * task.states + (1000 + 60 * smooth + 30 * self.cell_size if smooth else 0)
        self.work = float(cells * per_cell + 8 * len(self.jump_row))

    def _nodes(self) -> Floats:
        task, span = self.task, self.task.elapsed[-1]
        parts = [np.zeros(1), task.elapsed, *map(task.until_breaks, task.edges)]
        if self.is_curved:
            parts.append(span * graded(task.cells(CELLS)))
        nodes = np.unique(np.clip(np.concatenate(parts), 0.0, span))
        if self.is_curved:
            return np.insert(nodes, np.arange(1, len(nodes)), (nodes[:-1] + nodes[1:]) / 2)
        return nodes

    def _place_jumps(self) -> None:
        """List the jumps that lie ahead, in the order of the cells that they end."""
        listed = [np.empty((3, 0), dtype=np.intp)]
        for number, edge in enumerate(self.task.edges):
            if not edge.is_smooth:
                cell = np.searchsorted(self.nodes, self.task.until_breaks(edge) - edge.slack)
                ahead = np.flatnonzero((cell > 0) & (cell < len(self.nodes)))
                own = [cell[ahead], np.full(len(ahead), number), edge.jumps.start + ahead]
                listed.append(np.array(own))
        jumps = np.hstack(listed)
        self.jump_cell, self.jump_edge, self.jump_row = jumps[:, np.argsort(jumps[0])]
        self.first_jump = np.searchsorted(self.jump_cell, np.arange(len(self.nodes) + 1))

    def run(self, batch: ModelBatch) -> OccupancyCurves:
        task, states = self.task, self.task.states
        arrival = np.array([task.start.arrival])
        predictors = np.vstack([batch.predictor(edge, arrival) for edge in task.edges])
        running = np.zeros((3 * states, batch.size))
        occupancy, moved, stay = running[:states], running[: 2 * states], running[2 * states :]
        occupancy[task.start.state] = 1.0
        widths = np.diff(self.nodes, prepend=0.0).tolist()
        reports = np.searchsorted(self.nodes, task.elapsed).tolist()
        found = dict.fromkeys(reports, running)
        smooth_effects, smooth_sources = self.effects[:, self.smooth], self.sources[self.smooth]
        drifts = self._drifts(batch, predictors)
        for cell, (sources, effects, sizes) in enumerate(self._jumps(batch, predictors)):
            mean = occupancy
            if self.smooth:
                rises, averaging = next(drifts)
                mean = np.einsum("sb,bst->tb", occupancy, averaging)
                moved += smooth_effects @ (mean[smooth_sources] * rises)
            stay += widths[cell] * mean
            if len(sources):
                moved += effects.dot(occupancy.take(sources, axis=0) * sizes)
            if cell in found:
                found[cell] = running.copy()
        occupancies, entries, stays = np.split(np.stack([found[c] for c in reports], axis=1), 3)
        return OccupancyCurves(occupancies, stays, entries)

    def _jumps(
        self, batch: ModelBatch, predictors: Floats
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each cell, the sources, effects and probabilities of the jumps at its end."""
        risks = np.exp(predictors).reshape(len(predictors), batch.draws, -1)
        for cells in blocks(len(self.nodes), 2 * batch.size):
            bounds = self.first_jump[cells.start : cells.stop + 1]
            own = slice(bounds[0], bounds[-1])
            edge = self.jump_edge[own]
            sizes = risks[edge]
            sizes *= batch.parameters.jumps[self.jump_row[own], :, None]
            sizes = sizes.reshape(len(edge), batch.size)
            sources, effects = self.sources[edge], self.effects[:, edge]
            _scale_down(sizes, (self.jump_cell[own] - cells.start) * self.task.states + sources)
            offsets = (bounds - bounds[0]).tolist()
            for part in map(slice, offsets, offsets[1:]):
                yield sources[part], effects[:, part], sizes[part]

    def _drifts(self, batch: ModelBatch, predictors: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each cell, the rise of each smooth hazard and the mean of P across the cell."""
        start, states = self.task.start, self.task.states
        rises = np.zeros((len(self.nodes), len(self.smooth), batch.size))
        edges = [self.task.edges[number] for number in self.smooth]
        for column, (number, edge) in enumerate(zip(self.smooth, edges, strict=True)):
            clock = self.nodes[None] + (start.landmark - edge.origin(start.arrival))
            rises[1:, column] = batch.increments(edge, clock, predictors[[number]])[0]
        if self.is_curved:
            _sharpen(rises[1::2], rises[2::2])
        pattern = np.zeros((len(edges), states, states))
        for column, edge in enumerate(edges):
            pattern[column, edge.source, [edge.source, edge.target]] = -1.0, 1.0
        for cells in blocks(len(rises), 4 * self.cell_size * batch.size):
            generators = np.tensordot(rises[cells], pattern, axes=(1, 0))
            yield from zip(rises[cells], _mean_exponential(generators), strict=True)


def _mean_exponential(generators: Floats) -> Floats:
    """The mean of exp(uA) over u in (0, 1), for each A: a series for A / 2^n, then doubling."""
    identity = np.eye(generators.shape[-1])
    rates = -np.einsum("...ii->...i", generators).min(axis=-1)
    doublings = np.ceil(np.log2(np.maximum(rates / SERIES_RATE, 1.0)))
    scaled = generators * (0.5**doublings)[..., None, None]
    mean = scaled / math.factorial(SERIES_TERMS)
    for term in range(SERIES_TERMS - 1, 1, -1):
        mean += identity / math.factorial(term)
        mean = scaled @ mean
    mean += identity
    large = np.nonzero(doublings)
    own, remaining = mean[large], doublings[large]
    change = scaled[large] @ own  # exp(A) - I
    for done in range(int(remaining.max(initial=0))):
        more = remaining > done
        step = change[more]
        own[more] += own[more] @ step / 2
        change[more] = 2 * step + step @ step
    mean[large] = own
    return np.asarray(mean)


def _sharpen(first: Floats, second: Floats) -> None:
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
