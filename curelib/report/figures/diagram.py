"""The state diagram, of a result or of a model that has not been fitted."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.report.figures import canvas
from curelib.report.figures.placement import place_states
from curelib.report.wording import one_line
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec

MAX_ARROWS = 60
_BOX_HEIGHT, _COLUMN_GAP = 0.46, 0.7
_LETTERS_ON_A_LINE = 14
_TWO_WAY_OFFSET = 0.09  # each of two opposite arrows moves this far to its own side
_FEW_ARROWS = 5  # more are coloured by the state that they leave
_ARROW_COLOURS = (canvas.INK, canvas.BLUE, "#007a59", "#a8497f", "#a86a00", canvas.MUTED)
_NON_CURE_STYLE = {
    "facecolor": "#fdf0d5",
    "edgecolor": canvas.VERMILION,
    "linewidth": 1.4,
    "linestyle": (0, (3, 1.2)),
}
_BOX_STYLES: dict[str, dict[str, Any]] = {
    "": {"facecolor": "#e3f0f8", "edgecolor": canvas.BLUE, "linewidth": 1.1},
    "Never entered by the cured": _NON_CURE_STYLE,
    "No excess for the cured": _NON_CURE_STYLE,
    "Absorbing": {"facecolor": "#e4e7ea", "edgecolor": canvas.INK, "linewidth": 1.6},
}


def state_diagram(model: ModelSpec, counts: Mapping[str, int] | None = None) -> Figure:
    """States as boxes and transitions as arrows, with the `counts` given by transition name."""
    graph = model.graph
    if len(graph.transitions) > MAX_ARROWS:
        raise InputError(f"A diagram has room for {MAX_ARROWS} transitions; this model has more.")
    with canvas.house_style():
        names = [_box_lines(model.labels.get(state, state)) for state in graph.states]
        return _Diagram(graph, names, counts or {}).figure


def _box_lines(name: str) -> list[str]:
    """A state's name on one line, or on two if it is long."""
    name = one_line(name)
    first, *rest = textwrap.wrap(
        name, max(_LETTERS_ON_A_LINE, len(name) // 2 + 4), break_long_words=False
    ) or [""]
    lines = [name] if len(name) <= _LETTERS_ON_A_LINE + 2 else filter(None, [first, " ".join(rest)])
    return [canvas.label(line, 1.7, bold=True) for line in lines]


class _Diagram:
    """Draws a state diagram. Coordinates are in inches, with y running down the page."""

    def __init__(self, graph: Graph, names: list[list[str]], counts: Mapping[str, int]) -> None:
        widths = [
            max((canvas.text_width(line, True) for line in lines), default=0) for lines in names
        ]
        self.sizes = np.array([[max(width + 0.24, 0.68), _BOX_HEIGHT] for width in widths])
        gap = _COLUMN_GAP if len(graph.transitions) > _FEW_ARROWS else 0.75 * _COLUMN_GAP
        self.centres = place_states(graph, self.sizes, gap)
        kinds = [_kind(graph, state) for state in range(len(names))]
        keys = [kind for kind in _BOX_STYLES if kind and kind in kinds]
        self.figure, self.axes = self._blank_figure(keys)
        for state, (lines, kind) in enumerate(zip(names, kinds, strict=True)):
            self._box(state, "\n".join(lines), kind)
        self._arrows(graph, counts)

    def _blank_figure(self, keys: list[str]) -> tuple[Figure, Axes]:
        left, top = (self.centres - self.sizes / 2).min(axis=0) - 0.1
        right, bottom = (self.centres + self.sizes / 2).max(axis=0) + 0.1
        bottom += 0.3 * bool(keys)
        margin = max(0.0, (canvas.PHONE_WIDTH - right + left) / 2)
        figure = canvas.Picture(figsize=(right - left + 2 * margin, bottom - top))
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set(xlim=(left - margin, right + margin), ylim=(bottom, top))
        axes.set_axis_off()
        if keys:
            patches = [Patch(**_BOX_STYLES[key]) for key in keys]
            figure.legend(patches, keys, loc="lower center", ncols=len(keys), fontsize=8)
        return figure, axes

    def _box(self, state: int, name: str, kind: str) -> None:
        (x, y), (width, height) = self.centres[state], self.sizes[state]
        corner, shape = (x - width / 2, y - height / 2), "round,pad=0,rounding_size=0.06"
        self.axes.add_patch(FancyBboxPatch(corner, width, height, shape, **_BOX_STYLES[kind]))
        self.axes.text(x, y, name, ha="center", va="center", weight="bold")

    def _arrows(self, graph: Graph, counts: Mapping[str, int]) -> None:
        """Each transition's arrow is thicker for more events, and dotted for none."""
        moves = [(each.source, each.target) for each in graph.transitions]
        segments = np.array([self._segment(*move, move[::-1] in moves) for move in moves])
        places, largest = _count_places(segments), max(counts.values(), default=0) or 1
        for transition, (tail, tip), (x, y) in zip(
            graph.transitions, segments, places, strict=True
        ):
            count, colour = counts.get(transition.name), canvas.MUTED
            if len(moves) > _FEW_ARROWS:
                colour = _ARROW_COLOURS[transition.source % len(_ARROW_COLOURS)]
            style: dict[str, Any] = {
                "linewidth": 0.8 + 1.4 * (count or 0) / largest,
                "linestyle": ":" if count == 0 else "-",
                "arrowstyle": "-|>,head_length=5,head_width=2.2",
            }
            self.axes.add_artist(
                FancyArrowPatch(tail, tip, color=colour, shrinkA=0, shrinkB=0, **style)
            )
            if count is not None:
                backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.0}
                centred: dict[str, Any] = {"ha": "center", "va": "center", "bbox": backing}
                self.axes.text(x, y, f"{count:,}", color=colour, size=8.5, **centred)

    def _segment(self, source: int, target: int, is_two_way: bool) -> Floats:
        """An arrow's tail and tip, on the edges of the two boxes."""
        along = self.centres[target] - self.centres[source]
        along /= np.linalg.norm(along)
        aside = _TWO_WAY_OFFSET * is_two_way * np.array([along[1], -along[0]])
        ends = []
        for state, heading in ((source, along), (target, -along)):
            room = self.sizes[state] / 2 + 0.02 - aside * np.sign(heading)
            distance = (room / np.maximum(np.abs(heading), 1e-9)).min()
            ends.append(self.centres[state] + aside + distance * heading)
        return np.array(ends)


