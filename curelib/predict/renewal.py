"""The renewal equation, for hazards that depend on when a future state is entered.

Arrivals in each state are kept as masses on a grid of times. One that falls between two nodes is
split between them so that its mean is kept; if every possible arrival is a node, nothing is lost.
"""

from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.predict.arrival_grid import arrival_grid, lattice
from curelib.predict.departures import Departures, GridLookup, grid_breaks, stay_grid
from curelib.predict.fitted import Scenarios, TransitionHazard
from curelib.predict.occupancy import (
    CHAIN_RESOLUTION,
    INTERVAL_RESOLUTION,
    OccupancyCurves,
    OccupancyProblem,
    chunks,
)

SHARED_CELLS = 4000  # the grid of a stay whose table of exits serves every arrival
OWN_CELLS = 400  # the grid of a stay that needs a table for each arrival
NEGLIGIBLE = 1e-11
MAX_ROUNDS = 2000


@dataclass(frozen=True)
class ExitKernel:
    """The exits by one transition after each arrival: (arrivals, times or nodes, scenarios)."""

    hazard: TransitionHazard
    left: Floats  # the probability of having left by each of the problem's times
    area: Floats  # its integral over time
    onward: Floats | None  # that integral at each node, if the target can be left in turn

    def passed_on(self, masses: Floats) -> Floats:
        """`onward` summed over arrivals. On an even grid its first row stands for all."""
        assert self.onward is not None
        if len(self.onward) == len(masses):
            return _sum_over_arrivals(masses, self.onward)
        from scipy import fft  # slow to import, and few predictions need it

        size = fft.next_fast_len(2 * len(masses), real=True)
        spectrum = fft.rfft(masses, size, axis=0) * fft.rfft(self.onward[0], size, axis=0)
        return np.asarray(fft.irfft(spectrum, size, axis=0)[: len(masses)])


