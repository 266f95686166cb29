"""Histories as a format gives them, and the graph's tables that they are checked against."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from curelib.arrays import Bools, Floats, Ints
from curelib.data.cohort import Stays, UntimedEvents
from curelib.data.subjects import Subjects
from curelib.spec.graph import Graph

UNTIMED_ADVICE = (
    "the event happened but has no time. Fill it in; or, for first events with Cox baselines and "
    "no cure, use the `competing` format with `missing_time_before`, which estimates such times."
)

Arrays = TypeVar("Arrays")
Scalar = TypeVar("Scalar", bound=np.generic)


@dataclass(frozen=True)
class Histories:
    """Here a stay may still have length zero, and its `record` is a row of the sheet.

    For panel data a stay is the interval between two visits, and `to` the state seen at the second.
    """

    subjects: Subjects
    stays: Stays
    events_read: Ints  # by state
    off_path: Ints | None = None  # by state: events that no stay ends in
    # By state, then subject: when follow-up for that state alone ended, or infinity.
    watched_until: dict[int, Floats] = field(default_factory=dict)
    untimed: UntimedEvents | None = None
    untimed_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    stay_row: Ints | None = (
        None  # by row, the row that stands for its stay, where there are several
    )
    gaps: int = 0


def select(arrays: Arrays, chosen: Bools | Ints) -> Arrays:
    """The chosen entries of a dataclass of parallel arrays."""
    if chosen.dtype == bool and chosen.all():
        return arrays
    table: Any = arrays
    chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
    return type(arrays)(*(getattr(table, column.name)[chosen] for column in fields(table)))


def join(parts: list[Arrays]) -> Arrays:
    first: Any = parts[0]
    columns = ([getattr(part, column.name) for part in parts] for column in fields(first))
    return type(parts[0])(*map(np.concatenate, columns))


def starts(*keys: Ints | Floats) -> Bools:
    """Where a run of equal keys begins."""
    changed = np.zeros(len(keys[0]), dtype=bool)
    changed[:1] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def ends(key: Ints) -> Bools:
    return np.roll(starts(key), -1)


def previous(values: NDArray[Scalar]) -> NDArray[Scalar]:
    """Each entry's predecessor. The first gets the last, so mask it with `starts`."""
    return np.roll(values, 1)


def latest(marked: Bools) -> Ints:
    """For each position, the last marked one up to it."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def count_by_state(states: Ints, graph: Graph) -> Ints:
    """Censoring is not counted."""
    return np.bincount(states[states >= 0], minlength=len(graph.states))


def direct_moves(graph: Graph) -> Bools:
    """Shape (from, to)."""
    moves = np.zeros((len(graph.states),) * 2, dtype=bool)
    for move in graph.transitions:
        moves[move.source, move.target] = True
    return moves


def has_way_out(graph: Graph) -> Bools:
    return np.array([not graph.is_absorbing(state) for state in range(len(graph.states))])


def reachable(graph: Graph) -> Bools:
    """Shape (from, to): by any number of moves, none included."""
    reach = direct_moves(graph) | np.eye(len(graph.states), dtype=bool)
    for via in range(len(reach)):
        reach |= np.outer(reach[:, via], reach[via])
    return reach


def precedence(graph: Graph) -> Ints:
    """Each state's rank among states entered at one time: before those that it leads to."""
    return np.argsort(np.argsort(-reachable(graph).sum(axis=1), kind="stable"))


def move_name(graph: Graph, source: int, target: int) -> str:
    return f"{graph.states[source]}->{graph.states[target]}"