def _count_places(segments: Floats) -> list[Floats]:
    """For each arrow, the point near its middle that is clear of other arrows and their counts."""
    shares = np.linspace(0.2, 0.7, 21)
    points = segments[:, :1] + np.linspace(0, 1, 100)[:, None] * np.diff(segments, axis=1)
    places: list[Floats] = []
    for number, (tail, tip) in enumerate(segments):
        trials = tail + shares[:, None] * (tip - tail)
        others = np.delete(points, number, axis=0).reshape(-1, 2)
        clearance = np.minimum(_nearest(trials, others), _nearest(trials, np.array(places)) / 2)
        scores = np.minimum(clearance, 0.16) - 0.03 * np.abs(shares - 0.45)
        places.append(trials[np.argmax(scores)])
    return places


def _nearest(points: Floats, others: Floats) -> Floats:
    """Each point's distance from the others, squeezed sideways because a count is wide."""
    offsets = (points[:, None] - others.reshape(-1, 2)) * [0.55, 1.0]
    return np.asarray(np.linalg.norm(offsets, axis=-1).min(axis=1, initial=np.inf))


def _kind(graph: Graph, state: int) -> str:
    plain, non_cure, without_excess, absorbing = _BOX_STYLES
    if state in graph.non_cure_states:
        in_population = any(each.target == state for each in graph.population_transitions)
        return without_excess if in_population else non_cure
    return absorbing if graph.is_absorbing(state) else plain
