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
from curelib.predict.departures import Departures, stay_grid
from curelib.predict.fitted import Scenarios, TransitionHazard
from curelib.predict.occupancy import OccupancyCurves, OccupancyProblem, chunks

SHARED_CELLS = 4000  # of a stay whose table serves every arrival
OWN_CELLS = 400  # of a stay that needs a table for each arrival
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
            return _total(masses, self.onward)
        size = fft.next_fast_len(2 * len(masses), real=True)
        spectrum = fft.rfft(masses, size, axis=0) * fft.rfft(self.onward[0], size, axis=0)
        return np.asarray(fft.irfft(spectrum, size, axis=0)[: len(masses)])


class RenewalSolver:
    """`nodes` are times since the landmark."""

    def __init__(self, problem: OccupancyProblem) -> None:
        self.problem = problem
        self.leaving: dict[int, list[TransitionHazard]] = {}
        for hazard in problem.hazards:
            self.leaving.setdefault(hazard.source, []).append(hazard)
        self.entered = sorted({hazard.target for hazard in problem.hazards} & set(self.leaving))
        later = [hazard for state in self.entered for hazard in self.leaving[state]]
        onward = sum(hazard.target in self.leaving for hazard in later)
        is_convolution = onward and _depends_on_duration_alone(later)
        even = lattice(problem, self.entered) if is_convolution else None
        self.is_even = even is not None
        self.nodes = arrival_grid(problem, self.entered) if even is None else even
        columns = len(later) * len(problem.times) + onward * (
            4 if self.is_even else len(self.nodes)
        )
        lookups = len(self.nodes) * columns
        tables = [self._table_size(state) for state in self.entered]
        shared = len(problem.hazards) * (problem.cells(SHARED_CELLS) + len(self.nodes))
        shared += sum(len(hazard.breaks) for hazard in problem.hazards)
        self.memory = 2 * lookups + 6 * lookups // len(later) + 4 * shared
        self.work = 25.0 * lookups + 50.0 * (shared + sum(tables))

    def _table_size(self, state: int) -> int:
        hazards = self.leaving[state]
        if _depends_on_duration_alone(hazards):
            return 0
        points = len(self.problem.times) + sum(len(hazard.breaks) for hazard in hazards)
        points += self.problem.cells(OWN_CELLS) * any(hazard.is_smooth for hazard in hazards)
        return len(self.nodes) * points * len(hazards)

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
            left, area = _total(masses, kernel.left), _total(masses, kernel.area)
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
        hazards, arrival = self.leaving[start.state], np.array([start.arrival])
        begin, reports = np.array([start.landmark]), np.union1d(self.nodes, self.problem.elapsed)
        grid = stay_grid(hazards, arrival, begin, reports[None], self.problem.cells(SHARED_CELLS))
        predictors = [scenarios.linear_predictor(hazard, arrival) for hazard in hazards]
        return self._kernels(
            Departures(scenarios, hazards, predictors, grid, arrival, begin), begin * 0
        )

    def _later_stays(self, scenarios: Scenarios, state: int) -> list[ExitKernel]:
        problem, hazards = self.problem, self.leaving[state]
        if _depends_on_duration_alone(hazards):
            zero = np.zeros(1)
            grid = stay_grid(
                hazards, zero, zero, problem.elapsed[None], problem.cells(SHARED_CELLS)
            )
            predictors = [scenarios.linear_predictor(hazard, zero) for hazard in hazards]
            return self._kernels(
                Departures(scenarios, hazards, predictors, grid, zero, zero), self.nodes
            )
        arrivals = problem.start.landmark + self.nodes
        predictors = [scenarios.linear_predictor(hazard, arrivals) for hazard in hazards]
        parts = []
        for rows in chunks(
            len(self.nodes), scenarios.size * self._table_size(state) // len(arrivals)
        ):
            own = arrivals[rows]
            reports = np.maximum(problem.elapsed - self.nodes[rows, None], 0.0)
            grid = stay_grid(hazards, own, own, reports, problem.cells(OWN_CELLS))
            departures = Departures(
                scenarios, hazards, [one[rows] for one in predictors], grid, own, own
            )
            parts.append(self._kernels(departures, self.nodes[rows]))
        return [_joined(kernels) for kernels in zip(*parts, strict=True)]

    def _kernels(self, departures: Departures, begins: Floats) -> list[ExitKernel]:
        kernels = []
        for number, hazard in enumerate(departures.hazards):
            curve = departures.by(number)
            left, area = curve(self.problem.elapsed - begins[:, None])
            lags = self.nodes - begins[: 1 if self.is_even else None, None]
            onward = curve(lags)[1] if hazard.target in self.leaving else None
            kernels.append(ExitKernel(hazard, left, area, onward))
        return kernels


def _depends_on_duration_alone(hazards: list[TransitionHazard]) -> bool:
    return all(
        (hazard.reset or hazard.baseline.family == "exponential") and not hazard.uses_entry_time
        for hazard in hazards
    )


def _total(masses: Floats, kernel: Floats) -> Floats:
    return np.asarray(np.einsum("ab,atb->tb", masses, kernel))


def _joined(parts: tuple[ExitKernel, ...]) -> ExitKernel:
    onward = [part.onward for part in parts if part.onward is not None]
    return ExitKernel(
        parts[0].hazard,
        np.concatenate([part.left for part in parts]),
        np.concatenate([part.area for part in parts]),
        np.concatenate(onward) if onward else None,
    )
