"""Curves over time: with bands, or stacked. They fade where few subjects remain."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from curelib.analysis.description.at_risk import FEW_AT_RISK
from curelib.base.arrays import Floats
from curelib.data.time_scale import TimeScale
from curelib.report.figures import canvas
from curelib.report.figures.time_axis import STRETCH_NOTE, NumbersAtRisk, early_time, set_time_axis

MAX_CURVES = 12  # in a panel
FADED = 0.35  # the opacity of a curve where few remain
NO_UNIT = TimeScale()
_MOST_BANDS = 4  # more would hide each other and the curves
_FEW_TIMES = 12  # so few are marked, to show that the line between them is not an estimate
_LOWEST_TOP = 0.001  # of a vertical axis, so that rounding error is not magnified into a curve
_HATCHES = ("", "///", "...", "\\\\\\", "xxx")
_FITTED_STYLE = {"color": canvas.INK, "linestyle": (0, (4, 2))}
_LEVEL_STYLE = {"color": canvas.VERMILION, "linestyle": (0, (1, 1.5))}


@dataclass(frozen=True)
class PlottedCurve:
    """Values in one panel, under one name in the legend. The band is NaN where there is none.

    A curve's `role` sets it apart from the groups: the model's own curve, or a level to judge by.
    """

    panel: str
    name: str
    times: Floats
    values: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    step: Literal["post"] | None = None  # "post" holds each value early_here the next time
    few_after: float = math.inf
    role: Literal["fitted", "level"] | None = None

    @property
    def fades(self) -> bool:
        return bool(self.few_after < self.times[-1])


def banded(
    curves: Sequence[PlottedCurve],
    y_label: str,
    scale: TimeScale = NO_UNIT,
    *,
    probabilities: bool = False,
    at_risk: NumbersAtRisk | None = None,
    stretch: bool = True,
    top: float | None = None,
) -> Figure:
    """A panel for each `panel` of the curves.

    With `stretch`, a panel whose curves would look vertical gets more room for the early period.
    """
    titles = list(dict.fromkeys(curve.panel for curve in curves))
    groups = list(dict.fromkeys(curve.name for curve in curves if not curve.role))
    styles = {name: canvas.line_style(number) for number, name in enumerate(groups[:MAX_CURVES])}
    colours = [style["color"] for style in styles.values()]
    for curve in filter(lambda curve: curve.role, curves):
        styles[curve.name] = _FITTED_STYLE if curve.role == "fitted" else _LEVEL_STYLE
    if len(groups) > _MOST_BANDS:
        curves = [replace(curve, lower=None, upper=None) for curve in curves]
    by_panel = [
        [each for each in curves if each.panel == title and each.name in styles] for title in titles
    ]
    early = _early_times(by_panel) if stretch else [None] * len(titles)
    note = canvas.first_of(MAX_CURVES, len(groups), "groups") + _note(curves, early)
    keys = [(Line2D([], [], **style), name) for name, style in styles.items() if name]
    below = at_risk.height if at_risk else 0.0
    panels = canvas.Panels(titles, scale.heading(), y_label, keys, note, below)
    for axes, own, early_here in zip(panels.axes, by_panel, early, strict=False):
        for curve in own:
            _draw(axes, curve, scale, styles[curve.name])
        _set_vertical_axis(axes, own, probabilities, top)
        wanted = at_risk.ticks if at_risk else None
        ticks = set_time_axis(axes, scale, _span(own), panels.panel_width, early_here, wanted)
        if at_risk:
            at_risk.draw(axes, scale, ticks, colours, groups[:MAX_CURVES])
    return panels.figure


def _span(curves: Sequence[PlottedCurve]) -> tuple[float, float]:
    times = np.concatenate([[], *(curve.times[[0, -1]] for curve in curves)])
    return (float(times.min()), float(times.max())) if len(times) else (0.0, 0.0)


def _early_times(panels: Sequence[Sequence[PlottedCurve]]) -> list[float | None]:
    """For each panel. Panels that cover the same times get the same axis."""
    alike: dict[tuple[float, float], list[tuple[Floats, Floats]]] = {}
    for curves in panels:
        alike.setdefault(_span(curves), []).extend((each.times, each.values) for each in curves)
    times = {span: early_time(curves) for span, curves in alike.items()}
    return [times[_span(curves)] for curves in panels]


def _note(curves: Sequence[PlottedCurve], early: Sequence[float | None]) -> str:
    has_bands = any(each.lower is not None and np.isfinite(each.lower).any() for each in curves)
    return (
        "Bands are pointwise 95% intervals. " * has_bands
        + STRETCH_NOTE * any(early)
        + f"Faint: fewer than {FEW_AT_RISK} at risk." * any(curve.fades for curve in curves)
    )


def _draw(axes: Axes, curve: PlottedCurve, scale: TimeScale, style: dict[str, Any]) -> None:
    drawn = "steps-post" if curve.step else "default"
    marker = "o" if len(curve.times) <= _FEW_TIMES and not (curve.step or curve.role) else ""
    solid = int(np.searchsorted(curve.times, curve.few_after, "right"))
    pieces = [(slice(solid), 1.0), *[(slice(max(solid - 1, 0), None), FADED)] * curve.fades]
    for piece, opacity in pieces:
        times, line = scale.to_shown(curve.times[piece]), {"lw": 1.4, "alpha": opacity, **style}
        axes.plot(times, curve.values[piece], drawstyle=drawn, marker=marker, ms=3, **line)
        if curve.lower is not None and curve.upper is not None:
            shade: dict[str, Any] = {"color": style["color"], "alpha": 0.2 * opacity, "lw": 0}
            axes.fill_between(
                times, curve.lower[piece], curve.upper[piece], step=curve.step, **shade
            )


def _set_vertical_axis(
    axes: Axes, curves: Sequence[PlottedCurve], probabilities: bool, top: float | None
) -> None:
    """From zero. A very wide band runs off the top, or it would flatten its curve."""

    def highest(arrays: Sequence[Floats | None]) -> float:
        values = np.concatenate([[0.0], *(array for array in arrays if array is not None)])
        return float(values[np.isfinite(values)].max())

    peak = highest([curve.values for curve in curves])
    fitting = max(peak, min(highest([curve.upper for curve in curves]), 2.5 * peak))
    axes.set_ylim(0, 1.04 * max(top or fitting, _LOWEST_TOP))
    # By default, huge values would get a multiplier above the axis, where the panel's title is.
    axes.yaxis.set_major_formatter(_as_percentage if probabilities else _as_short_number)


def net_survival_top(curves: Sequence[PlottedCurve]) -> float:
    """Net survival may pass 1. A wild tail runs off the top, or it would flatten the rest."""
    return float(np.clip(np.nanmax(np.concatenate([each.values for each in curves])), 1.0, 1.25))


def _as_percentage(share: float, _: object) -> str:
    return f"{round(100 * share, 4):g}%"


def _as_short_number(value: float, _: object) -> str:
    """A tick label such as 1.5e6. A longer one would reach the title of the panel to its left."""
    return f"{value:.4g}".replace("e+0", "e").replace("e+", "e")


def stacked(
    curves: Sequence[PlottedCurve], absorbing: Sequence[str], scale: TimeScale = NO_UNIT
) -> Figure:
    """Each panel's curves, named for states, one on top of another."""
    titles = list(dict.fromkeys(curve.panel for curve in curves))
    fills = _state_fills(list(dict.fromkeys(curve.name for curve in curves)), absorbing)
    keys = [(Patch(**fill), name) for name, fill in fills.items()]
    by_panel = [[curve for curve in curves if curve.panel == title] for title in titles]
    early = _early_times(by_panel)
    note = _note([replace(curve, lower=None) for curve in curves], early)
    panels = canvas.Panels(titles, scale.heading(), "Probability of being in the state", keys, note)
    for axes, own, early_here in zip(panels.axes, by_panel, early, strict=False):
        _stack(axes, own, scale, fills)
        set_time_axis(axes, scale, _span(own), panels.panel_width, early_here)
    return panels.figure


def _stack(
    axes: Axes,
    curves: Sequence[PlottedCurve],
    scale: TimeScale,
    fills: Mapping[str, dict[str, Any]],
) -> None:
    first = curves[0]
    times, below = scale.to_shown(first.times), np.zeros(len(first.times))
    for curve in curves:
        above = below + curve.values
        axes.fill_between(times, below, above, step=curve.step, **fills[curve.name])
        below = above
    if first.fades:
        faint = max(first.few_after / scale.factor, times[0]), times[-1]
        axes.axvspan(*faint, color="white", alpha=1 - FADED, linewidth=0)
    axes.set_ylim(0, 1)
    axes.yaxis.set_major_formatter(_as_percentage)


def _state_fills(states: Sequence[str], absorbing: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each state's fill. The last absorbing state, which is usually death, is grey."""
    colours = [colour for colour in canvas.PALETTE if colour != canvas.GREY]
    fills = {}
    for number, state in enumerate(states):
        turn, place = divmod(number, len(colours))
        fills[state] = {
            "facecolor": canvas.GREY if state in absorbing[-1:] else colours[place],
            "hatch": _HATCHES[turn % len(_HATCHES)],
            "edgecolor": "white",
            "linewidth": 0.5,
        }
    return fills
