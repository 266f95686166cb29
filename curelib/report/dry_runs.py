"""A dry run's counts, as display tables or as plain text."""

from curelib.analysis.dry_run import DryRun
from curelib.base.listing import counted
from curelib.report import wording
from curelib.report.inclusion import inclusion_tables
from curelib.report.tables import DisplayTable
from curelib.report.text import joined, table_text


def dry_run_tables(found: DryRun) -> list[DisplayTable]:
    tables = inclusion_tables(found.data_report) if found.data_report else []
    columns = ["Transition", "At risk", "Events", "Parameters", "Events per parameter"]
    rows = [
        [
            wording.one_line(part.name),
            *map(wording.cell, (part.at_risk, part.events, part.parameters)),
            wording.number(part.events_per_parameter, 2),
        ]
        for part in (*found.transitions, *filter(None, [found.cure]))
    ]
    note = "" if found.valid else "These count only the subjects who have no problem."
    return [*tables, DisplayTable("Transitions", columns, rows, note)] if rows else tables


def dry_run_text(found: DryRun) -> str:
    """The tables and the verdict. The caller shows the problems and warnings."""
    verdict = f"Found {counted(len(found.problems), 'problem')}."
    if found.valid:
        verdict = "No problems: the model can be fitted to these data."
    return joined([*map(table_text, dry_run_tables(found)), verdict])
