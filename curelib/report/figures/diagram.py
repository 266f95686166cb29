"""The state diagram, of a result or of a model that has not been fitted."""

from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, Patch, PathPatch, Polygon
from matplotlib.path import Path
from scipy.interpolate import PchipInterpolator

from curelib.base.errors import InputError
from curelib.report.figures import canvas
from curelib.report.figures.layers import DiagramLayout, Slot, lay_out
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec

MAX_ARROWS = 60
_BOX_HEIGHT = 0.56
_COLUMN_GAP = 0.34  # arrows bend in the gaps between columns
_ARROWHEAD_LENGTH = 0.085
_BOX_STYLES: dict[str, dict[str, Any]] = {
    "": {"facecolor": "#e3f0f8", "edgecolor": canvas.BLUE, "linewidth": 1.1},
    "Never entered by the cured": {
        "facecolor": "#fdf0d5",
        "edgecolor": canvas.VERMILION,
        "linewidth": 1.4,
        "linestyle": (0, (3, 1.2)),
    },
    "Absorbing": {"facecolor": "#e4e7ea", "edgecolor": canvas.INK, "linewidth": 1.6},
}
Point = tuple[float, float]


def state_diagram(model: ModelSpec, counts: Mapping[str, int] | None = None) -> Figure:
    """States as boxes and transitions as arrows, with the `counts` given by transition name."""
    graph = model.graph
    if len(graph.transitions) > MAX_ARROWS:
        raise InputError(f"A diagram has room for {MAX_ARROWS} transitions; this model has more.")
    with canvas.house_style():
        return _Diagram(graph, counts or {}).figure


class _Diagram:
    """Draws a state diagram. Coordinates are in inches, with y running down the page."""

    def __init__(self, graph: Graph, counts: Mapping[str, int]) -> None:
        self.layout = lay_out(graph, _BOX_HEIGHT + 0.24, 0.3)
        names = [canvas.label(state, 1.7, bold=True) for state in graph.states]
        numbers = [counts.get(transition.name) for transition in graph.transitions]
        self.widths = self._column_widths(names, numbers)
        self.lefts = list(accumulate((width + _COLUMN_GAP for width in self.widths), initial=0.0))
        self.attachments = _attachment_heights(self.layout)
        kinds = [_kind(graph, state) for state in range(len(names))]
        self.figure, self.axes = self._blank_figure(
            [kind for kind in _BOX_STYLES if kind and kind in kinds]
        )
        largest_count = max(counts.values(), default=0) or 1
        for route, count in zip(self.layout.routes, numbers, strict=True):
            self._arrow(route, count, largest_count)
        for slot, name, kind in zip(self.layout.states, names, kinds, strict=True):
            self._box(slot, name, kind)

    def _column_widths(self, names: list[str], numbers: list[int | None]) -> list[float]:
        widest = max(canvas.text_width(f"{number or 0:,}") for number in numbers)
        widths = [max(widest, 0.25)] * len(self.layout.columns)
        for slot, name in zip(self.layout.states, names, strict=True):
            needed = canvas.text_width(name, bold=True) + 0.26
            widths[slot.column] = max(widths[slot.column], needed, 0.68)
        return widths

    def _blank_figure(self, keys: list[str]) -> tuple[Figure, Axes]:
        top = min(column[0].y - column[0].height / 2 for column in self.layout.columns) - 0.05
        bottom = max(column[-1].y + column[-1].height / 2 for column in self.layout.columns)
        bottom += 0.4 if keys else 0.05
        drawn = self.lefts[-1] - _COLUMN_GAP
        margin = max(0.15, (4.2 - drawn) / 2)
        figure = canvas.Picture(figsize=(drawn + 2 * margin, bottom - top))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(-margin, drawn + margin), ylim=(bottom, top))
        axes.set_axis_off()
        if keys:
            patches = [Patch(**_BOX_STYLES[key]) for key in keys]
            figure.legend(patches, keys, loc="lower center", ncols=len(keys), fontsize=8)
        return figure, axes

    def _middle(self, slot: Slot) -> float:
        return self.lefts[slot.column] + self.widths[slot.column] / 2

    def _box(self, slot: Slot, name: str, kind: str) -> None:
        corner = (self.lefts[slot.column], slot.y - _BOX_HEIGHT / 2)
        size = (self.widths[slot.column], _BOX_HEIGHT)
        shape = "round,pad=0,rounding_size=0.06"
        self.axes.add_patch(FancyBboxPatch(corner, *size, shape, zorder=2, **_BOX_STYLES[kind]))
        self.axes.text(self._middle(slot), slot.y, name, ha="center", va="center", weight="bold")

    def _arrow(self, route: list[Slot], count: int | None, largest_count: int) -> None:
        """Draw a transition's arrow, thicker for more events and dotted for none."""
        heading = 1 if route[1].column > route[0].column else -1

        def side(slot: Slot, direction: int) -> float:
            return self._middle(slot) + direction * self.widths[slot.column] / 2

        tip = (side(route[-1], -heading), self.attachments[route[-1], route[-2]])
        neck = tip[0] - heading * _ARROWHEAD_LENGTH
        points = [(side(route[0], heading), self.attachments[route[0], route[1]])]
        for slot in route[1:-1]:
            is_level = slot is route[1] or slot.column % 2 == 0  # under its count, or by a box
            points += [
                (side(slot, end), slot.y) for end in ((-heading, heading) if is_level else (0,))
            ]
        line = PathPatch(
            _smooth([*points, (neck, tip[1])]),
            fill=False,
            color=canvas.MUTED,
            linewidth=0.8 + 1.4 * (count or 0) / largest_count,
            linestyle=":" if count == 0 else "-",
        )
        self.axes.add_artist(line)
        head = [tip, (neck, tip[1] - 0.04), (neck, tip[1] + 0.04)]
        self.axes.add_artist(Polygon(head, color=canvas.MUTED, linewidth=0))
        if count is not None:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            place = (self._middle(route[1]), route[1].y)
            self.axes.text(*place, f"{count:,}", ha="center", va="center", bbox=backing)


def _kind(graph: Graph, state: int) -> str:
    plain, non_cure, absorbing = _BOX_STYLES
    if state in graph.non_cure_states:
        return non_cure
    return absorbing if graph.is_absorbing(state) else plain


def _attachment_heights(layout: DiagramLayout) -> dict[tuple[Slot, Slot], float]:
    """The height at which the arrow from each neighbouring slot meets a state's box."""
    attachments: dict[tuple[Slot, Slot], float] = {}
    for state in layout.states:
        for side in (state.left, state.right):
            spacing = min(0.15, (_BOX_HEIGHT - 0.06) / max(len(side), 1))
            for position, other in enumerate(sorted(side, key=lambda slot: slot.y)):
                attachments[state, other] = state.y + spacing * (position - (len(side) - 1) / 2)
    return attachments


def _smooth(points: list[Point]) -> Path:
    """A curve through the points that is level at both ends and never overshoots."""
    x, y = np.array(points).T
    order = np.argsort(x)
    slopes = PchipInterpolator(x[order], y[order])(x, nu=1)
    slopes[[0, -1]] = 0
    third = np.diff(x) / 3
    leaving = (x[:-1] + third, y[:-1] + third * slopes[:-1])
    arriving = (x[1:] - third, y[1:] - third * slopes[1:])
    controls = np.column_stack([*leaving, *arriving, x[1:], y[1:]]).reshape(-1, 2)
    return Path(np.vstack([points[0], controls]), [Path.MOVETO] + [Path.CURVE4] * len(controls))
