"""The renewal equation, for hazards that depend on when a future state is entered.

Arrivals in each state are kept as masses on a grid of times. One that falls between two nodes is
split between them so that its mean is kept; if every possible arrival is a node, nothing is lost.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.predict.arrival_grid import arrival_grid, lattice
from curelib.predict.course import OccupancyCurves, OccupancyProblem, blocks
from curelib.predict.departures import Departures, stay_grid
from curelib.predict.fitted import ModelBatch, TransitionHazard

SHARED_CELLS = 4000  # of a stay whose table serves every arrival
OWN_CELLS = 400  # of a stay that needs a table for each arrival
NEGLIGIBLE = 1e-11
MAX_ROUNDS = 2000


@dataclass(frozen=True)
class Kernel:
    """What follows along one edge from each arrival: arrays (arrivals, times or nodes, batch)."""

    edge: TransitionHazard
    left: Floats  # the probability of having left by each of the task's times
    area: Floats  # its integral over time
    onward: Floats | None  # that integral at each node, if the target can be left in turn

    def passed_on(self, masses: Floats) -> Floats:
        """`onward` summed over arrivals. On an even grid its first row stands for all."""
        assert self.onward is not None
        if len(self.onward) == len(masses):
            return _total(masses, self.onward)
        size = fft.next_fast_len(2 * len(masses), real=True)
        spectrum = fft.rfft(masses, size, axis=0) * fft.rfft(self.onward[0], size, axis=0)
        return np.asarray(fft.irfft(spectrum, size, axis=0)[: len(masses)])


class RenewalSolver:
    """`nodes` are times since the landmark."""

    def __init__(self, task: OccupancyProblem) -> None:
        self.task = task
        self.leaving: dict[int, list[TransitionHazard]] = {}
        for edge in task.edges:
            self.leaving.setdefault(edge.source, []).append(edge)
        self.entered = sorted({edge.target for edge in task.edges} & set(self.leaving))
        later = [edge for state in self.entered for edge in self.leaving[state]]
        onward = sum(edge.target in self.leaving for edge in later)
        is_convolution = onward and _depends_on_duration_alone(later)
        even = lattice(task, self.entered) if is_convolution else None
        self.is_even = even is not None
        self.nodes = arrival_grid(task, self.entered) if even is None else even
        columns = len(later) * len(task.times) + onward * (4 if self.is_even else len(self.nodes))
        lookups = len(self.nodes) * columns
        tables = [self._table_size(state) for state in self.entered]
        shared = len(task.edges) * (task.cells(SHARED_CELLS) + len(self.nodes))
        shared += sum(len(edge.breaks) for edge in task.edges)
        self.memory = 2 * lookups + 6 * lookups // len(later) + 4 * shared
        self.work = 25.0 * lookups + 50.0 * (shared + sum(tables))

    def _table_size(self, state: int) -> int:
        edges = self.leaving[state]
        if _depends_on_duration_alone(edges):
            return 0
        points = len(self.task.times) + sum(len(edge.breaks) for edge in edges)
        points += self.task.cells(OWN_CELLS) * any(edge.is_smooth for edge in edges)
        return len(self.nodes) * points * len(edges)

    def run(self, batch: ModelBatch) -> OccupancyCurves:
        task = self.task
        first = self._first_stay(batch)
        later = {state: self._later_stays(batch, state) for state in self.entered}
        certain = np.ones((1, batch.size))
        arrivals = self._arrivals(first, certain, later)
        weighted = [(kernel, certain) for kernel in first]
        weighted += [(kernel, arrivals[state]) for state in later for kernel in later[state]]

        occupancy, stay, entries = np.zeros((3, task.states, len(task.times), batch.size))
        occupancy[task.start.state] = 1.0
        stay[task.start.state] = task.elapsed[:, None]
        for kernel, masses in weighted:
            left, area = _total(masses, kernel.left), _total(masses, kernel.area)
            entries[kernel.edge.target] += left
            for state, sign in ((kernel.edge.source, -1), (kernel.edge.target, 1)):
                occupancy[state] += sign * left
                stay[state] += sign * area
        return OccupancyCurves(occupancy, stay, entries)

    def _arrivals(
        self, first: list[Kernel], certain: Floats, later: dict[int, list[Kernel]]
    ) -> dict[int, Floats]:
        """The expected arrivals in each state at each node, passed on until none are left."""
        pending = {state: np.zeros((len(self.nodes), certain.shape[1])) for state in later}
        total = {state: masses.copy() for state, masses in pending.items()}
        widths = np.diff(self.nodes)[:, None]

        def pass_on(kernels: list[Kernel], masses: Floats) -> None:
            for kernel in kernels:
                if kernel.onward is not None:
                    # The mean over a cell of what has left is the mass up to its first node.
                    so_far = np.diff(kernel.passed_on(masses), axis=0) / widths
                    pending[kernel.edge.target][:-1] += np.diff(so_far, axis=0, prepend=0.0)

        pass_on(first, certain)
        for _ in range(MAX_ROUNDS):
            waiting = [s for s in later if np.abs(pending[s].cumsum(axis=0)).max() > NEGLIGIBLE]
            if not waiting:
                return {state: total[state] + pending[state] for state in later}
            for state in waiting:
                masses, pending[state] = pending[state], np.zeros_like(pending[state])
                total[state] += masses
                pass_on(later[state], masses)
        raise field_error(
            "times",
            f"by then this patient would have changed state over {MAX_ROUNDS} times. "
            "Ask for earlier times, or check the covariates.",
        )

    def _first_stay(self, batch: ModelBatch) -> list[Kernel]:
        start = self.task.start
        edges, arrival = self.leaving[start.state], np.array([start.arrival])
        begin, reports = np.array([start.landmark]), np.union1d(self.nodes, self.task.elapsed)
        grid = stay_grid(edges, arrival, begin, reports[None], self.task.cells(SHARED_CELLS))
        predictors = [batch.predictor(edge, arrival) for edge in edges]
        return self._kernels(Departures(batch, edges, predictors, grid, arrival, begin), begin * 0)

    def _later_stays(self, batch: ModelBatch, state: int) -> list[Kernel]:
        task, edges = self.task, self.leaving[state]
        if _depends_on_duration_alone(edges):
            zero = np.zeros(1)
            grid = stay_grid(edges, zero, zero, task.elapsed[None], task.cells(SHARED_CELLS))
            predictors = [batch.predictor(edge, zero) for edge in edges]
            return self._kernels(Departures(batch, edges, predictors, grid, zero, zero), self.nodes)
        arrivals = task.start.landmark + self.nodes
        predictors = [batch.predictor(edge, arrivals) for edge in edges]
        parts = []
        for rows in blocks(len(self.nodes), batch.size * self._table_size(state) // len(arrivals)):
            own = arrivals[rows]
            reports = np.maximum(task.elapsed - self.nodes[rows, None], 0.0)
            grid = stay_grid(edges, own, own, reports, task.cells(OWN_CELLS))
            departures = Departures(batch, edges, [one[rows] for one in predictors], grid, own, own)
            parts.append(self._kernels(departures, self.nodes[rows]))
        return [_joined(kernels) for kernels in zip(*parts, strict=True)]

    def _kernels(self, departures: Departures, begins: Floats) -> list[Kernel]:
        kernels = []
        for number, edge in enumerate(departures.edges):
            curve = departures.by(number)
            left, area = curve(self.task.elapsed - begins[:, None])
            lags = self.nodes - begins[: 1 if self.is_even else None, None]
            onward = curve(lags)[1] if edge.target in self.leaving else None
            kernels.append(Kernel(edge, left, area, onward))
        return kernels


def _depends_on_duration_alone(edges: list[TransitionHazard]) -> bool:
    return all(
        (edge.reset or edge.baseline.family == "exponential") and not edge.uses_entry_time
        for edge in edges
    )


def _total(masses: Floats, kernel: Floats) -> Floats:
    return np.asarray(np.einsum("ab,atb->tb", masses, kernel))


def _joined(parts: tuple[Kernel, ...]) -> Kernel:
    onward = [part.onward for part in parts if part.onward is not None]
    return Kernel(
        parts[0].edge,
        np.concatenate([part.left for part in parts]),
        np.concatenate([part.area for part in parts]),
        np.concatenate(onward) if onward else None,
    )
