"""The times at which the renewal equation keeps track of arrivals in a state."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.predict.fitted import ROUNDING, TransitionHazard
from curelib.predict.occupancy import OccupancyProblem, graded_grid

EXACT_NODES = 1200  # up to this many possible arrival times are all kept
EXACT_NODES_LAST_STAY = 6000  # likewise, where the cost is linear in their number
LATTICE_NODES = 40_000  # likewise, on an even grid, where the cost is nearly linear
MANY_JUMPS = 1000  # from this number on, an even grid may stand in for the jumps' own times
APPROXIMATE_NODES = 8000  # the size of that grid
NODES_BEFORE_REPORT, MOST_NODES = 50, 200_000  # it is refined for an early reporting time
CELLS = 600
APPROACH_NODES = 400  # the nodes that crowd up to the reporting times, for all of them together
MAX_SUMS = 2_000_000
GAP = 1e-7  # relative; nodes closer than a tenth of this are one


def lattice(problem: OccupancyProblem, entered: list[int]) -> Floats | None:
    """Evenly spaced nodes that hold every arrival, if all jumps are at multiples of one unit."""
    entering = [hazard for hazard in problem.hazards if hazard.target in entered]
    if any(hazard.is_smooth for hazard in entering):
        return None
    candidates = [
        problem.until_breaks(hazard) for hazard in entering if hazard.source == problem.start.state
    ]
    candidates += [hazard.breaks for hazard in entering if hazard.source in entered]
    times = np.concatenate([[0.0], *candidates])
    times = _distinct(times[times >= 0])
    if len(times) < 2:
        return None
    unit = times[-1] / np.round(times[-1] / np.diff(times).min())
    count = int(problem.elapsed[-1] / unit) + 3
    error = np.abs(times - unit * np.round(times / unit)).max()
    if (
        count > problem.cells(LATTICE_NODES)
        or error > min(hazard.tolerance for hazard in entering) / 10
    ):
        return _approximate_lattice(problem, times)
    return np.asarray(unit * np.arange(count))


def _approximate_lattice(problem: OccupancyProblem, jump_times: Floats) -> Floats | None:
    """Evenly spaced nodes for jumps so many and small that no single arrival time matters."""
    span, first_report = problem.elapsed[-1], problem.elapsed[problem.elapsed > 0][0]
    count = max(APPROXIMATE_NODES, int(NODES_BEFORE_REPORT * span / first_report))
    if (
        problem.resolution < 1  # a coarse uneven grid is quicker
        or np.count_nonzero(jump_times <= span) < MANY_JUMPS
        or count > MOST_NODES
        or _common_unit(jump_times)  # an arrival would often be split across a reporting time
    ):
        return None
    return np.asarray(span / count * np.arange(count + 3))


def _common_unit(times: Floats) -> float | None:
    """The unit, such as days, of which nearly all of these distinct times are multiples."""
    unit = float(np.quantile(np.diff(times), 0.1, method="lower"))
    return unit if np.mean(np.abs(times / unit - np.round(times / unit)) < 1e-4) >= 0.9 else None


def arrival_grid(problem: OccupancyProblem, entered: list[int]) -> Floats:
    """Increasing times since the landmark, for arrivals in the states `entered`."""
    span = problem.elapsed[-1]
    entering = [hazard for hazard in problem.hazards if hazard.target in entered]
    later = [hazard for hazard in problem.hazards if hazard.source in entered]
    is_last_stay = all(e.reset and not e.uses_entry_time and e not in entering for e in later)
    limit = problem.cells(EXACT_NODES_LAST_STAY if is_last_stay else EXACT_NODES)
    jumps, complete = _jump_arrivals(
        problem, [hazard for hazard in entering if not hazard.is_smooth], limit
    )
    candidates = [np.zeros(1), problem.elapsed, jumps]
    smooth = [hazard for hazard in entering if hazard.is_smooth]
    if smooth or not complete:
        filling = np.append(span * graded_grid(problem.cells(CELLS)), _before_reports(problem))
        candidates += [filling if smooth else _in_whole_units(problem, entering, filling)]
        candidates += [problem.until_breaks(hazard) for hazard in smooth]
        candidates += [_discontinuities(problem, state, limit) for state in entered]
    return _distinct(np.clip(np.concatenate(candidates), 0.0, span))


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
                return _thinned(list(arrivals.values()), limit), False
            if hazard.reset:
                add(hazard, np.add.outer(arrivals[hazard.source], hazard.breaks).ravel())
    times = _distinct(np.concatenate(list(arrivals.values())))
    if len(times) <= limit:
        return times, True
    return _thinned(list(arrivals.values()), limit), False


def _before_reports(problem: OccupancyProblem) -> Floats:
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
    if (unit := _common_unit(times)) is None:
        return nodes
    landmark = problem.start.landmark
    return np.asarray(np.round((nodes + landmark) / unit) * unit - landmark)


def _discontinuities(problem: OccupancyProblem, state: int, limit: int) -> Floats:
    """Nodes on both sides of each arrival time that decides whether a jump out of `state` is met.

    If there would be more than `limit`, the jumps are many and small, and no nodes are needed.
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


def _thinned(by_state: list[Floats], limit: int) -> Floats:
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
