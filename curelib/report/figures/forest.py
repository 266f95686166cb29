"""Forest plots: a panel for each part of the model, all on one logarithmic scale."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from curelib.report.coefficients import FLAGS, RatioGroup, limits_of, with_interval
from curelib.report.figures import canvas
from curelib.report.labels import Labels
from curelib.result.document import Coefficient

MAX_TERMS = 40
_ROW_HEIGHT = 0.19
# A wider interval ends in an arrowhead, or it would squeeze the rest.
_MAX_HALF_WIDTH = math.log(30)
_NUMBERS_WIDTH = 2.0


def forest(parts: Sequence[RatioGroup], labels: Labels) -> Figure:
    """A forest plot. If there is only one part, its numbers are printed beside it."""
    shown = parts[: canvas.MAX_PANELS]
    width = canvas.page_width()
    drawn = (each.term for part in shown for each in part.coefficients[:MAX_TERMS])
    names = {term: _row_name(term, labels, len(shown)) for term in dict.fromkeys(drawn)}
    left = max(map(canvas.text_width, names.values())) * 8 / canvas.FONT_SIZE + 0.25
    columns = canvas.column_count([part.title(labels) for part in shown], width - left)
    has_numbers = columns == 1 and not canvas.is_narrow()
    rows = [shown[start : start + columns] for start in range(0, len(shown), columns)]
    row_terms = [_terms(row)[:MAX_TERMS] for row in rows]
    panel_spacing = (width - left - _NUMBERS_WIDTH * has_numbers) / columns
    heights = [
        _ROW_HEIGHT * (len(terms) + 0.5) * (1.25 if columns == 1 else 1) for terms in row_terms
    ]
    note = _footnote(parts, shown, max(len(_terms(row)) for row in rows))
    total = sum(heights) + canvas.ROW_GAP * len(rows) + 0.08 + canvas.footnote_height(note)
    figure = canvas.Picture(figsize=(width, total))
    half_width, top = _half_width(shown), canvas.TITLE_HEIGHT
    mixed = len({part.measure for part in shown}) > 1
    for row, terms, height in zip(rows, row_terms, heights, strict=True):
        for column, part in enumerate(row):
            axes = canvas.add_panel(
                figure, left + column * panel_spacing, top, panel_spacing - 0.2, height
            )
            canvas.set_title(
                axes, part.title(labels) + "*" * (mixed and part.accelerated), panel_spacing - 0.1
            )
            _set_up_axes(axes, half_width, len(terms), wide=panel_spacing > 2.4)
            if column == 0:
                axes.set_yticks(range(len(terms)), [names[term] for term in terms], c=canvas.INK)
            coefficients_by_row = [
                (terms.index(coefficient.term), coefficient)
                for coefficient in part.coefficients
                if coefficient.term in terms
            ]
            _draw(axes, coefficients_by_row, half_width)
            if has_numbers:
                _print_numbers(axes, coefficients_by_row)
        top += height + canvas.ROW_GAP
    canvas.add_footnote(figure, note)
    return figure


def _row_name(term: str, labels: Labels, panels: int) -> str:
    """A long name does without its reference level, which the caption gives."""
    room = 2.0 if canvas.is_narrow() or panels > 1 else 3.4
    name = labels.term(term)
    is_long = canvas.text_width(name) > room
    return canvas.label(labels.term(term, with_reference=False) if is_long else name, room + 0.3)


def _footnote(parts: Sequence[RatioGroup], shown: Sequence[RatioGroup], terms: int) -> str:
    omitted = canvas.first_of(len(shown), len(parts), "parts")
    omitted += canvas.first_of(MAX_TERMS, terms, "terms")
    mixed = len({part.measure for part in shown}) > 1
    measure = "Hazard ratio (* time ratio)" if mixed else shown[0].measure
    return f"{omitted}{measure} with 95% interval, on a logarithmic scale."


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
        for value in (coefficient.estimate, *limits_of(coefficient))
        if value is not None and math.isfinite(value) and not coefficient.flag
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
    values = [(row, c.estimate, *limits_of(c)) for row, c in coefficients_by_row if not c.flag]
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
        text = with_interval(coefficient)
        axes.text(1.04, row, text, transform=axes.get_yaxis_transform(), va="center", size=8)
