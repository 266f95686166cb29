"""Where the states of a diagram go, so that every transition can be one straight arrow.

States flow from left to right, in the column of their longest path from the start. A seeded search
then gives each a row, so that no arrow passes through a box and few arrows cross.
"""

from collections import defaultdict
from graphlib import TopologicalSorter

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.seeds import stream
from curelib.spec.graph import Graph

ROW_STEP = 0.45  # inches
_STARTS, _SWEEPS = 12, 4
_SEARCHED_STATES = 12  # a larger graph gets one start
_MARGIN = 0.1  # around a box, which arrows keep clear of
_BLOCKED = 1e4  # the cost of an arrow or a box that runs into a box
_SMALLEST_ANGLE = 0.22  # radians; arrows of one state that are closer than this merge to the eye


def place_states(graph: Graph, sizes: Floats, gap: float) -> Floats:
    """The centre of each box, (states, 2), given each one's width and height, in inches."""
    ranks = np.array(_ranks(graph))
    widths = np.array([sizes[ranks == rank, 0].max() for rank in range(ranks.max() + 1)])
    x = ((widths + gap).cumsum() - widths / 2)[ranks]
    pairs = sorted({tuple(sorted((each.source, each.target))) for each in graph.transitions})
    edges, count = np.array(pairs), len(sizes)
    reach = max(np.bincount(ranks).max(), min(count - 1, 4))
    rows = ROW_STEP * np.arange(-reach, reach + 1)
    starts = stream(0, "diagram").choice(rows, (_STARTS if count <= _SEARCHED_STATES else 1, count))
    layouts = _improved(
        np.stack([np.broadcast_to(x, starts.shape), starts], -1), rows, edges, sizes
    )
    costs = _costs(layouts, edges, sizes)
    if costs.min() >= _BLOCKED:
        return _on_a_circle(np.argsort(ranks, kind="stable"), edges, sizes)
    best = layouts[np.argmin(costs)]
    # The mirror image is as good. Choose the one with the earlier states higher up.
    falls = (best[:, 1] - best[:, 1].mean()) @ (np.arange(count) != 1) >= 0
    return np.asarray(best * [1, 1 if falls else -1])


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


def _improved(layouts: Floats, rows: Floats, edges: Ints, sizes: Floats) -> Floats:
    """In each layout, move one state after another to its best row."""
    for state in list(range(len(sizes))) * _SWEEPS:
        trials = np.repeat(layouts[:, None], len(rows), axis=1)
        trials[:, :, state, 1] = rows
        costs = _costs(trials.reshape(-1, *layouts.shape[1:]), edges, sizes)
        layouts[:, state, 1] = rows[costs.reshape(len(layouts), -1).argmin(axis=1)]
    return layouts


def _costs(layouts: Floats, edges: Ints, sizes: Floats) -> Floats:
    """How hard each of these layouts, (layouts, states, 2), is to read."""
    start = layouts[:, edges[:, 0]]
    along = layouts[:, edges[:, 1]] - start
    lengths = np.maximum(np.linalg.norm(along, axis=-1), 1e-9)
    turn = _cross(along[:, :, None], along[:, None])
    between = start[:, None] - start[:, :, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = _cross(between, along[:, None]) / turn
    inside = (shares > 1e-6) & (shares < 1 - 1e-6)
    crossings = (inside & inside.mT).sum(axis=(1, 2)) / 2
    angles = np.abs(turn) / (lengths[:, :, None] * lengths[:, None])
    same_end = (edges[:, None] == edges[None]).sum(axis=-1) == 1
    merging = (np.maximum(1 - angles / max(_SMALLEST_ANGLE, 1.5 / len(edges)), 0) * same_end).sum(
        axis=(1, 2)
    )
    blocked = blocked_arrows(layouts, edges, sizes).sum(axis=(1, 2)) + _overlaps(layouts, sizes)
    height = np.ptp(layouts[..., 1], axis=1)
    slants = (along[..., 1] ** 2).mean(axis=1)
    return np.asarray(_BLOCKED * blocked + crossings + 2 * merging + 0.5 * height + 0.3 * slants)


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def blocked_arrows(layouts: Floats, edges: Ints, sizes: Floats) -> Bools:
    """Whether each arrow runs into the box of each other state: (layouts, edges, states)."""
    start, end = layouts[:, edges[:, 0], None], layouts[:, edges[:, 1], None]
    half, reach = (end - start) / 2, sizes / 2 + _MARGIN
    offset = layouts[:, None] - (start + half)
    # A segment misses a box only if one of the box's axes, or its own normal, separates the two.
    near = (np.abs(offset) < np.abs(half) + reach).all(axis=-1)
    in_line = np.abs(_cross(half, offset)) < (np.abs(half[..., ::-1]) * reach).sum(axis=-1)
    is_own = (edges[:, :, None] == np.arange(len(sizes))).any(axis=1)
    return np.asarray(near & in_line & ~is_own)


def _overlaps(layouts: Floats, sizes: Floats) -> Ints:
    apart = np.abs(layouts[:, :, None] - layouts[:, None])
    touching = (apart < (sizes[:, None] + sizes) / 2 + 2 * _MARGIN).all(axis=-1)
    return np.asarray(touching.sum(axis=(1, 2)) - len(sizes))


def _on_a_circle(order: Ints, edges: Ints, sizes: Floats) -> Floats:
    """On a circle that is large enough, no straight arrow meets a third state."""
    angles = np.pi + 2 * np.pi * np.argsort(order) / len(order)
    layout = np.column_stack([np.cos(angles), np.sin(angles)])[None] * (1 + sizes[:, 0].max() / 2)
    while blocked_arrows(layout, edges, sizes).any() or _overlaps(layout, sizes).any():
        layout *= 1.1
    return np.asarray(layout[0])
