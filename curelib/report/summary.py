"""A result as plain text: the cure fraction, the ratios, the tables, then the warnings."""

from collections.abc import Sequence

from curelib.base.listing import counted
from curelib.report import overview, wording
from curelib.report.inclusion import subjects_sentence
from curelib.report.tables import baseline_tables, display_table, ratio_tables
from curelib.report.text import joined, paragraph, table_text
from curelib.result.document import ResultDocument
from curelib.spec.notices import Notice

TABLE_ROWS = 60


def summary(document: ResultDocument) -> str:
    """The result as text that is safe to print: control characters in names are spelled out."""
    blocks = []
    if cure := document.cure:
        fraction = wording.percent(cure.fraction.estimate)
        headline = f"Cure fraction: {fraction} ({overview.cure_interval(cure)})"
        blocks.append(f"{headline}\n{paragraph(overview.cure_meaning(document, cure), '  ')}")
    facts = [subjects_sentence(document.data_report), *overview.fit_sentences(document)]
    if document.warnings:
        facts.append(f"See {counted(len(document.warnings), 'warning')} below.")
    blocks.append(f"{overview.title(document)}\n{paragraph(' '.join(facts), '  ')}")
    ratios = ratio_tables(document)
    blocks += map(table_text, ratios)
    blocks.append(paragraph(overview.reference_sentence(document), "  ") if ratios else "")
    blocks += map(table_text, baseline_tables(document))
    blocks += (table_text(display_table(table, TABLE_ROWS)) for table in document.tables)
    return joined([*blocks, warnings_text(document.warnings)])


def warnings_text(warnings: Sequence[Notice]) -> str:
    items = [paragraph(f"{notice.code}: {notice.message}", "    ", "  - ") for notice in warnings]
    return "\n".join(["Warnings", *items]) if items else ""
