"""Estimates over time, their intervals, and the tidy tables that hold them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.intervals import Z, interval
from curelib.result.document import Cell, Table

ROBUST_ERRORS = "Unless bootstrapped, se is robust, by the infinitesimal jackknife."


@dataclass(frozen=True)
class CurveTableHeading:
    """What a table of curves is called; `labels` are the columns that tell its curves apart."""

    name: str
    title: str
    note: str
    labels: tuple[str, ...] = ("group", "from", "to")
    errors: str = ""  # ends the note, unless the errors are robust


@dataclass(frozen=True)
class EstimatedCurve:
    """An estimate over time, between 0 and `ceiling` (None for no upper limit).

    NaN marks a value that the data do not give.
    """

    heading: CurveTableHeading
    labels: tuple[Cell, ...]
    times: Floats
    estimate: Floats
    variance: Floats | None = None
    aalen_variance: Floats | None = None
    ceiling: Floats | float | None = 1.0
    signed: bool = False  # it has no bounds after all, and its intervals are symmetric


def curve_tables(curves: Iterable[EstimatedCurve], *, robust: bool = False) -> list[Table]:
    """One table for each heading, whose intervals a bootstrap may replace."""
    return [_table(heading, own, robust) for heading, own in _by_heading(curves).items()]


def curve_values(curves: Iterable[EstimatedCurve]) -> Floats:
    """The `estimate` columns of `curve_tables`, end to end."""
    ordered = [
        curve.estimate for table_curves in _by_heading(curves).values() for curve in table_curves
    ]
    return np.concatenate([np.empty(0), *ordered])


def cells(*columns: Floats) -> list[list[Cell]]:
    """Rows for a table, with null in place of NaN and infinity."""
    numbers = np.column_stack(columns)
    rows: list[list[Cell]] = np.where(np.isfinite(numbers), numbers, np.array(None)).tolist()
    return rows


def _by_heading(curves: Iterable[EstimatedCurve]) -> dict[CurveTableHeading, list[EstimatedCurve]]:
    grouped: dict[CurveTableHeading, list[EstimatedCurve]] = {}
    for curve in curves:
        grouped.setdefault(curve.heading, []).append(curve)
    return grouped


def _table(heading: CurveTableHeading, curves: list[EstimatedCurve], robust: bool) -> Table:
    errors = ROBUST_ERRORS if robust and heading.errors else heading.errors
    columns = [*heading.labels, "time", "estimate", "se", "lower", "upper"]
    if curves[0].aalen_variance is not None:
        columns.append("se_aalen")
    # Validating every cell would take as long as estimating it.
    return Table.model_construct(
        name=heading.name,
        title=heading.title,
        note=f"{heading.note} {errors}" if errors else heading.note,
        columns=columns,
        rows=[[*curve.labels, *numbers] for curve in curves for numbers in _numbers(curve)],
        resampled=True,
    )


def _numbers(curve: EstimatedCurve) -> list[list[Cell]]:
    se = np.full(len(curve.times), np.nan) if curve.variance is None else np.sqrt(curve.variance)
    aalen = [] if curve.aalen_variance is None else [np.sqrt(curve.aalen_variance)]
    # Greenwood's variance takes a hazard's jump to be certain when it empties the risk set.
    interval_se = aalen[0] if aalen and curve.ceiling is None else se
    limits = interval(curve.estimate, interval_se, curve.ceiling)
    if curve.signed:
        limits = curve.estimate - Z * se, curve.estimate + Z * se
    return cells(curve.times, curve.estimate, se, *limits, *aalen)
