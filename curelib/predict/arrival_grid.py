"""The times at which the renewal equation keeps track of arrivals in a state."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.predict.course import OccupancyProblem, graded
from curelib.predict.fitted import ROUNDING, TransitionHazard

EXACT_NODES = 1200  # up to this many possible arrival times are all kept
EXACT_NODES_LAST_STAY = 6000  # likewise, where the cost is linear in their number
LATTICE_NODES = 40_000  # likewise, on an even grid, where the cost is nearly linear
CELLS = 600
APPROACH_NODES = 400  # shared among the reporting times
MAX_SUMS = 2_000_000
GAP = 1e-7  # relative; nodes closer than a tenth of this are one


def lattice(task: OccupancyProblem, entered: list[int]) -> Floats | None:
    """Even nodes that hold every arrival, if all are by jumps at whole multiples of some unit."""
    inward = [edge for edge in task.edges if edge.target in entered]
    if any(edge.is_smooth for edge in inward):
        return None
    parts = [task.until_breaks(edge) for edge in inward if edge.source == task.start.state]
    parts += [edge.breaks for edge in inward if edge.source in entered]
    times = np.concatenate([[0.0], *parts])
    times = _distinct(times[times >= 0])
    if len(times) < 2:
        return None
    unit = times[-1] / np.round(times[-1] / np.diff(times).min())
    count = int(task.elapsed[-1] / unit) + 3
    error = np.abs(times - unit * np.round(times / unit)).max()
    if count > task.cells(LATTICE_NODES) or error > min(edge.slack for edge in inward) / 10:
        return None
    return np.asarray(unit * np.arange(count))


def arrival_grid(task: OccupancyProblem, entered: list[int]) -> Floats:
    """Increasing times since the landmark, for arrivals in the states `entered`."""
    span = task.elapsed[-1]
    inward = [edge for edge in task.edges if edge.target in entered]
    later = [edge for edge in task.edges if edge.source in entered]
    is_last_stay = all(e.reset and not e.uses_entry_time and e not in inward for e in later)
    limit = task.cells(EXACT_NODES_LAST_STAY if is_last_stay else EXACT_NODES)
    jumps, complete = _jump_arrivals(task, [edge for edge in inward if not edge.is_smooth], limit)
    parts = [np.zeros(1), task.elapsed, jumps]
    smooth = [edge for edge in inward if edge.is_smooth]
    if smooth or not complete:
        filling = np.append(span * graded(task.cells(CELLS)), _approaches(task))
        parts += [filling if smooth else _in_whole_units(task, inward, filling)]
        parts += [task.until_breaks(edge) for edge in smooth]
        parts += [_cliffs(task, state, limit) for state in entered]
    return _distinct(np.clip(np.concatenate(parts), 0.0, span))


def _jump_arrivals(
    task: OccupancyProblem, edges: list[TransitionHazard], limit: int
) -> tuple[Floats, bool]:
    """Up to `limit` times at which these step hazards can act, and whether that is all of them."""
    span = task.elapsed[-1]
    arrivals = {state: np.empty(0) for state in range(task.states)}

    def add(edge: TransitionHazard, times: Floats) -> None:
        ahead = times[(times > edge.slack) & (times <= span * (1 + ROUNDING))]
        arrivals[edge.target] = _distinct(np.append(arrivals[edge.target], ahead))

    for edge in edges:
        if not edge.reset or edge.source == task.start.state:
            add(edge, task.until_breaks(edge))
    count = -1
    while count < (count := sum(map(len, arrivals.values()))):
        for edge in edges:
            if len(arrivals[edge.source]) > limit or (
                edge.reset and len(arrivals[edge.source]) * len(edge.breaks) > MAX_SUMS
            ):
                return _shared_out(list(arrivals.values()), limit), False
            if edge.reset:
                add(edge, np.add.outer(arrivals[edge.source], edge.breaks).ravel())
    times = _distinct(np.concatenate(list(arrivals.values())))
    if len(times) <= limit:
        return times, True
    return _shared_out(list(arrivals.values()), limit), False


def _approaches(task: OccupancyProblem) -> Floats:
    """Nodes that crowd up to each reporting time, as a short stay is felt only just before it."""
    times = len(task.times)
    count = int(np.clip(task.cells(APPROACH_NODES) // times, min(4, 1000 // times), 100))
    nearest = np.exp(-np.clip(count / 2, 6.0, 12.0))
    return np.outer(task.elapsed, 1 - np.geomspace(0.25, nearest, count)).ravel()


def _in_whole_units(task: OccupancyProblem, edges: list[TransitionHazard], nodes: Floats) -> Floats:
    """Nodes rounded to the unit, such as days, in which nearly all jump times were recorded.

    Splitting an arrival between nodes off that lattice would delay it by half a unit.
    """
    times = _distinct(np.concatenate([[0.0], *(edge.breaks for edge in edges)]))
    unit = np.quantile(np.diff(times), 0.1, method="lower")
    if np.mean(np.abs(times / unit - np.round(times / unit)) < 1e-4) < 0.9:
        return nodes
    landmark = task.start.landmark
    return np.asarray(np.round((nodes + landmark) / unit) * unit - landmark)


def _cliffs(task: OccupancyProblem, state: int, limit: int) -> Floats:
    """Nodes on both sides of each arrival time that decides whether a jump out of `state` is met.

    Where they pass the limit, the jumps are many and small, and none is given.
    """
    steps = [edge for edge in task.edges if edge.source == state and not edge.is_smooth]
    fixed = np.concatenate([[], *(task.until_breaks(edge) for edge in steps if not edge.reset)])
    durations = np.concatenate([[], *(edge.breaks for edge in steps if edge.reset)])
    ends = np.append(task.elapsed, fixed)
    if len(ends) * len(durations) > MAX_SUMS:
        return np.empty(0)
    found = np.append(fixed, np.subtract.outer(ends, durations))
    found = np.unique(found[(found > 0) & (found <= task.elapsed[-1])])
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
