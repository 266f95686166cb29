"""Where the states and arrows of a diagram go: a layered layout, flowing left to right.

States take the even columns. An arrow has a slot of its own in every column that it passes, so it
never runs through a state or another arrow's count.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import combinations, pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from curelib.spec.graph import Graph

_SWEEPS = 6


@dataclass(eq=False)
class Slot:
    """The place of a state's box, or of a passing arrow, in one column of the diagram."""

    column: int
    height: float
    y: float = 0.0
    left: list["Slot"] = field(default_factory=list, repr=False)
    right: list["Slot"] = field(default_factory=list, repr=False)


@dataclass(frozen=True)
class DiagramLayout:
    states: list[Slot]
    routes: list[list[Slot]]  # for each transition, from its source to its target
    columns: list[list[Slot]]


def lay_out(graph: Graph, state_height: float, arrow_height: float) -> DiagramLayout:
    states = [Slot(2 * rank, state_height) for rank in _ranks(graph)]
    routes = [
        _route(states[transition.source], states[transition.target], arrow_height)
        for transition in graph.transitions
    ]
    columns: list[list[Slot]] = [[] for _ in range(max(slot.column for slot in states) + 1)]
    for slot in (*states, *(slot for route in routes for slot in route[1:-1])):
        columns[slot.column].append(slot)
    columns = _untangled(columns)
    _straighten(columns)
    return DiagramLayout(states, routes, columns)


def _ranks(graph: Graph) -> list[int]:
    """The length of the longest path to each state, ignoring transitions that lead back."""
    earlier: dict[int, list[int]] = defaultdict(list)
    seen: set[int] = set()

    def visit(state: int, path: frozenset[int]) -> None:
        seen.add(state)
        for transition in graph.leaving(state):
            if transition.target not in path:
                earlier[transition.target].append(state)
            if transition.target not in seen:
                visit(transition.target, path | {transition.target})

    for state in range(len(graph.states)):
        if state not in seen:
            visit(state, frozenset({state}))
    ranks = [0] * len(graph.states)
    for state in TopologicalSorter(earlier).static_order():
        ranks[state] = max((ranks[other] + 1 for other in earlier[state]), default=0)
    return ranks


def _route(source: Slot, target: Slot, height: float) -> list[Slot]:
    first, last = sorted((source, target), key=lambda slot: slot.column)
    route = [
        first,
        *(Slot(column, height) for column in range(first.column + 1, last.column)),
        last,
    ]
    for left, right in pairwise(route):
        left.right.append(right)
        right.left.append(left)
    return route if first is source else route[::-1]


def _untangled(columns: list[list[Slot]]) -> list[list[Slot]]:
    """Sort slots by their neighbours repeatedly, and keep the order with fewest crossings."""
    for column in columns:
        _number(column)
    orders = []
    for sweep in range(2 * _SWEEPS):
        forward = sweep % 2 == 0
        for column in columns if forward else columns[::-1]:
            # Reversing first swaps ties, which lets a sweep leave a poor order.
            if sweep % 4 > 1:
                column.reverse()
            column.sort(key=lambda slot: _mean_y(slot, slot.left if forward else slot.right))
            _number(column)
        orders.append((sum(map(_crossings, columns)), [list(column) for column in columns]))
    return min(orders, key=lambda order: order[0])[1]


def _number(column: list[Slot]) -> None:
    for position, slot in enumerate(column):
        slot.y = position - (len(column) - 1) / 2


def _mean_y(slot: Slot, neighbours: list[Slot]) -> float:
    return sum(other.y for other in neighbours) / len(neighbours) if neighbours else slot.y


def _crossings(column: list[Slot]) -> int:
    links = [(slot.y, other.y) for slot in column for other in slot.right]
    return sum((a[0] - b[0]) * (a[1] - b[1]) < 0 for a, b in combinations(links, 2))


def _straighten(columns: list[list[Slot]]) -> None:
    """Move each slot as near to its neighbours as its column's order and spacing allow."""
    for column in columns:
        _place(column, [0.0] * len(column))
    for _ in range(_SWEEPS):
        for column in (*columns, *columns[::-1]):
            _place(column, [_mean_y(slot, slot.left + slot.right) for slot in column])


def _place(column: list[Slot], wanted: list[float]) -> None:
    heights = np.array([slot.height for slot in column])
    packed = np.cumsum(heights) - heights / 2
    for slot, y in zip(column, isotonic_regression(wanted - packed).x + packed, strict=True):
        slot.y = float(y)