class RenewalSolver:
    """Solves the renewal equation, keeping arrivals at `nodes`, times since the landmark."""

    def __init__(self, problem: OccupancyProblem) -> None:
        self.leaving: dict[int, list[TransitionHazard]] = {}
        for hazard in problem.hazards:
            self.leaving.setdefault(hazard.source, []).append(hazard)
        self.entered = sorted({hazard.target for hazard in problem.hazards} & set(self.leaving))
        later = [hazard for state in self.entered for hazard in self.leaving[state]]
        onward = sum(hazard.target in self.leaving for hazard in later)
        if onward and problem.resolution == INTERVAL_RESOLUTION:
            problem = replace(problem, resolution=CHAIN_RESOLUTION)
        self.problem = problem
        is_convolution = onward and _depends_on_duration_alone(later)
        even = lattice(problem, self.entered) if is_convolution else None
        self.is_even = even is not None
        self.nodes = arrival_grid(problem, self.entered) if even is None else even

    def table_size(self, state: int) -> int:
        """The entries in each arrival's own table of exits; 0 if one table serves all arrivals."""
        hazards = self.leaving[state]
        if _depends_on_duration_alone(hazards):
            return 0
        points = len(self.problem.times)
        points += sum(len(grid_breaks(hazard, self.problem.resolution)) for hazard in hazards)
        points += self.problem.cells(OWN_CELLS) * any(hazard.is_smooth for hazard in hazards)
        return points * len(hazards)

    def run(self, scenarios: Scenarios) -> OccupancyCurves:
        problem = self.problem
        first = self._first_stay(scenarios)
        later = {state: self._later_stays(scenarios, state) for state in self.entered}
        certain = np.ones((1, scenarios.size))
        arrivals = self._arrivals(first, certain, later)
        weighted = [(kernel, certain) for kernel in first]
        weighted += [(kernel, arrivals[state]) for state in later for kernel in later[state]]

        occupancy, stay, entries = np.zeros((3, problem.states, len(problem.times), scenarios.size))
        occupancy[problem.start.state] = 1.0
        stay[problem.start.state] = problem.elapsed[:, None]
        for kernel, masses in weighted:
            left, area = (
                _sum_over_arrivals(masses, kernel.left),
                _sum_over_arrivals(masses, kernel.area),
            )
            entries[kernel.hazard.target] += left
            for state, sign in ((kernel.hazard.source, -1), (kernel.hazard.target, 1)):
                occupancy[state] += sign * left
                stay[state] += sign * area
        return OccupancyCurves(occupancy, stay, entries)

    def _arrivals(
        self, first: list[ExitKernel], certain: Floats, later: dict[int, list[ExitKernel]]
    ) -> dict[int, Floats]:
        """The expected arrivals in each state at each node, passed on until none are left."""
        pending = {state: np.zeros((len(self.nodes), certain.shape[1])) for state in later}
        total = {state: masses.copy() for state, masses in pending.items()}
        widths = np.diff(self.nodes)[:, None]

        def pass_on(kernels: list[ExitKernel], masses: Floats) -> None:
            for kernel in kernels:
                if kernel.onward is not None:
                    # The mean over a cell of what has left is the mass up to its first node.
                    so_far = np.diff(kernel.passed_on(masses), axis=0) / widths
                    pending[kernel.hazard.target][:-1] += np.diff(so_far, axis=0, prepend=0.0)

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

    def _first_stay(self, scenarios: Scenarios) -> list[ExitKernel]:
        start = self.problem.start
        cells, resolution = self.problem.cells(SHARED_CELLS), self.problem.resolution
        hazards, arrival = self.leaving[start.state], np.array([start.arrival])
        begin, reports = np.array([start.landmark]), np.union1d(self.nodes, self.problem.elapsed)
        grid = stay_grid(hazards, arrival, begin, reports[None], cells, resolution)
        return self._kernels(Departures(scenarios, hazards, grid, arrival, begin), np.zeros(1))

    def _later_stays(self, scenarios: Scenarios, state: int) -> list[ExitKernel]:
        problem, hazards = self.problem, self.leaving[state]
        if _depends_on_duration_alone(hazards):
            zero, cells = np.zeros(1), problem.cells(SHARED_CELLS)
            grid = stay_grid(hazards, zero, zero, problem.elapsed[None], cells, problem.resolution)
            return self._kernels(Departures(scenarios, hazards, grid, zero, zero), self.nodes)
        arrivals = problem.start.landmark + self.nodes
        linear = [scenarios.linear_predictor(hazard, arrivals) for hazard in hazards]
        by_chunk = []
        for rows in chunks(len(self.nodes), scenarios.size * self.table_size(state)):
            own = arrivals[rows]
            reports = np.maximum(problem.elapsed - self.nodes[rows, None], 0.0)
            grid = stay_grid(
                hazards, own, own, reports, problem.cells(OWN_CELLS), problem.resolution
            )
            departures = Departures(scenarios, hazards, grid, own, own, [x[rows] for x in linear])
            by_chunk.append(self._kernels(departures, self.nodes[rows]))
        return [_joined(kernels) for kernels in zip(*by_chunk, strict=True)]

    def _kernels(self, departures: Departures, begins: Floats) -> list[ExitKernel]:
        """The kernel of each transition, for stays that begin `begins` after the landmark."""
        grid, hazards = departures.grid, departures.hazards
        tolerance = max(hazard.tolerance for hazard in hazards)
        at_reports = {
            is_smooth: GridLookup(
                grid, self.problem.elapsed - begins[:, None], 0.0 if is_smooth else tolerance
            )
            for is_smooth in {hazard.is_smooth for hazard in hazards}
        }
        at_nodes = None
        if any(hazard.target in self.leaving for hazard in hazards):
            at_nodes = GridLookup(grid, self.nodes - begins[: 1 if self.is_even else None, None], 0)
        kernels = []
        for number, hazard in enumerate(hazards):
            table, smooth = departures.exit_table(number), hazard.is_smooth
            left, area = (
                at_reports[smooth].left(table, smooth),
                at_reports[smooth].area(table, smooth),
            )
            goes_on = hazard.target in self.leaving
            onward = at_nodes.area(table, smooth) if at_nodes and goes_on else None
            kernels.append(ExitKernel(hazard, left, area, onward))
        return kernels


def _depends_on_duration_alone(hazards: list[TransitionHazard]) -> bool:
    return all(
        (hazard.reset or hazard.is_constant) and not hazard.uses_entry_time for hazard in hazards
    )


def _sum_over_arrivals(masses: Floats, kernel: Floats) -> Floats:
    return np.asarray(np.einsum("ab,atb->tb", masses, kernel))


def _joined(pieces: tuple[ExitKernel, ...]) -> ExitKernel:
    onward = [piece.onward for piece in pieces if piece.onward is not None]
    return ExitKernel(
        pieces[0].hazard,
        np.concatenate([piece.left for piece in pieces]),
        np.concatenate([piece.area for piece in pieces]),
        np.concatenate(onward) if onward else None,
    )
