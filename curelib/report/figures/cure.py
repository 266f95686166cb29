"""Figures of the cure fraction: its profile likelihood, by group, and under other assumptions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from scipy.interpolate import PchipInterpolator

from curelib.base.intervals import Z
from curelib.report import cure_tables, wording
from curelib.report.figures import canvas
from curelib.report.labels import Labels
from curelib.report.tables import records
from curelib.result.document import Estimate, ResultDocument, Table

_ROW_HEIGHT, _NUMBERS_WIDTH = 0.24, 2.7
_COLOURS = {"": canvas.INK, "agrees": canvas.BLUE, "disagrees": canvas.VERMILION}


@dataclass(frozen=True)
class _FractionRow:
    name: str
    fraction: dict[str, Any]  # `estimate`, `lower` and `upper`
    colour: str
    remark: str = ""


def profile(table: Table, fraction: Estimate) -> Figure:
    fractions, deviances = np.array([row for row in table.rows if None not in row], dtype=float).T
    panels = canvas.Panels([""], "Cure fraction", "Deviance", note="Shaded: the 95% interval.")
    [axes] = panels.axes
    # The signed root of a deviance is nearly straight, so it interpolates well.
    sides = np.sign(fractions - fractions[np.argmin(np.abs(deviances))])
    roots = PchipInterpolator(fractions, sides * np.sqrt(np.maximum(deviances, 0.0)))
    between = np.linspace(fractions[0], fractions[-1], 200)
    axes.plot(between, roots(between) ** 2, color=canvas.BLUE)
    axes.plot(fractions, deviances, "o", color=canvas.BLUE, markersize=3.5, clip_on=False)
    axes.axhline(Z**2, color=canvas.VERMILION, linewidth=1, linestyle=(0, (4, 2)))
    if fraction.lower is not None and fraction.upper is not None:
        axes.axvspan(fraction.lower, fraction.upper, color=canvas.BLUE, alpha=0.08, linewidth=0)
    left, right = axes.get_xlim()
    axes.set(xlim=(max(left, 0), min(right, 1)), ylim=(min(deviances.min(), 0), 1.2 * Z**2))
    axes.xaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 4):g}%")
    return panels.figure


def by_group(document: ResultDocument, labels: Labels) -> Figure:
    rows = [
        _FractionRow(_joined(row["characteristic"], row["level"]), row, canvas.BLUE)
        for row in cure_tables.group_rows(document, labels)
    ]
    return _fractions(rows, "Cure fraction with 95% interval. Shaded: that of all subjects.")


def sensitivity(table: Table) -> Figure:
    rows = [
        _FractionRow(
            _joined(*cure_tables.assumption(row)), row, _COLOURS.get(word, canvas.GREY), word
        )
        for row in records(table)
        for word in [cure_tables.finding(row)]
    ]
    note = (
        "Cure fraction with 95% interval. Shaded: that of this fit. Blue agrees with it, red "
        "disagrees, and grey fits the data worse."
    )
    return _fractions(rows, note)


def _joined(name: str, level: str) -> str:
    return f"{name}: {level}" if level else name


def _fractions(rows: Sequence[_FractionRow], note: str) -> Figure:
    """A line for each fraction, over the interval of the first."""
    width = canvas.page_width()
    names = [canvas.label(row.name, 0.58 * width if canvas.is_narrow() else 3.0) for row in rows]
    left = max(map(canvas.text_width, names)) * 8 / canvas.FONT_SIZE + 0.25
    plot_width = width - left - (0.25 if canvas.is_narrow() else _NUMBERS_WIDTH)
    height = _ROW_HEIGHT * (len(rows) + 0.5)
    figure = canvas.Picture(figsize=(width, height + 0.45 + canvas.footnote_height(note)))
    axes = canvas.add_panel(figure, left, 0.1, plot_width, height)
    for position, row in enumerate(rows):
        _draw_fraction(axes, position, row)
    if (first := rows[0].fraction)["lower"] is not None:
        axes.axvspan(first["lower"], first["upper"], color=canvas.BLUE, alpha=0.08, linewidth=0)
    axes.set_yticks(range(len(rows)), names, color=canvas.INK)
    axes.set(xlim=(0, 1), ylim=(len(rows) - 0.25, -0.75))
    axes.xaxis.set_major_locator(MaxNLocator(5 if plot_width > 2.4 else 2, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")
    canvas.add_footnote(figure, note)
    return figure


def _draw_fraction(axes: Axes, position: int, row: _FractionRow) -> None:
    estimate, lower, upper = (row.fraction[name] for name in ("estimate", "lower", "upper"))
    if lower is not None:
        axes.hlines(position, lower, upper, color=row.colour, linewidth=1.3)
    if estimate is not None:
        axes.plot(estimate, position, "o", color=row.colour, markersize=4, clip_on=False)
    if not canvas.is_narrow():
        numbers = "" if estimate is None else wording.percent_with_interval(estimate, lower, upper)
        text = f"{numbers}  {row.remark}".strip()
        axes.text(1.05, position, text, transform=axes.get_yaxis_transform(), va="center", size=8)
