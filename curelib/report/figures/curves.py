"""Curves over time: with bands, stacked, and observed against fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from curelib.base.arrays import Floats
from curelib.report.figures import canvas
from curelib.report.series import Series

MAX_CURVES = 12  # in a panel
_MOST_BANDS = 4  # more would hide each other and the curves
_FEW_TIMES = 12  # so few are marked, to show that the line between them is not an estimate
_HATCHES = ("", "///", "...", "\\\\\\", "xxx")


@dataclass(frozen=True)
class PlottedCurve:
    """Values in one panel, under one name in the legend. The band is NaN where there is none."""

    panel: str
    name: str
    times: Floats
    values: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    step: Literal["post"] | None = None  # "post" holds each value until the next time


def banded(
    curves: Sequence[PlottedCurve],
    y_label: str,
    *,
    probabilities: bool = False,
    x_label: str = "Time",
) -> Figure:
    titles = list(dict.fromkeys(curve.panel for curve in curves))
    names = list(dict.fromkeys(curve.name for curve in curves))
    styles = {name: canvas.line_style(number) for number, name in enumerate(names[:MAX_CURVES])}
    keys = [(Line2D([], [], **style), name) for name, style in styles.items() if name]
    note = canvas.first_of(MAX_CURVES, len(names), "groups")
    if len(names) > _MOST_BANDS:
        curves = [replace(curve, lower=None, upper=None) for curve in curves]
    if any(curve.lower is not None and np.isfinite(curve.lower).any() for curve in curves):
        note += "Bands are pointwise 95% intervals."
    panels = canvas.Panels(titles, x_label, y_label, keys, note)
    for axes, title in zip(panels.axes, titles, strict=False):
        panel_curves = [curve for curve in curves if curve.panel == title and curve.name in styles]
        for curve in panel_curves:
            _draw(axes, curve, styles[curve.name])
        _limit(axes, panel_curves, probabilities)
    return panels.figure


def _draw(axes: Axes, curve: PlottedCurve, style: dict[str, Any]) -> None:
    drawn = "steps-post" if curve.step else "default"
    marker = "o" if len(curve.times) <= _FEW_TIMES and not curve.step else ""
    axes.plot(curve.times, curve.values, drawstyle=drawn, marker=marker, ms=3, lw=1.4, **style)
    if curve.lower is not None and curve.upper is not None:
        shading: dict[str, Any] = {"color": style["color"], "alpha": 0.18, "linewidth": 0}
        axes.fill_between(curve.times, curve.lower, curve.upper, step=curve.step, **shading)


def _limit(axes: Axes, curves: Sequence[PlottedCurve], probabilities: bool) -> None:
    """Set the vertical axis, from zero.

    A band far wider than its curve runs off the top, so that it does not flatten the curve.
    """

    def highest(arrays: Sequence[Floats | None]) -> float:
        values = np.concatenate([[0.0], *(array for array in arrays if array is not None)])
        return float(values[np.isfinite(values)].max())

    peak = highest([curve.values for curve in curves])
    top = max(peak, min(highest([curve.upper for curve in curves]), 2.5 * peak))
    axes.set_ylim(0, 1.04 * top or 1)
    axes.set_xmargin(0)
    if probabilities:
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")


def stacked(curves: Sequence[PlottedCurve], absorbing: Sequence[str]) -> Figure:
    """Each panel's curves, named for states, one on top of another."""
    titles = list(dict.fromkeys(curve.panel for curve in curves))
    fills = _state_fills(list(dict.fromkeys(curve.name for curve in curves)), absorbing)
    keys = [(Patch(**fill), name) for name, fill in fills.items()]
    panels = canvas.Panels(titles, "Time", "Probability of being in the state", keys)
    for axes, title in zip(panels.axes, titles, strict=False):
        _stack(axes, [curve for curve in curves if curve.panel == title], fills)
    return panels.figure


def _stack(axes: Axes, curves: Sequence[PlottedCurve], fills: Mapping[str, dict[str, Any]]) -> None:
    below = np.zeros(len(curves[0].times))
    for curve in curves:
        above = below + curve.values
        axes.fill_between(curve.times, below, above, step=curve.step, **fills[curve.name])
        below = above
    axes.set(ylim=(0, 1), xmargin=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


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


def observed_against_fitted(states: Sequence[Series]) -> Figure:
    dots: dict[str, Any] = {"color": canvas.INK, "marker": "o", "markersize": 3, "linestyle": ""}
    line: dict[str, Any] = {"color": canvas.ORANGE, "linewidth": 2}
    keys = [(Line2D([], [], **dots), "Observed"), (Line2D([], [], **line), "Fitted")]
    panels = canvas.Panels(
        [series.subject for series in states], "Time", "Share in the state", keys
    )
    for axes, state in zip(panels.axes, states, strict=False):
        both = [
            PlottedCurve("", "", state["time"], state[name]) for name in ("expected", "observed")
        ]
        for curve, style in zip(both, (line, dots), strict=True):
            axes.plot(curve.times, curve.values, clip_on=False, **style)
        _limit(axes, both, probabilities=True)
    return panels.figure
