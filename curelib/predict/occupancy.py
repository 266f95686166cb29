"""What the solvers of state occupancy share: the problem, the form of its solution, and grids."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from curelib.base.arrays import Floats
from curelib.predict.fitted import Scenarios, TransitionHazard

CHUNK_ENTRIES = 2**17  # array entries worked on at once: bounds memory, and stays in cache
INTERVAL_RESOLUTION = 0.08  # enough for differences between nearby parameter vectors
CHAIN_RESOLUTION = 0.05  # replaces it where arrivals are passed on, at a quadratic cost
GRADING = 4.4  # the finest cell ends at exp(-sinh(GRADING)), about 1e-18, of the span


@dataclass(frozen=True)
class StartingState:
    """In `state` at the time `landmark`, having entered it at `arrival`."""

    state: int
    arrival: float
    landmark: float


@dataclass(frozen=True)
class OccupancyProblem:
    """A process to follow from a start to increasing `times`, the last past the landmark."""

    hazards: list[TransitionHazard]
    states: int
    start: StartingState
    times: Floats
    resolution: float  # 1 gives the documented accuracy; less is coarser and quicker

    @property
    def elapsed(self) -> Floats:
        return self.times - self.start.landmark

    def cells(self, full: int) -> int:
        """The size, at this resolution, of a grid that has `full` cells at resolution 1."""
        return max(8, round(full * self.resolution))

    def until_breaks(self, hazard: TransitionHazard) -> Floats:
        """The time from the landmark to each break, if the hazard's clock is running by then."""
        return hazard.breaks + (hazard.origin(self.start.arrival) - self.start.landmark)

    def incidence_matrices(self) -> tuple[Floats, Floats]:
        """Matrices (states, hazards) that mark each hazard's source, and its target."""
        identity = np.eye(self.states)
        sources, targets = [e.source for e in self.hazards], [e.target for e in self.hazards]
        return identity[:, sources], identity[:, targets]


@dataclass(frozen=True)
class OccupancyCurves:
    """The solution of an occupancy problem, as arrays (states, times, scenarios)."""

    occupancy: Floats
    length_of_stay: Floats
    entries: Floats  # the expected number of entries into each state since the landmark


class OccupancySolver(Protocol):
    """A problem with its grids laid out, ready to be solved for any scenarios."""

    problem: OccupancyProblem

    def run(self, scenarios: Scenarios) -> OccupancyCurves: ...


def graded_grid(cells: int) -> Floats:
    """Points from 0 to 1 that crowd towards 0, where a hazard can be infinite.

    They are even in log time over the last few orders of magnitude, and ever sparser below.
    """
    return np.append(0.0, np.exp(-np.sinh(np.linspace(GRADING, 0.0, cells))))


def chunks(count: int, entries_each: int, entries: int = CHUNK_ENTRIES) -> list[slice]:
    """Consecutive slices of range(count), each of which needs about `entries` array entries."""
    size = max(1, entries // max(1, entries_each))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
