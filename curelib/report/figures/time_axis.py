"""The time axis: round ticks in the unit shown, a stretched early period, and numbers at risk."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Transform, offset_copy

from curelib.base.arrays import Floats
from curelib.data.time_scale import TimeScale
from curelib.report.cohort_tables import count_text
from curelib.report.figures import canvas

STEEP = 0.03  # a curve that does half its moving within this share of the axis looks vertical
STRETCH_NOTE = "Where its ticks are uneven, the time axis is stretched to show the early period. "
_LABEL_WIDTH = 0.36  # inches
_RISK_ROW, _RISK_TOP = 0.15, 0.47


def early_time(curves: Iterable[tuple[Floats, Floats]]) -> float | None:
    """If some curve would look vertical, the time by which it has done half its moving."""
    known = [(times[np.isfinite(values)], values[np.isfinite(values)]) for times, values in curves]
    known = [(times, values) for times, values in known if len(times) > 1]
    end = max((times[-1] for times, _ in known), default=0.0)
    halfway = [math.inf]
    for times, values in known:
        moved = np.abs(np.diff(values)).cumsum()
        if times[0] == 0 and moved[-1] > 0.05:
            halfway.append(times[1 + np.searchsorted(moved, moved[-1] / 2)])
    return max(min(halfway), 1e-4 * end) if min(halfway) < STEEP * end else None


def set_time_axis(
    axes: Axes,
    scale: TimeScale,
    span: tuple[float, float],
    width: float,
    early: float | None = None,
    ticks: Floats | None = None,
) -> Floats:
    """Set up an axis `width` inches long, and return the ticks that it has room for.

    With `early`, the axis is even in log(1 + time / early). Arguments are in the data's unit, and
    the axes' own coordinates in the unit that is shown.
    """
    start, end = span
    if not end > start:
        return np.empty(0)
    most = canvas.tick_count(width)
    if early:
        unit = early / scale.factor
        maps = (lambda x: np.log1p(np.maximum(x, 0) / unit), lambda x: unit * np.expm1(x))
        axes.set_xscale("function", functions=maps)
        ticks = _stretched_ticks(scale, early, end, width, [] if ticks is None else ticks)
    elif ticks is None:
        ticks = scale.ticks(end, min(round(most * end / (end - start)), 10_000))
    elif len(ticks) > most + 1:
        ticks = ticks[::2]
    ticks = ticks[(start <= ticks) & (ticks <= end)]
    axes.set_xticks(scale.to_shown(ticks), [scale.number(tick) for tick in ticks])
    axes.set_xlim(start / scale.factor, end / scale.factor)
    return ticks


def _stretched_ticks(
    scale: TimeScale, early: float, end: float, width: float, preferred: Iterable[float]
) -> Floats:
    """As many round times as have room for their labels, the roundest first."""
    lowest, highest = np.log10(scale.to_shown(np.array([early / 10, end])))
    powers = 10.0 ** np.arange(math.floor(highest), lowest, -1)
    rounded = scale.from_shown(np.outer([1, 5, 2, 3], powers).ravel())
    kept = {0.0: 0.0}
    for time in (*preferred, *rounded):
        place = width * math.log1p(time / early) / math.log1p(end / early)
        if time <= end and all(abs(place - other) >= _LABEL_WIDTH for other in kept.values()):
            kept[time] = place
    return np.sort(list(kept))


@dataclass(frozen=True)
class NumbersAtRisk:
    """Rows of counts under a time axis: for each curve's name, the count at each time."""

    ticks: Floats
    counts: Mapping[str, Mapping[float, float | None]]

    @property
    def height(self) -> float:
        return _RISK_TOP - 0.22 + _RISK_ROW * (len(self.counts) + 1)

    def draw(
        self,
        axes: Axes,
        scale: TimeScale,
        ticks: Floats,
        colours: Sequence[str],
        names: Sequence[str],
    ) -> None:
        """Each row has its curve's colour, and the order of the legend."""
        figure = axes.get_figure(root=True)

        def row(number: int, transform: Transform) -> dict[str, Any]:
            moved = offset_copy(transform, figure, 0, -_RISK_TOP - _RISK_ROW * number)
            return {"transform": moved, "size": 8, "va": "center"}

        axes.text(0, 0, "Number at risk", row(0, axes.transAxes), color=canvas.MUTED)
        for number, (name, colour) in enumerate(zip(names, colours, strict=True), start=1):
            counts, style = self.counts.get(name, {}), row(number, axes.get_xaxis_transform())
            for time in (tick for tick in ticks if tick in counts):
                text = _abbreviated(counts[time])
                axes.text(time / scale.factor, 0, text, style, color=colour, ha="center")


def _abbreviated(count: float | None) -> str:
    return (
        f"{count / 1000:,.0f}k" if count and count >= 10_000 else count_text(count).replace(",", "")
    )
