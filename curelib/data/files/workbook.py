"""Excel workbooks, through calamine."""

import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from curelib.base.errors import InputError
from curelib.base.limits import Limits
from curelib.base.listing import counted
from curelib.data.cells import trimmed
from curelib.data.files import layout
from curelib.data.files.unpack import ZIP, check_unpacked, read_member
from curelib.data.numbers import shown_mark
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.codes import spell
from curelib.spec.reading import Decimal, ReadSettings

_BYTES_A_CELL = 32  # in calamine's memory, even for an empty one


def read(content: bytes, settings: ReadSettings, limits: Limits) -> Sheet:
    notes = _inspect_archive(content, limits) if content.startswith(ZIP) else []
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
    return layout.tidy(frame, np.arange(header + 2, len(rows) + 1), reading)


def _is_table(sheet: CalamineSheet) -> bool:
    return sheet.height > 1 and sheet.width > 1


def _column(cells: Sequence[Any], decimal: Decimal | None) -> pd.Series:
    """Numbers if all are; else text, with the numbers written as those typed in as text are."""
    if all(cell == "" or isinstance(cell, int | float) for cell in cells):
        return pd.Series([np.nan if cell == "" else cell for cell in cells], dtype=np.float64)

    def written(cell: object) -> str:
        text = spell(cell)
        if not isinstance(cell, float) or "." not in text:
            return text
        # A fourth decimal keeps 1.234 from being taken for a thousand.
        return re.sub(r"\.\d{3}$", r"\g<0>0", text).replace(".", decimal or ".")

    return pd.Series([written(cell) for cell in cells], dtype="str")


def _inspect_archive(content: bytes, limits: Limits) -> list[str]:
    """Hold the workbook to the limits before calamine lays it out, and note what it will hide."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if not any(name.lower().endswith("workbook.xml") for name in names):
            raise InputError("The file is not an .xlsx workbook. Save it as .xlsx or CSV.")
        check_unpacked(sum(member.file_size for member in archive.infolist()), limits)
        parts = {name: read_member(archive, name, limits) for name in names}
    shared = b"".join(part for name, part in parts.items() if "sharedstrings" in name.lower())
    lengths = np.array([len(item) for item in re.split(rb"<(?:\w+:)?si\b", shared)[1:]] or [0])
    errors = 0
    for part in parts.values():
        if b"sheetData" in part:
            _check_extent(part, limits)
            uses = re.findall(rb"""t=["']s["'][^<]*<(?:\w+:)?v>(\d{1,9})""", part)
            positions = np.array(uses, dtype=np.intp).clip(max=len(lengths) - 1)
            check_unpacked(int(lengths[positions].sum()), limits)
            errors += part.count(b' t="e"')
    if errors:
        return [f"Errors such as #VALUE! in {counted(errors, 'cell')} are read as missing."]
    return []


def _check_extent(sheet: bytes, limits: Limits) -> None:
    """One cell in the far corner would make calamine allocate the whole rectangle."""
    start, has_content = rb"""\sr\s*=\s*["']""", rb"""["'](?![^>]{0,100}/>)"""
    letters = set(re.findall(start + rb"([A-Za-z]{1,9})\d+" + has_content, sheet))
    rows = set(re.findall(start + rb"[A-Za-z]*0*(\d{1,18})" + has_content, sheet))
    width, height = max(map(_column_number, letters), default=0), max(map(int, rows), default=0)
    layout.check_size(height - layout.HEAD_ROWS, width, limits)
    check_unpacked(width * height * _BYTES_A_CELL, limits)


def _column_number(letters: bytes) -> int:
    return sum((byte - 64) * 26**place for place, byte in enumerate(reversed(letters.upper())))
