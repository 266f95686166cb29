"""Two patients' predictions side by side, with their difference."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

from curelib.predict.answer import Curves, EstimatedCurves
from curelib.report import wording
from curelib.report.predictions import DURATIONS, QUANTITIES, PredictedCurves, Quantity
from curelib.report.tables import DisplayTable

PATIENTS = ("Patient A", "Patient B")
COLUMNS = (*PATIENTS, "B minus A")
_NOTE = "95% intervals are in brackets. A difference of probabilities is in percentage points."

Show = Callable[[float | None], str]


def side_by_side(scenarios: Sequence[PredictedCurves]) -> list[DisplayTable]:
    """The tables of a prediction with a contrast: as given, with the change, and the difference."""
    tables = [_single_numbers(scenarios), *(_curves(one, scenarios) for one in QUANTITIES)]
    return [replace(table, note=f"{table.note} {_NOTE}".strip()) for table in tables if table.rows]


def _single_numbers(scenarios: Sequence[PredictedCurves]) -> DisplayTable:
    first = scenarios[0]
    quantities: dict[str, tuple[str, Show]] = {
        "cure_probability": ("Probability of cure", wording.percent),
        **{key: (first.labels.time.heading(name), first.length) for key, name in DURATIONS.items()},
    }
    rows = [
        [words, *(_cell(one.curves, attrgetter(key), show) for one in scenarios)]
        for key, (words, show) in quantities.items()
        if any(getattr(one.curves, key) is not None for one in scenarios)
    ]
    note = "" if first.is_reportable else "Not to be relied on: see the warnings."
    return DisplayTable("Cure", ["Quantity", *COLUMNS], rows, note)


def _curves(quantity: Quantity, scenarios: Sequence[PredictedCurves]) -> DisplayTable:
    first, second, _ = scenarios
    show = first.length if quantity.is_duration else wording.percent
    absent = [name for name in first.absent(quantity) if name in second.absent(quantity)]

    def cells(name: str, index: int) -> list[str]:
        return [
            _cell(one.curves, lambda curves: quantity.rows(curves)[name][index], show)
            for one in scenarios
        ]

    rows = [
        ["" if index else first.labels.part(name), *first.time_cells(time), *cells(name, index)]
        for name in quantity.rows(first.curves)
        if name not in absent
        for index, time in enumerate(first.times)
    ]
    columns = [quantity.row_heading, *first.time_headings, *COLUMNS]
    title = quantity.title.format(start=first.labels.time.text(first.landmark))
    title = first.labels.time.heading(title) if quantity.is_duration else title
    return DisplayTable(title, columns, rows, first.note(quantity, absent))


def _cell(curves: EstimatedCurves, pick: Callable[[Curves], float | None], show: Show) -> str:
    estimate, bounds = pick(curves), curves.intervals
    if estimate is None or not bounds or not pick(bounds.se):
        return show(estimate)
    limits = (show(pick(end)) for end in (bounds.lower, bounds.upper))
    return f"{show(estimate)} ({wording.interval(*limits)})"
