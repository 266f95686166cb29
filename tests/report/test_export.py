import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from curelib.base.errors import InputError
from curelib.report.export import EXCEL_ROWS, coefficient_frame, table_frame, to_csv, to_excel
from curelib.result.document import Table
from tests.report.fits import document

RISKY = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\t=1", "  =1", "\uff1d1"]
HARMLESS = [
    "007",
    "-5",
    "a=b",
    'say "no", twice',
    "é漢",
    "{=A1}",
    "<r>a&b</r>",
    "https://a.example",
]


def csv_rows(frame):
    return list(csv.reader(io.StringIO(to_csv(frame).decode(), newline="")))


def excel_rows(frame):
    return list(openpyxl.load_workbook(io.BytesIO(to_excel(frame))).active.iter_rows())


@pytest.mark.parametrize("dtype", ["str", object, "category"])
def test_csv_defuses_formulas_in_cells_and_headers_and_nothing_else(dtype):
    frame = pd.DataFrame({"=name": pd.Series([*RISKY, *HARMLESS, None], dtype=dtype), "n": -1})
    header, *rows = csv_rows(frame)
    assert header == ["'=name", "n"]
    assert [row[0] for row in rows] == [*("'" + text for text in RISKY), *HARMLESS, ""]


def test_csv_numbers_come_back_exactly():
    frame = pd.DataFrame({"x": [-1 / 3, 1e-300, np.nan], "n": [-1, 0, 2**60], "b": [True] * 3})
    back = pd.read_csv(io.BytesIO(to_csv(frame)), engine="pyarrow")
    pd.testing.assert_frame_equal(back, frame, check_exact=True)


@pytest.mark.parametrize("dtype", ["str", object, "category"])
def test_excel_stores_any_text_unchanged_as_text(dtype):
    texts = [*RISKY, *HARMLESS]
    cells = [row[0] for row in excel_rows(pd.DataFrame({"=name": pd.Series(texts, dtype=dtype)}))]
    assert [cell.value for cell in cells] == ["=name", *texts]
    assert {cell.data_type for cell in cells} == {"s"}
    assert not any(cell.hyperlink for cell in cells)


def test_numbers_stay_numbers_beside_text_and_infinities_are_empty():
    frame = pd.DataFrame({"x": [-0.25, -np.inf], "mixed": [-3, "=a"], "b": [True, False]})
    values = [[cell.value for cell in row] for row in excel_rows(frame)[1:]]
    assert values == [[-0.25, -3, True], [None, "=a", False]]
    assert csv_rows(frame)[1:] == [["-0.25", "-3", "true"], ["", "'=a", "false"]]


def test_a_table_too_long_for_excel_is_refused_not_cut():
    with pytest.raises(InputError, match="Save it as CSV"):
        to_excel(pd.DataFrame({"x": np.zeros(EXCEL_ROWS)}))


def test_the_coefficient_frame_has_the_documents_values():
    fit = document("flagged")
    frame = coefficient_frame(fit)
    assert list(frame.columns[:4]) == ["part", "term", "kind", "estimate"]
    assert frame["estimate"].dropna().tolist() == [c.estimate for c in fit.coefficients[:3]]
    assert frame["flag"].dropna().tolist() == ["infinite", "no_events"]


def test_a_fit_without_coefficients_exports_just_the_header():
    frame = coefficient_frame(document("km_weighted"))
    assert csv_rows(frame) == [list(frame.columns)]
    assert len(excel_rows(frame)) == 1


def test_a_column_of_nulls_is_numeric():
    table = Table(name="t", title="T", columns=["state", "se"], rows=[["A", None]])
    assert table_frame(table)["se"].dtype == float
