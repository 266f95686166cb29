"""Converts results to data frames, and those to files in which no cell becomes a formula."""

import io
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv
import xlsxwriter

from curelib.base.errors import InputError
from curelib.result.document import Coefficient, Estimates, Table

EXCEL_ROWS = 1_048_576
_FORMULA_START = r"[\t\r\n]|\s*[=+\-@" + "\uff1d\uff0b\uff0d\uff20]"  # full-width forms count too
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_LEADING = ["part", "term", "kind"]
_NUMERIC = ["estimate", "se", "lower", "upper", "p", "missing_information", "infinite_replicates"]


def coefficient_frame(document: Estimates) -> pd.DataFrame:
    """One row for each coefficient, on the scale of the result: ratios are logarithms."""
    columns = [*_LEADING, *(name for name in Coefficient.model_fields if name not in _LEADING)]
    frame = pd.DataFrame(
        [coefficient.to_dict() for coefficient in document.coefficients], columns=columns
    )
    return frame.astype({name: float if name in _NUMERIC else "str" for name in columns})


def table_frame(table: Table) -> pd.DataFrame:
    frame = pd.DataFrame(table.rows, columns=table.columns)
    # A column of nulls, such as `se` before a bootstrap, is still a column of numbers.
    return frame.astype(dict.fromkeys(frame.columns[frame.isna().all()], float))


def to_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8 CSV. Text that a spreadsheet would run gets a leading apostrophe.

    Missing and infinite numbers are empty cells.
    """
    columns = [_csv_column(column) for _, column in frame.items()]
    names = _escape_formulas(pd.Series(frame.columns)).tolist()
    output = io.BytesIO()
    pyarrow.csv.write_csv(pyarrow.table(columns, names=names), output)
    return output.getvalue()


def _csv_column(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = _csv_column(pd.Series(column.cat.categories))
        codes = column.cat.codes.to_numpy()
        return levels.take(pyarrow.array(codes, mask=codes < 0))
    numeric = pd.api.types.is_numeric_dtype(column)
    return pyarrow.array(_finite(column) if numeric else _escape_formulas(column), from_pandas=True)


def _finite(column: pd.Series) -> pd.Series:
    """Blank infinite values, because a spreadsheet has none and reads "-inf" as a formula."""
    return column.replace([np.inf, -np.inf], np.nan) if column.dtype.kind in "fO" else column


def _escape_formulas(column: pd.Series) -> pd.Series:
    text = column.astype("str")
    risky = text.str.match(f"(?:{_FORMULA_START})", na=False)
    if not risky.any():
        return text
    return text.mask(risky & ~text.str.fullmatch(_NUMBER, na=False), "'" + text)


def to_excel(frame: pd.DataFrame) -> bytes:
    """An .xlsx workbook of one sheet. Text is stored as text, unchanged."""
    if len(frame) >= EXCEL_ROWS:
        raise InputError(
            f"The table has {len(frame):,} rows and an Excel sheet holds {EXCEL_ROWS - 1:,}. "
            "Save it as CSV."
        )
    output = io.BytesIO()
    with xlsxwriter.Workbook(output, {"constant_memory": True}) as workbook:
        sheet = workbook.add_worksheet()
        sheet.add_write_handler(str, write_text)
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, max(frame.shape[1] - 1, 0), 18)
        sheet.write_row(0, 0, map(str, frame.columns), workbook.add_format({"bold": True}))
        values = (_finite(column) for _, column in frame.items())
        columns = [np.where(cells.isna(), np.array(None), cells.astype(object)) for cells in values]
        for number, row in enumerate(zip(*columns, strict=True), start=1):
            sheet.write_row(number, 0, row)
    return output.getvalue()


def write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    """Write text as text. XlsxWriter's own `write` would turn some into formulas and links."""
    if text.startswith("<r>"):  # it would be copied into the file as XML; in pieces it is escaped
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text, *style)
