"""Excel and OpenDocument workbooks, through calamine."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from curelib.base.limits import Limits
from curelib.data.cells import trimmed
from curelib.data.files import layout
from curelib.data.files.workbook_parts import inspect_workbook
from curelib.data.numbers import shown_mark
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import spell
from curelib.spec.reading import Decimal, ReadSettings


def read(content: bytes, settings: ReadSettings, limits: Limits) -> Sheet:
    content, epoch, notes = inspect_workbook(content, limits)
    with CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
        tables = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
            and (sheet.visible == SheetVisibleEnum.Visible or sheet.name == settings.sheet)
            and _is_table(book.get_sheet_by_name(sheet.name))
        ]
        name, choice_notes = layout.choose_table(tables, settings)
        sheet = book.get_sheet_by_name(name)
        layout.check_size(sheet.height - layout.HEAD_ROWS, sheet.width, limits)
        rows = sheet.to_python(skip_empty_area=False)
    head = [[spell(cell) for cell in row] for row in rows[: layout.HEAD_ROWS]]
    header = layout.find_header(head, settings)
    typed_in = [cell for row in rows[header + 1 : 5000] for cell in row if isinstance(cell, str)]
    decimal = settings.decimal or shown_mark([trimmed(pa.array(typed_in, pa.large_string()))])
    columns = list(zip(*rows[header + 1 :], strict=True)) or [()] * len(head[header])
    frame = pd.DataFrame({n: _column(cells, decimal) for n, cells in enumerate(columns)})
    frame.columns = pd.Index(head[header])
    reading = Reading(
        format="excel",
        decimal=decimal,
        header_row=header + 1,
        sheet=name,
        sheets=tables,
        notes=notes + choice_notes,
    )
    return replace(layout.tidy(frame, np.arange(header + 2, len(rows) + 1), reading), epoch=epoch)


def _is_table(sheet: CalamineSheet) -> bool:
    return sheet.height > 1 and sheet.width > 1


def _column(cells: Sequence[Any], decimal: Decimal | None) -> pd.Series:
    """A column of numbers, or else of text in which numbers take the sheet's decimal mark."""
    if all(cell == "" or isinstance(cell, int | float) for cell in cells):
        return pd.Series([np.nan if cell == "" else cell for cell in cells], dtype=np.float64)

    def written(cell: object) -> str:
        text = spell(cell)
        if not isinstance(cell, float) or "." not in text:
            return text
        # A fourth decimal keeps 1.234 from being taken for a thousand.
        return re.sub(r"\.\d{3}$", r"\g<0>0", text).replace(".", decimal or ".")

    return pd.Series([written(cell) for cell in cells], dtype="str")
