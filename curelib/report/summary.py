"""A result as plain text: the cure fraction, the ratios, the tables, then the warnings."""

import textwrap
from collections.abc import Iterable, Sequence

from rich.cells import cell_len

from curelib.notices import Notice
from curelib.report import overview, wording
from curelib.report.grids import Grid, baseline_grids, ratio_grids, table_grid
from curelib.report.inclusion import subjects_sentence
from curelib.result.document import ResultDocument

LINE_WIDTH = 92
TABLE_ROWS = 60


def summary(document: ResultDocument) -> str:
    """Safe to print: control characters in names are spelled out."""
    blocks = []
    if cure := document.cure:
        fraction = wording.percent(cure.fraction.estimate)
        headline = f"Cure fraction: {fraction} ({overview.cure_interval(cure)})"
        blocks.append(f"{headline}\n{paragraph(overview.cure_meaning(document, cure), '  ')}")
    facts = [subjects_sentence(document.data_report), *overview.fit_sentences(document)]
    if document.warnings:
        facts.append(f"See {wording.counted(len(document.warnings), 'warning')} below.")
    blocks.append(f"{overview.title(document)}\n{paragraph(' '.join(facts), '  ')}")
    ratios = ratio_grids(document)
    blocks += map(grid_text, ratios)
    blocks.append(paragraph(overview.reference_sentence(document), "  ") if ratios else "")
    blocks += map(grid_text, baseline_grids(document))
    blocks += (grid_text(table_grid(table, TABLE_ROWS)) for table in document.tables)
    return joined([*blocks, warnings_text(document.warnings)])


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


def warnings_text(warnings: Sequence[Notice]) -> str:
    items = [paragraph(f"{each.code}: {each.message}", "    ", "  - ") for each in warnings]
    return "\n".join(["Warnings", *items]) if items else ""


def grid_text(grid: Grid) -> str:
    lines = [grid.title]
    if grid.rows:
        full = [row for row in (grid.columns, *grid.rows) if len(row) == len(grid.columns)]
        widths = [max(map(cell_len, column)) for column in zip(*full, strict=True)]
        indent = "    " if len(full) <= len(grid.rows) else "  "  # under headings, if there are any
        for row in (grid.columns, *grid.rows):
            is_heading = len(row) < len(widths)
            lines.append(
                f"  {row[0]}" if is_heading else indent + _aligned(row, widths, grid.labels)
            )
    return "\n".join([*lines, paragraph(grid.note, "  ")] if grid.note else lines)


def _aligned(row: Sequence[str], widths: Sequence[int], labels: int) -> str:
    """Names to the left and numbers to the right."""
    cells = []
    for position, (text, width) in enumerate(zip(row, widths, strict=True)):
        padding = " " * (width - cell_len(text))
        cells.append(text + padding if position < labels else padding + text)
    return "   ".join(cells).rstrip()
