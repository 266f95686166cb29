"""What was observed of the cohort, beside what the fit implies: survival, incidence, occupancy."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from curelib.report.figures.curves import PlottedCurve, banded, net_survival_top
from curelib.report.figures.time_axis import NumbersAtRisk
from curelib.report.observed import ObservedCurves
from curelib.report.series import Series

OBSERVED, FITTED = "Observed", "Fitted"
_INCIDENCES = {"incidence": "With deaths competing", "net_incidence": "With deaths censored"}


def survival(observed: ObservedCurves) -> Figure:
    series = _by_group(observed.of_kind("survival"))
    curves = [curve for each in series for curve in _curves(each, "", observed)]
    return _with_numbers_at_risk(curves, series, "Probability", observed, top=1.0)


def net_survival(observed: ObservedCurves) -> Figure:
    """The fit over Pohar Perme's curve. It levels off at the cured, if they have no excess."""
    series, document = _by_group(observed.of_kind("net_survival")), observed.document
    curves = [curve for each in series for curve in _curves(each, "", observed)]
    graph, ends = document.model.graph, series[0]["time"][[0, -1]]
    open_to_cured = [t for t in graph.population_transitions if t.source in graph.cured_states]
    levels_off = len(open_to_cured) == len(graph.population_only_when_cured) and not ends[0]
    if document.cure and levels_off and len(series) == 1:
        share = np.full(2, document.cure.fraction.estimate, float)
        curves.append(PlottedCurve("", "Fitted cure fraction", ends, share, role="level"))
    return _with_numbers_at_risk(curves, series, "Net survival", observed, net_survival_top(curves))


def plateau(observed: ObservedCurves) -> Figure:
    """The incidence of the non-cure states. With deaths censored, it levels off at the uncured."""
    curves = [
        curve
        for kind, panel in _INCIDENCES.items()
        for each in _by_group(observed.of_kind(kind))
        for curve in _curves(each, panel, observed)
    ]
    series, cure = _by_group(observed.of_kind("incidence")), observed.document.cure
    if cure and cure.fraction.estimate is not None and len(series) == 1:
        ends, share = series[0]["time"][[0, -1]], np.full(2, 1 - cure.fraction.estimate)
        panel = _INCIDENCES["net_incidence"]
        curves.append(PlottedCurve(panel, "Fitted share not cured", ends, share, role="level"))
    tops = [curve.values if curve.upper is None else curve.upper for curve in curves]
    top = float(np.nanmax(np.concatenate(tops), initial=0.0))
    return _with_numbers_at_risk(curves, series, "Cumulative incidence", observed, top)


def prevalence(observed: ObservedCurves) -> Figure:
    curves = [
        curve
        for each in observed.of_kind("occupancy")
        for curve in _curves(each, observed.labels.name(each.key["state"]), observed)
    ]
    return banded(curves, "Share in the state", observed.labels.time, probabilities=True)


def checked_prevalence(states: Sequence[Series], observed: ObservedCurves) -> Figure:
    """From the table of the check `prevalence`, for a result without observed curves of its own."""
    curves = []
    for each in states:
        panel, times = observed.labels.name(each.subject), each["time"]
        curves.append(PlottedCurve(panel, OBSERVED, times, each["observed"]))
        curves.append(PlottedCurve(panel, FITTED, times, each["expected"], role="fitted"))
    scale = observed.labels.time
    return banded(curves, "Share in the state", scale, probabilities=True, stretch=False)


def _by_group(series: list[Series]) -> list[Series]:
    """The groups' curves if there are groups, and otherwise the whole cohort's."""
    return series[1:] or series


def _name(series: Series) -> str:
    return series.group or OBSERVED


def _curves(series: Series, panel: str, observed: ObservedCurves) -> Iterator[PlottedCurve]:
    times, fitted = series["time"], series["fitted"]
    few_after = observed.few_after_in(series)
    band = series["lower"], series["upper"]
    yield PlottedCurve(panel, _name(series), times, series["estimate"], *band, few_after=few_after)
    if (known := np.isfinite(fitted)).sum() > 1:
        yield PlottedCurve(panel, FITTED, times[known], fitted[known], role="fitted")


def _with_numbers_at_risk(
    curves: list[PlottedCurve],
    series: list[Series],
    axis: str,
    observed: ObservedCurves,
    top: float,
) -> Figure:
    """These keep an even time axis, on which a plateau has its true length."""
    counts = {_name(each): dict(zip(each["time"], each["at_risk"], strict=True)) for each in series}
    at_risk, scale = NumbersAtRisk(observed.ticks, counts), observed.labels.time
    return banded(curves, axis, scale, probabilities=True, at_risk=at_risk, stretch=False, top=top)
