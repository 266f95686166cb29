"""The tables that describe the cohort, as a paper shows them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from curelib.analysis.description.grid import SMALLEST_COUNT
from curelib.report import wording
from curelib.report.labels import Labels
from curelib.report.observed import ObservedCurves
from curelib.report.tables import DisplayTable, records, without_repeats
from curelib.result.document import ResultDocument

EVERYONE = "All"
HIDDEN = "not given"
TOO_FEW = f"<{SMALLEST_COUNT}"

Row = dict[str, Any]


def patients_tables(document: ResultDocument, labels: Labels) -> list[DisplayTable]:
    """The usual first table of a paper, with a column for everyone and one for each group."""
    table = document.table("patients")
    if not table:
        return []
    lines: dict[tuple[Any, Any], dict[Any, str]] = {}
    for row in records(table):
        lines.setdefault((row["characteristic"], row["level"]), {})[row["group"]] = _summary(row)
    groups = list(lines[None, None])
    rows = [
        [*_row_names(name, level, labels), *(cells.get(group, HIDDEN) for group in groups)]
        for (name, level), cells in lines.items()
    ]
    if follow_up := {row["group"]: row for row in records(document.table("follow_up"))}:
        cells = [_follow_up(follow_up.get(group), labels) for group in groups]
        rows.append([labels.time.heading("Follow-up"), "median (IQR)", *cells])
    note = table.note + " Follow-up is by the reverse Kaplan-Meier method." * bool(follow_up)
    columns = ["Characteristic", "Level", *(_group_name(document, labels, each) for each in groups)]
    return [DisplayTable(table.title, columns, without_repeats(rows, 1), note, labels=2)]


def follow_up_sentence(document: ResultDocument, labels: Labels) -> str:
    everyone = (row for row in records(document.table("follow_up")) if row["group"] is None)
    median: Any = next(everyone, {}).get("median")
    if median is None:
        return ""
    length = labels.time.text(median).removeprefix("time ")
    return f"Median follow-up was {length} (reverse Kaplan-Meier)."


def at_risk_tables(document: ResultDocument, labels: Labels) -> list[DisplayTable]:
    table = document.table("at_risk")
    if not table:
        return []
    stored: list[Row] = records(table)
    times = np.unique([row["time"] for row in stored])
    shown = np.intersect1d(times, [0.0, *labels.time.report_times(times[-1])])
    lines: dict[tuple[Any, Any], list[str]] = {}
    for row in stored:
        if row["time"] in shown:
            lines.setdefault((row["group"], row["state"]), []).append(count_text(row["at_risk"]))
    is_grouped, has_states = (len(set(keys)) > 1 for keys in zip(*lines, strict=True))
    has_states = has_states and sum(document.model.graph.has_way_out()) > 1
    rows = [
        [_group_name(document, labels, group)] * is_grouped
        + [labels.name(state) if state else "Any state", *counts]
        for (group, state), counts in lines.items()
        if has_states or state
    ]
    columns = [*["Group"] * is_grouped, "State", *(time_heading(time, labels) for time in shown)]
    rows = without_repeats(rows, 1 + is_grouped)
    return [DisplayTable(table.title, columns, rows, table.note, labels=1 + is_grouped)]


def observed_tables(document: ResultDocument, labels: Labels) -> Iterator[DisplayTable]:
    """Survival, and the incidence of the non-cure states, at round times."""
    observed = ObservedCurves(document, labels)
    for kind in ("survival", "net_survival", "incidence"):
        curves, rows = observed.of_kind(kind), []
        for curve in curves:
            group = _group_name(document, labels, curve.key.get("group"))
            own: list[Row] = curve.rows
            rows += [
                [
                    group,
                    labels.time.number(row["time"]),
                    count_text(row["at_risk"]),
                    wording.percent(row["estimate"]),
                    wording.interval(wording.percent(row["lower"]), wording.percent(row["upper"])),
                ]
                for row in own
                if row["time"] in observed.report_times
            ]
        columns = ["Group", labels.time.heading(), "At risk", "Estimate", "95% interval"]
        first = int(len(curves) == 1)
        shown = [row[first:] for row in without_repeats(rows, 1)]
        if rows:
            title, meaning = observed.title(kind), observed.meaning(kind)
            yield DisplayTable(title, columns[first:], shown, f"{meaning} {observed.note}")


def count_text(at_risk: float | None) -> str:
    return TOO_FEW if at_risk is None else f"{at_risk:,.0f}"


def time_heading(time: float, labels: Labels) -> str:
    return labels.time.text(time).capitalize()


def _group_name(document: ResultDocument, labels: Labels, level: str | None) -> str:
    if level is None:
        return EVERYONE
    return f"{labels.name(document.provenance.options.group or '')}: {wording.one_line(level)}"


def _row_names(name: str | None, level: str | None, labels: Labels) -> list[str]:
    if name is None:
        return ["Subjects", "number"]
    return [labels.name(name), "median (IQR)" if level is None else wording.one_line(level)]


def _summary(row: Row) -> str:
    if row["subjects"] is None:
        return HIDDEN
    if row["characteristic"] is None:
        return f"{row['subjects']:,}"
    if row["level"] is not None:
        return f"{row['subjects']:,} ({wording.percent(row['share'])})"
    median, lower, upper = (row[name] for name in ("median", "lower_quartile", "upper_quartile"))
    return f"{median:.10g}" + ("" if lower is None else f" ({lower:.10g} to {upper:.10g})")


def _follow_up(row: Row | None, labels: Labels) -> str:
    if not row or row["median"] is None:
        return "not reached"
    median, lower, upper = (
        "not reached" if row[name] is None else labels.time.number(row[name])
        for name in ("median", "lower_quartile", "upper_quartile")
    )
    return f"{median} ({lower} to {upper})"
