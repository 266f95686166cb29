"""A validation's figures: calibration, and the Brier score and AUC at each horizon."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from curelib.base.errors import InputError
from curelib.report.figures import canvas
from curelib.report.figures.contents import FigureEntry
from curelib.report.figures.time_axis import set_time_axis
from curelib.report.validation.tables import RIVALS, SCORES, facts, labels_of
from curelib.result.validation import ValidationDocument
from curelib.result.verdict import verdict_of

_OWN: dict[str, Any] = {"color": canvas.BLUE, "marker": "o", "markersize": 4}
_RIVAL: dict[str, Any] = {"color": canvas.VERMILION, "marker": "x", "linestyle": "--"}
_BENCHMARK: dict[str, Any] = {"color": canvas.GREY, "linestyle": ":"}
_LOWEST_TOP = 0.01  # of an axis of risks


def catalogue(document: ValidationDocument) -> dict[str, FigureEntry]:
    whom, verdict = f"Bars are 95% intervals. {facts(document)}", verdict_of(document.warnings)
    figures = {
        "calibration": (
            "Observed against predicted risk",
            "Each point is a group of subjects with like predicted risks; on the diagonal, the "
            "predictions were right.",
            partial(_calibration, document),
        ),
        "brier": (
            "Brier score at each horizon",
            "Lower is better.",
            partial(_score_by_horizon, document, "brier"),
        ),
        "auc": (
            "AUC at each horizon",
            "Higher is better.",
            partial(_score_by_horizon, document, "auc"),
        ),
    }
    return {
        name: FigureEntry(title, f"{reading} {whom}", build, verdict)
        for name, (title, reading, build) in figures.items()
    }


def figure_entry(document: ValidationDocument, name: str) -> FigureEntry:
    entries = catalogue(document)
    if name not in entries:
        raise InputError(f"A validation has no figure {name!r}; it has {', '.join(entries)}.")
    return entries[name]


def _calibration(document: ValidationDocument) -> Figure:
    labels = labels_of(document)
    horizons = {
        f"{labels.name(state)} by {labels.time.text(time)}": list(groups)
        for (state, time), groups in groupby(
            document.calibration, lambda group: (group.state, group.time)
        )
    }
    panels = canvas.Panels(list(horizons), "Predicted risk", "Observed risk")
    for axes, groups in zip(panels.axes, horizons.values(), strict=False):
        predicted = [group.mean_predicted for group in groups]
        _points(axes, predicted, [(one.observed, one.lower, one.upper) for one in groups], "none")
        highest = max(*predicted, *(group.upper for group in groups), _LOWEST_TOP)
        top = min(1.05 * highest, 1.0)
        axes.plot([0, top], [0, top], **_BENCHMARK)
        axes.set(xlim=(0, top), ylim=(0, top))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(lambda share, _: f"{round(100 * share, 4):g}%")
    return panels.figure


def _score_by_horizon(document: ValidationDocument, score: Literal["brier", "auc"]) -> Figure:
    labels, scale = labels_of(document), labels_of(document).time
    states = {name: list(own) for name, own in groupby(document.scores, lambda one: one.state)}
    styles = {"This fit": _OWN, "Null model": _BENCHMARK | {"marker": "_"}}
    styles |= {RIVALS[document.against]: _RIVAL} if document.against else {}
    keys = [(Line2D([], [], **style), name) for name, style in styles.items()]
    panels = canvas.Panels(list(map(labels.name, states)), scale.heading(), SCORES[score], keys)
    for axes, (state, rows) in zip(panels.axes, states.items(), strict=False):
        times = scale.to_shown(np.array([one.time for one in rows]))
        ends = ("", "_lower", "_upper")
        _points(axes, times, [[getattr(one, score + end) for end in ends] for one in rows], "-")
        null = [one.null_brier if score == "brier" else 0.5 for one in rows]
        axes.plot(times, null, **styles["Null model"])
        paired = [one for one in document.difference if (one.state, one.score) == (state, score)]
        paired_times = scale.to_shown(np.array([one.time for one in paired]))
        axes.plot(paired_times, [one.other for one in paired], **_RIVAL)
        span = (document.settings.landmark, 1.05 * max(document.settings.times))
        set_time_axis(axes, scale, span, panels.panel_width)
        bottom, top = axes.get_ylim()
        axes.set_ylim((0, 1.05 * top) if score == "brier" else (min(bottom, 0.45), 1))
    return panels.figure


def _points(
    axes: Axes, places: Iterable[float], estimates: Sequence[Sequence[float | None]], line: str
) -> None:
    """Draw estimates, each given with its lower and upper limit."""
    values, lower, upper = np.array(estimates, dtype=float).T
    positions = list(places)
    axes.vlines(positions, lower, upper, color=canvas.BLUE, linewidth=1.1)
    axes.plot(positions, values, linestyle=line, clip_on=False, **_OWN)
