"""A result as plain text: the verdict, the cure fraction, the ratios, the tables and the notes."""

from curelib.report import overview
from curelib.report.labels import Labels
from curelib.report.sections import ResultTables
from curelib.report.text import joined, notes_text, paragraph, table_text, verdict_text
from curelib.result.document import ResultDocument
from curelib.result.editions import warnings_today

TABLE_ROWS = 60


def summary(document: ResultDocument) -> str:
    """The result as text that is safe to print: control characters in names are spelled out."""
    labels = Labels.of(document, terms_as_typed=True)
    blocks = [verdict_text(warnings_today(document))]
    if cure := overview.CureHeadline.of(document, labels):
        blocks.append(f"{paragraph(cure.sentence, '  ', '')}\n{paragraph(cure.meaning, '  ')}")
    blocks.append(
        f"{overview.title(document)}\n{paragraph(overview.facts(document, labels), '  ')}"
    )
    tables = ResultTables.of(document, labels, TABLE_ROWS)
    blocks += map(table_text, tables.ratios)
    if tables.ratios:
        blocks.append(paragraph(overview.reference_sentence(document, labels), "  "))
    blocks += map(table_text, [*tables.cure, *tables.others, *tables.curves])
    return joined([*blocks, notes_text(document.warnings)])
