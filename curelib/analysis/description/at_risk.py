"""The numbers at risk at round times, and the times after which few remain."""

import math
from collections.abc import Iterator

import numpy as np

from curelib.analysis.description.grid import (
    SMALLEST_COUNT,
    DescribedCohort,
    RiskCounts,
    largest,
    number_at_risk,
    of_group,
)
from curelib.base.arrays import select, starts
from curelib.data.cohort import Stays
from curelib.result.document import Cell, Table

FEW_AT_RISK = 10


def at_risk_table(described: DescribedCohort) -> Table:
    times, rows = described.round_times, []
    for group, state, stays in _risk_sets(described):
        counts = RiskCounts.of(stays, described.cohort.weights, times)
        for time, subjects, weighted in zip(times, counts.subjects, counts.weighted, strict=True):
            row: list[Cell] = [group, state, float(time), float(weighted), int(subjects)]
            rows.append([*row[:3], None, None] if 0 < subjects < SMALLEST_COUNT else row)
    return Table(
        name="at_risk",
        title="Numbers at risk",
        columns=["group", "state", "time", "at_risk", "subjects"],
        rows=rows,
        note="Subjects under observation just before each time. A count from 1 to "
        f"{SMALLEST_COUNT - 1} is not given."
        + " The numbers are weighted."
        * described.is_weighted,
    )


def few_at_risk_table(described: DescribedCohort) -> Table:
    """The times from which figures fade their curves, on the forward and on the reset clock."""
    times = described.curve_times()
    rows: list[list[Cell]] = []
    for group, state, stays in _risk_sets(described):
        enough = number_at_risk(stays, times) >= FEW_AT_RISK
        last_rows = np.roll(starts(stays.subject, stays.arrival), -1)
        longest = largest((stays.exit - stays.arrival)[last_rows], FEW_AT_RISK) if state else None
        rows.append([group, state, float(times[enough].max(initial=0)), _rounded_down(longest)])
    return Table(
        name="few_at_risk",
        title="When few remain at risk",
        columns=["group", "state", "time", "time_in_state"],
        rows=rows,
        note=f"The last round time at which {FEW_AT_RISK} subjects were at risk, counted from the "
        "origin and from entry into the state.",
    )


def _risk_sets(described: DescribedCohort) -> Iterator[tuple[str | None, str | None, Stays]]:
    """For each group: all its stays, and then those in each state that can be left."""
    graph = described.graph
    for group, members in described.groups.items():
        stays = of_group(described.stays, members)
        yield group, None, stays
        for state in np.flatnonzero(graph.has_way_out()):
            yield group, graph.states[state], select(stays, stays.state == state)


def _rounded_down(time: float | None) -> float | None:
    """To two digits, so that it is not a subject's own time."""
    if not time:
        return time
    digits = 1 - math.floor(math.log10(time))
    return round(math.floor(time * 10.0**digits) / 10.0**digits, digits)
