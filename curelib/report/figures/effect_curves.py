"""A ratio drawn against a covariate, for splines and polynomials."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator

from curelib.inference.effect_curves import EffectCurve
from curelib.report.figures import canvas
from curelib.report.labels import Labels
from curelib.result.document import CURE_PART

_WIDEST = math.log(50)  # a band that passes this ratio would flatten the curve
_NARROWEST = math.log(1.3)
_TICK_SETS = ((1.1, 1.25, 1.5, 2), (1.5, 2, 3, 5), (2, 5, 10), (3, 10, 30), (10, 100, 1000))


def effect_curves_figure(curves: Sequence[EffectCurve], labels: Labels) -> Figure:
    """A panel for each part and covariate, with a line for each setting."""
    by_panel: dict[tuple[str, str], list[EffectCurve]] = {}
    for curve in curves:
        by_panel.setdefault((curve.part, curve.variable), []).append(curve)
    variables = list(dict.fromkeys(labels.name(variable) for _, variable in by_panel))
    titles = [
        _title(own[0], labels, names_variable=len(variables) > 1) for own in by_panel.values()
    ]
    settings = list(dict.fromkeys(curve.setting for curve in curves))
    styles = {setting: canvas.line_style(number) for number, setting in enumerate(settings)}
    keys = [
        (Line2D([], [], **style), labels.formula(setting) or "Otherwise")
        for setting, style in styles.items()
    ]
    panels = canvas.Panels(
        titles,
        canvas.label(variables[0]) if len(variables) == 1 else "Value of the covariate",
        "Hazard ratio" if {one.kind for one in curves} == {"log_hazard_ratio"} else "Ratio",
        keys if len(keys) > 1 else (),
        note="Bands are pointwise 95% intervals. Ratios are on a logarithmic scale.",
    )
    for axes, own in zip(panels.axes, by_panel.values(), strict=False):
        for curve in own:
            style = styles[curve.setting]
            axes.plot(curve.values, curve.estimate, **style)
            band = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
            axes.fill_between(curve.values, curve.lower, curve.upper, **band)
        _set_ratio_axis(axes, own)
    return panels.figure


def _title(curve: EffectCurve, labels: Labels, *, names_variable: bool) -> str:
    title = "Odds of cure" if curve.part == CURE_PART else labels.part(curve.part)
    title += " (time ratio)" * (curve.kind == "log_time_ratio")
    return f"{labels.name(curve.variable)}: {title}" if names_variable else title


def _set_ratio_axis(axes: Axes, curves: Sequence[EffectCurve]) -> None:
    """The axis is in log ratios. It holds every estimate, and as much of the bands as is useful."""
    bands = np.concatenate([end for one in curves for end in (one.lower, one.upper)])
    held = [*(one.estimate for one in curves), np.nan_to_num(bands).clip(-_WIDEST, _WIDEST)]
    reach = np.concatenate([*held, [-_NARROWEST, _NARROWEST]])
    low, high = 1.05 * reach.min(), 1.05 * reach.max()
    fitting = (each for each in _TICK_SETS if math.log(each[-1]) >= 0.8 * max(high, -low))
    ratios = next(fitting, _TICK_SETS[-1])
    ticks = np.log([*(1 / ratio for ratio in reversed(ratios)), 1, *ratios])
    axes.yaxis.set_major_locator(FixedLocator(ticks.tolist()))
    axes.yaxis.set_major_formatter(lambda log, _: f"{math.exp(log):.{4 if log > 0 else 2}g}")
    axes.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=1)
    axes.set(xlim=(curves[0].values[0], curves[0].values[-1]), ylim=(low, high))
