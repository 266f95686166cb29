"""The times at which the renewal equation keeps track of arrivals in a state."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.predict.fitted import ROUNDING, TransitionHazard
from curelib.predict.occupancy import OccupancyProblem, graded_grid

EXACT_NODES = 1200  # up to this many possible arrival times are all kept
EXACT_NODES_LAST_STAY = 6000  # likewise, where the cost is linear in their number
LATTICE_NODES = 40_000  # likewise, on an even grid, where the cost is nearly linear
CELLS = 600
APPROACH_NODES = 400  # shared among the reporting times
MAX_SUMS = 2_000_000
GAP = 1e-7  # relative; nodes closer than a tenth of this are one


def lattice(problem: OccupancyProblem, entered: list[int]) -> Floats | None:
    """Even nodes that hold every arrival, if all are by jumps at whole multiples of some unit."""
    inward = [hazard for hazard in problem.hazards if hazard.target in entered]
    if any(hazard.is_smooth for hazard in inward):
        return None
    parts = [
        problem.until_breaks(hazard) for hazard in inward if hazard.source == problem.start.state
    ]
    parts += [hazard.breaks for hazard in inward if hazard.source in entered]
    times = np.concatenate([[0.0], *parts])
    times = _distinct(times[times >= 0])
    if len(times) < 2:
        return None
    unit = times[-1] / np.round(times[-1] / np.diff(times).min())
    count = int(problem.elapsed[-1] / unit) + 3
    error = np.abs(times - unit * np.round(times / unit)).max()
    if (
        count > problem.cells(LATTICE_NODES)
        or error > min(hazard.tolerance for hazard in inward) / 10
    ):
        return None
    return np.asarray(unit * np.arange(count))


def arrival_grid(problem: OccupancyProblem, entered: list[int]) -> Floats:
    """Increasing times since the landmark, for arrivals in the states `entered`."""
    span = problem.elapsed[-1]
    inward = [hazard for hazard in problem.hazards if hazard.target in entered]
    later = [hazard for hazard in problem.hazards if hazard.source in entered]
    is_last_stay = all(e.reset and not e.uses_entry_time and e not in inward for e in later)
    limit = problem.cells(EXACT_NODES_LAST_STAY if is_last_stay else EXACT_NODES)
    jumps, complete = _jump_arrivals(
        problem, [hazard for hazard in inward if not hazard.is_smooth], limit
    )
    parts = [np.zeros(1), problem.elapsed, jumps]
    smooth = [hazard for hazard in inward if hazard.is_smooth]
    if smooth or not complete:
        filling = np.append(span * graded_grid(problem.cells(CELLS)), _approaches(problem))
        parts += [filling if smooth else _in_whole_units(problem, inward, filling)]
        parts += [problem.until_breaks(hazard) for hazard in smooth]
        parts += [_cliffs(problem, state, limit) for state in entered]
    return _distinct(np.clip(np.concatenate(parts), 0.0, span))


def _jump_arrivals(
    problem: OccupancyProblem, hazards: list[TransitionHazard], limit: int
) -> tuple[Floats, bool]:
    """Up to `limit` times at which these step hazards can act, and whether that is all of them."""
    span = problem.elapsed[-1]
    arrivals = {state: np.empty(0) for state in range(problem.states)}

    def add(hazard: TransitionHazard, times: Floats) -> None:
        ahead = times[(times > hazard.tolerance) & (times <= span * (1 + ROUNDING))]
        arrivals[hazard.target] = _distinct(np.append(arrivals[hazard.target], ahead))

    for hazard in hazards:
        if not hazard.reset or hazard.source == problem.start.state:
            add(hazard, problem.until_breaks(hazard))
    count = -1
    while count < (count := sum(map(len, arrivals.values()))):
        for hazard in hazards:
            if len(arrivals[hazard.source]) > limit or (
                hazard.reset and len(arrivals[hazard.source]) * len(hazard.breaks) > MAX_SUMS
            ):
                return _shared_out(list(arrivals.values()), limit), False
            if hazard.reset:
                add(hazard, np.add.outer(arrivals[hazard.source], hazard.breaks).ravel())
    times = _distinct(np.concatenate(list(arrivals.values())))
    if len(times) <= limit:
        return times, True
    return _shared_out(list(arrivals.values()), limit), False


def _approaches(problem: OccupancyProblem) -> Floats:
    """Nodes that crowd up to each reporting time, as a short stay is felt only just before it."""
    times = len(problem.times)
    count = int(np.clip(problem.cells(APPROACH_NODES) // times, min(4, 1000 // times), 100))
    nearest = np.exp(-np.clip(count / 2, 6.0, 12.0))
    return np.outer(problem.elapsed, 1 - np.geomspace(0.25, nearest, count)).ravel()


def _in_whole_units(
    problem: OccupancyProblem, hazards: list[TransitionHazard], nodes: Floats
) -> Floats:
    """Nodes rounded to the unit, such as days, in which nearly all jump times were recorded.

    Splitting an arrival between nodes off that lattice would delay it by half a unit.
    """
    times = _distinct(np.concatenate([[0.0], *(hazard.breaks for hazard in hazards)]))
    unit = np.quantile(np.diff(times), 0.1, method="lower")
    if np.mean(np.abs(times / unit - np.round(times / unit)) < 1e-4) < 0.9:
        return nodes
    landmark = problem.start.landmark
    return np.asarray(np.round((nodes + landmark) / unit) * unit - landmark)


def _cliffs(problem: OccupancyProblem, state: int, limit: int) -> Floats:
    """Nodes on both sides of each arrival time that decides whether a jump out of `state` is met.

    Where they pass the limit, the jumps are many and small, and none is given.
    """
    steps = [
        hazard for hazard in problem.hazards if hazard.source == state and not hazard.is_smooth
    ]
    fixed = np.concatenate(
        [[], *(problem.until_breaks(hazard) for hazard in steps if not hazard.reset)]
    )
    durations = np.concatenate([[], *(hazard.breaks for hazard in steps if hazard.reset)])
    ends = np.append(problem.elapsed, fixed)
    if len(ends) * len(durations) > MAX_SUMS:
        return np.empty(0)
    found = np.append(fixed, np.subtract.outer(ends, durations))
    found = np.unique(found[(found > 0) & (found <= problem.elapsed[-1])])
    return np.outer(found, [1 - GAP, 1 + GAP]).ravel() if 2 * len(found) <= limit else np.empty(0)


def _shared_out(by_state: list[Floats], limit: int) -> Floats:
    """Thin each state's times, least for those with few, which carry the most mass apiece."""
    kept = []
    for number, times in enumerate(sorted(by_state, key=len)):
        share = max(1, limit // (len(by_state) - number))
        kept.append(times[:: max(1, -(-len(times) // share))])
        limit -= len(kept[-1])
    return np.concatenate(kept)


def _distinct(times: Floats) -> Floats:
    times = np.sort(times)
    return times[np.diff(times, prepend=-1.0) > times * (GAP / 10)]
