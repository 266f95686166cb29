"""Forest plots: a panel for each part of the model, all on one logarithmic scale."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curelib.report.figures import canvas
from curelib.report.tables import FLAGS, RatioGroup, estimate_and_interval
from curelib.result.document import Coefficient

MAX_TERMS = 40
_ROW_HEIGHT = 0.19
_MAX_HALF_WIDTH = math.log(
    30
)  # a wider interval ends in an arrowhead, or it would squeeze the rest
_NUMBERS_WIDTH = 2.0


def forest(parts: Sequence[RatioGroup]) -> Figure:
    """A forest plot. If there is only one part, its numbers are printed beside it."""
    shown = parts[: canvas.MAX_PANELS]
    columns = canvas.column_count(len(shown))
    rows = [shown[start : start + columns] for start in range(0, len(shown), columns)]
    row_terms = [_terms(row)[:MAX_TERMS] for row in rows]
    names = {term: canvas.label(term, 2.4) for terms in row_terms for term in terms}
    left = max(map(canvas.text_width, names.values())) * 8 / canvas.FONT_SIZE + 0.25
    panel_spacing = (canvas.WIDTH - left - (_NUMBERS_WIDTH if columns == 1 else 0)) / columns
    heights = [
        _ROW_HEIGHT * (len(terms) + 0.5) * (1.25 if columns == 1 else 1) for terms in row_terms
    ]
    figure = canvas.Picture(
        figsize=(canvas.WIDTH, sum(heights) + canvas.ROW_GAP * len(rows) + 0.28)
    )
    half_width, top = _half_width(shown), canvas.TITLE_HEIGHT
    mixed = len({part.measure for part in shown}) > 1
    for row, terms, height in zip(rows, row_terms, heights, strict=True):
        for column, part in enumerate(row):
            axes = canvas.add_panel(
                figure, left + column * panel_spacing, top, panel_spacing - 0.2, height
            )
            canvas.set_title(
                axes, part.title + "*" * (mixed and part.accelerated), panel_spacing - 0.1
            )
            _set_up_axes(axes, half_width, len(terms), wide=columns < 3)
            if column == 0:
                axes.set_yticks(range(len(terms)), [names[term] for term in terms], c=canvas.INK)
            coefficients_by_row = [
                (terms.index(coefficient.term), coefficient)
                for coefficient in part.coefficients
                if coefficient.term in terms
            ]
            _draw(axes, coefficients_by_row, half_width)
            if columns == 1:
                _print_numbers(axes, coefficients_by_row)
        top += height + canvas.ROW_GAP
    omitted = canvas.first_of(len(shown), len(parts), "parts")
    omitted += canvas.first_of(MAX_TERMS, max(len(_terms(row)) for row in rows), "terms")
    measure = "Hazard ratio (* time ratio)" if mixed else shown[0].measure
    canvas.add_footnote(figure, f"{omitted}{measure} with 95% interval, on a logarithmic scale.")
    return figure


def _terms(parts: Sequence[RatioGroup]) -> list[str]:
    return list(
        dict.fromkeys(coefficient.term for part in parts for coefficient in part.coefficients)
    )


def _half_width(parts: Sequence[RatioGroup]) -> float:
    """Half the width of the axis, in log ratio."""
    ends = [
        abs(value)
        for part in parts
        for coefficient in part.coefficients
        for value in (coefficient.estimate, coefficient.lower, coefficient.upper)
        if value is not None and not coefficient.flag
    ]
    # Among very many intervals, the few widest may run off the scale.
    furthest = np.quantile([0.0, *ends], 0.98 if len(ends) > 100 else 1.0)
    return float(np.clip(furthest, math.log(1.25), _MAX_HALF_WIDTH)) * 1.08


def _set_up_axes(axes: Axes, half_width: float, rows: int, wide: bool) -> None:
    ratios = [ratio for ratio in (1.1, 1.25, 1.5, 2, 3, 5, 10, 20) if math.log(ratio) <= half_width]
    outer = ratios[-1] if wide else min(ratios[-1], 10)
    ticks = [outer]
    if wide:
        ticks.insert(0, min(ratios, key=lambda ratio: abs(math.log(ratio * ratio / outer))))
    ticks = [*(1 / ratio for ratio in reversed(ticks)), 1, *ticks]
    axes.set_xticks(np.log(ticks), [f"{ratio:.{2 if ratio < 1 else 3}g}" for ratio in ticks])
    axes.set(xlim=(-half_width, half_width), ylim=(rows - 0.25, -0.75), yticks=[])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.hlines(range(rows), -half_width, half_width, color=canvas.RULE, linewidth=0.5, zorder=0)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8, zorder=1)


def _draw(
    axes: Axes, coefficients_by_row: list[tuple[int, Coefficient]], half_width: float
) -> None:
    for row, coefficient in coefficients_by_row:
        if coefficient.flag:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
            style = {"size": 7.5, "color": canvas.VERMILION, "style": "italic", "bbox": backing}
            axes.text(0, row, FLAGS[coefficient.flag].word, style, ha="center", va="center")
    values = [(row, c.estimate, c.lower, c.upper) for row, c in coefficients_by_row if not c.flag]
    y, estimate, lower, upper = np.array(values, dtype=float).reshape(-1, 4).T
    edge = 0.96 * half_width
    axes.hlines(y, lower.clip(-edge, edge), upper.clip(-edge, edge), color=canvas.BLUE, lw=1.3)
    for marker, x, present in (
        ("o", estimate, abs(estimate) <= edge),
        ("<", np.full(len(y), -edge), np.fmin(lower, estimate) < -edge),
        (">", np.full(len(y), edge), np.fmax(upper, estimate) > edge),
    ):
        if present.any():
            axes.plot(x[present], y[present], marker, color=canvas.BLUE, markersize=4)


def _print_numbers(axes: Axes, coefficients_by_row: list[tuple[int, Coefficient]]) -> None:
    for row, coefficient in coefficients_by_row:
        estimate, interval = estimate_and_interval(coefficient)
        text = estimate if coefficient.lower is None else f"{estimate} ({interval})"
        axes.text(1.04, row, text, transform=axes.get_yaxis_transform(), va="center", size=8)
