"""What the solvers share: where a patient starts, what is found, and a grid of times."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from curelib.base.arrays import Floats
from curelib.predict.fitted import Scenarios, TransitionHazard

CHUNK_ENTRIES = 2**17  # array entries worked on at once: bounds memory, and stays in cache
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
        return max(8, round(full * self.resolution))

    def until_breaks(self, hazard: TransitionHazard) -> Floats:
        """The time from the landmark to each break, if the hazard's clock is running by then."""
        return hazard.breaks + (hazard.origin(self.start.arrival) - self.start.landmark)

    def ends(self) -> tuple[Floats, Floats]:
        """Matrices (states, hazards) that mark each hazard's source, and its target."""
        identity = np.eye(self.states)
        sources, targets = [e.source for e in self.hazards], [e.target for e in self.hazards]
        return identity[:, sources], identity[:, targets]


@dataclass(frozen=True)
class OccupancyCurves:
    """Arrays (states, times, scenarios)."""

    occupancy: Floats
    length_of_stay: Floats
    entries: Floats  # the expected number since the landmark


class OccupancySolver(Protocol):
    """A problem with its grids laid out. Costs are for each member of a scenarios."""

    memory: int  # array entries held at once
    work: float  # roughly, nanoseconds

    def run(self, scenarios: Scenarios) -> OccupancyCurves: ...


def graded_grid(cells: int) -> Floats:
    """Points from 0 to 1 that crowd towards 0, where a hazard can be infinite.

    They are even in log time over the last few orders of magnitude, and ever sparser below.
    """
    return np.append(0.0, np.exp(-np.sinh(np.linspace(GRADING, 0.0, cells))))


def chunks(count: int, cells_each: int, cells: int = CHUNK_ENTRIES) -> list[slice]:
    """Consecutive parts of range(count), each of about `cells` array entries."""
    size = max(1, cells // max(1, cells_each))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
