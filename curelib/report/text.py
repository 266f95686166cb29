"""Paragraphs and tables laid out as plain text."""

import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from curelib.report import wording
from curelib.report.overview import verdict_sentence
from curelib.report.tables import DisplayTable
from curelib.spec.notices import Notice

LINE_WIDTH = 92
SEVERITY_WORDS = {"serious": "Serious", "caution": "Caution", "note": "Note"}


def joined(blocks: Iterable[str]) -> str:
    return "\n\n".join(filter(None, blocks))


def paragraph(text: str, indent: str = "", first: str | None = None) -> str:
    return textwrap.fill(
        wording.one_line(text),
        LINE_WIDTH,
        initial_indent=indent if first is None else first,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def verdict_text(warnings: Sequence[Notice]) -> str:
    """The verdict, and under it the serious warnings and cautions on which it rests."""
    items = [
        paragraph(f"{SEVERITY_WORDS[each.severity]} ({each.code}): {each.message}", "    ", "  - ")
        for each in warnings
        if each.severity != "note"
    ]
    return "\n".join([verdict_sentence(warnings), *items])


def notes_text(warnings: Sequence[Notice]) -> str:
    """The warnings that are only housekeeping, if there are any."""
    notes = (each for each in warnings if each.severity == "note")
    items = [paragraph(f"{each.code}: {each.message}", "    ", "  - ") for each in notes]
    return "\n".join(["Notes", *items]) if items else ""


def table_text(table: DisplayTable) -> str:
    lines = [table.title]
    if table.rows:
        full = [row for row in (table.columns, *table.rows) if len(row) == len(table.columns)]
        widths = [max(map(cell_len, column)) for column in zip(*full, strict=True)]
        has_headings = len(full) <= len(table.rows)
        indent = "    " if has_headings else "  "
        for row in (table.columns, *table.rows):
            is_heading = len(row) < len(widths)
            lines.append(
                f"  {row[0]}" if is_heading else indent + _aligned(row, widths, table.labels)
            )
    return "\n".join([*lines, paragraph(table.note, "  ")] if table.note else lines)


def _aligned(row: Sequence[str], widths: Sequence[int], labels: int) -> str:
    """Join a row's cells, with names aligned to the left and numbers to the right."""
    cells = []
    for position, (text, width) in enumerate(zip(row, widths, strict=True)):
        padding = " " * (width - cell_len(text))
        cells.append(text + padding if position < labels else padding + text)
    return "   ".join(cells).rstrip()
