"""Displayed tables as a Word document or an Excel workbook. Every cell is text."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import docx
import xlsxwriter
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from curelib.report import wording
from curelib.report.export import write_text
from curelib.report.tables import DisplayTable

_NOT_IN_A_SHEET_NAME = re.compile(r"[\[\]:*?/\\']")
_TEXT_WIDTH = 6.5  # inches, between Word's margins


@dataclass(frozen=True)
class TableDocument:
    """Tables, after the paragraphs to read first and before those under `closing` headings."""

    title: str
    opening: Sequence[str]
    tables: Sequence[DisplayTable]
    closing: Mapping[str, Sequence[str]] = field(default_factory=dict)


def _shown(text: str) -> str:
    """Text with real arrows, and without the characters that XML cannot hold."""
    return re.sub("[\ufffe\uffff]", "\ufffd", wording.one_line(text)).replace("->", " \u2192 ")


def _column_widths(table: DisplayTable) -> list[int]:
    """In characters. A heading may wrap, and so counts by its longest word."""
    full = [row for row in table.rows if len(row) == len(table.columns)]
    return [
        2 + min(40, max([*map(len, heading.split()), *(len(_shown(row[at])) for row in full), 4]))
        for at, heading in enumerate(table.columns)
    ]


def to_word(content: TableDocument) -> bytes:
    document = docx.Document()
    document.core_properties.author, document.core_properties.comments = "Curelib", ""
    for section in document.sections:
        section.left_margin = section.right_margin = Inches(1)
    caption = document.styles["Caption"]
    caption.font.size, caption.font.color.rgb = Pt(11), RGBColor(0, 0, 0)
    caption.paragraph_format.keep_with_next, caption.paragraph_format.space_before = True, Pt(18)
    for name, after in (("Table Text", 1), ("Table Note", 6)):
        style = document.styles.add_style(name, caption.type)
        style.font.size, style.paragraph_format.line_spacing = Pt(9), 1
        style.paragraph_format.space_before = style.paragraph_format.space_after = Pt(after)
    document.add_heading(_shown(content.title), 1)
    for text in content.opening:
        document.add_paragraph(_shown(text))
    for number, table in enumerate(content.tables, start=1):
        document.add_paragraph(f"Table {number}. {_shown(table.title)}", "Caption")
        if table.rows:
            _add_word_table(document, table)
        document.add_paragraph(_shown(table.note), "Table Note")
    for heading, paragraphs in content.closing.items():
        document.add_heading(heading, 2)
        for text in paragraphs:
            document.add_paragraph(_shown(text))
    output = io.BytesIO()
    document.save(output)
    return output.getvalue()


def _add_word_table(document: Any, table: DisplayTable) -> None:
    """A table as journals set them: a rule above, under the headings, and below."""
    grid, widths = document.add_table(0, len(table.columns)), _column_widths(table)
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = Inches(_TEXT_WIDTH * width / sum(widths))
    style_id = document.styles["Table Text"].style_id  # looking it up for each cell is slow
    for number, texts in enumerate([table.columns, *table.rows]):
        row = grid.add_row()
        cells, is_heading = row.cells, len(texts) < len(table.columns)
        if is_heading:
            cells = [cells[0].merge(cells[-1])]
        for position, (cell, text) in enumerate(zip(cells, texts, strict=True)):
            [paragraph] = cell.paragraphs
            paragraph._p.style = style_id
            paragraph.add_run(_shown(text)).bold = (number == 0 or is_heading) or None
            if position >= table.labels:
                paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
            if number in (0, len(table.rows)):
                _add_rules(cell, ("top", "bottom") if number == 0 else ("bottom",))
        if number == 0:  # repeat it on each page
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))


def _add_rules(cell: Any, sides: Sequence[str]) -> None:
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
    cell._tc.get_or_add_tcPr().append(borders)


def to_workbook(content: TableDocument) -> bytes:
    """A sheet for the paragraphs, and then one for each table."""
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, {"in_memory": True}) as workbook:
        bold, wrapped = (
            workbook.add_format({"bold": True}),
            workbook.add_format({"text_wrap": True}),
        )
        sheet = workbook.add_worksheet("Summary")
        sheet.set_column(0, 0, 120)
        lines = [(content.title, bold), *((text, wrapped) for text in content.opening)]
        for heading, paragraphs in content.closing.items():
            lines += [("", bold), (heading, bold), *((text, wrapped) for text in paragraphs)]
        for row, (text, style) in enumerate(lines):
            write_text(sheet, row, 0, _shown(text), style)
        for number, table in enumerate(content.tables, start=1):
            name = _NOT_IN_A_SHEET_NAME.sub(" ", f"{number} {_shown(table.title)}")[:31].strip()
            _fill_sheet(workbook, workbook.add_worksheet(name), table)
    return output.getvalue()


def _fill_sheet(workbook: Any, sheet: Any, table: DisplayTable) -> None:
    bold = workbook.add_format({"bold": True})
    write_text(sheet, 0, 0, _shown(table.title), bold)
    for position, (heading, width) in enumerate(
        zip(table.columns, _column_widths(table), strict=True)
    ):
        align = {"align": "left" if position < table.labels else "right"}
        sheet.set_column(position, position, max(width, min(len(heading) + 2, 30)))
        rules = {"bold": True, "top": 1, "bottom": 1}
        write_text(sheet, 1, position, _shown(heading), workbook.add_format(align | rules))
        style = workbook.add_format(align)
        for number, row in enumerate(table.rows, start=2):
            if position < len(row) and row[position]:
                is_heading = len(row) < len(table.columns)
                write_text(
                    sheet, number, position, _shown(row[position]), bold if is_heading else style
                )
    write_text(sheet, len(table.rows) + 3, 0, _shown(table.note))
    sheet.freeze_panes(2, 0)
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
