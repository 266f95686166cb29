"""The figures of tables that hold an estimate over time, such as those of Aalen-Johansen."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from curelib.report.figures import curves
from curelib.report.figures.time_axis import NumbersAtRisk
from curelib.report.observed import ObservedCurves
from curelib.report.series import Series, series_of
from curelib.report.tables import DURATION_TABLES, PROBABILITY_TABLES
from curelib.result.document import Table

# A table is drawn if it is named here, with the label of its vertical axis.
AXIS_LABELS = {
    "occupancy": "Probability of being in the state",
    "cumulative_incidence": "Probability",
    "transition_probabilities": "Probability",
    "cumulative_hazard": "Cumulative hazard",
    "length_of_stay": "Expected time in the state",
    "net_survival": "Net survival",
    "net_survival_by_age": "Net survival",
    "crude_death": "Probability of death",
}
_AGAINST_A_LIFE_TABLE = {"net_survival", "net_survival_by_age", "crude_death"}
_MOST_RISK_ROWS = 6


def figure_of(table: Table, observed: ObservedCurves) -> Callable[[], Figure] | None:
    """What draws the table, if it has curves with a value at two or more times."""
    if table.name not in AXIS_LABELS:
        return None
    series = [each for each in series_of(table) if np.isfinite(each["estimate"]).sum() > 1]
    found, labels = [_plotted(table, each, observed) for each in series], observed.labels
    if not found:
        return None
    if table.name == "occupancy":
        return partial(
            curves.stacked, found, list(map(labels.name, observed.absorbing)), labels.time
        )
    axis, is_net = AXIS_LABELS[table.name], table.name.startswith("net_survival")
    shows_risk = table.name in ("cumulative_incidence", "net_survival")
    return partial(
        curves.banded,
        found,
        labels.time.heading(axis) if table.name in DURATION_TABLES else axis,
        labels.time,
        probabilities=table.name in PROBABILITY_TABLES,
        at_risk=_at_risk(series, observed, any_state=is_net) if shows_risk else None,
        stretch=not is_net,
        top=curves.net_survival_top(found) if is_net else None,
    )


def _plotted(table: Table, series: Series, observed: ObservedCurves) -> curves.PlottedCurve:
    document, labels = observed.document, observed.labels
    # Between times that the analyst chose, the steps are not known.
    has_steps = document.provenance.options.times is None and table.name not in DURATION_TABLES
    # The population's hazard moves a curve between deaths too.
    is_smooth = document.declaration.smooth_curves or table.name in _AGAINST_A_LIFE_TABLE
    step: Literal["post"] | None = "post" if has_steps and not is_smooth else None
    panel, name = labels.part(series.subject), series.group
    if table.name == "crude_death":
        move = "->".join(series.key[end] for end in ("from", "to") if end in series.key)
        panel = f"{labels.part(move)}, {series.key['cause']}" if move else panel.capitalize()
    if table.name == "occupancy":
        panel, name = name, panel
    unit = labels.time.factor if table.name in DURATION_TABLES else 1.0
    values, lower, upper = (series[column] / unit for column in ("estimate", "lower", "upper"))
    needs_source = table.name in ("cumulative_hazard", "cumulative_incidence")
    source = series.key.get("from") if needs_source else None
    few_after = observed.few_after(series.group or None, source)
    return curves.PlottedCurve(panel, name, series["time"], values, lower, upper, step, few_after)


def _at_risk(
    series: list[Series], observed: ObservedCurves, *, any_state: bool
) -> NumbersAtRisk | None:
    """Those in the initial state, or in any, in each group."""
    state = None if any_state else observed.document.model.states[0]
    counts = {each.group: observed.at_risk(each.group or None, state) for each in series}
    is_known = all(counts.values()) and len(counts) <= _MOST_RISK_ROWS
    return NumbersAtRisk(observed.ticks, counts) if is_known else None
