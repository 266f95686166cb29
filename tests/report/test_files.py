"""Tables for Word and Excel, figures with captions, and predictions as files."""

import math
import re

import docx
import openpyxl
import pandas as pd
import pytest
from PIL import Image

import curelib
from tests.report.fits import FORMULA_LEVEL, result


def word_rows(path):
    tables = docx.Document(path).tables
    return [[cell.text for cell in row.cells] for table in tables for row in table.rows]


def sheet_rows(path):
    sheets = openpyxl.load_workbook(path)
    assert all(cell.data_type != "f" for sheet in sheets for row in sheet for cell in row)
    return [[value or "" for value in row] for sheet in sheets for row in sheet.values]


READERS = {"docx": word_rows, "xlsx": sheet_rows}


@pytest.mark.parametrize("ending", READERS)
def test_the_tables_are_written_as_displayed(ending, tmp_path):
    result("odd_names").export(path := tmp_path / f"tables.{ending}")
    rows = READERS[ending](path)
    term = f"=arm[{FORMULA_LEVEL}]"
    odds = next(each for each in result("odd_names").document.coefficients if each.term == term)
    ratio, lower, upper = (
        f"{math.exp(log):.2f}" for log in (odds.estimate, odds.lower, odds.upper)
    )
    first = next(row for row in rows if row[0] == f"=arm: {FORMULA_LEVEL} vs _low")
    assert (first[1], first[2].rstrip("*")) == (ratio, f"{lower} to {upper}")
    assert ["Subjects", "number", "200"] in rows


def test_a_png_has_300_dots_to_the_inch_and_room_for_its_caption(tmp_path):
    result("cure").export(tmp_path / "with.png", figure="survival")
    result("cure").export(tmp_path / "bare.png", figure="survival", caption=False)
    with Image.open(tmp_path / "with.png") as captioned, Image.open(tmp_path / "bare.png") as bare:
        assert captioned.info["dpi"] == pytest.approx((300, 300), abs=0.1)
        assert captioned.width == bare.width == 2400
        below = captioned.convert("L").crop((0, bare.height, 2400, captioned.height))
        assert below.getextrema()[0] < 100  # there is ink


def test_a_caption_holds_the_title_and_what_the_figure_shows(tmp_path):
    result("cure").export(tmp_path / "f.svg", figure="survival", caption=True)
    text = (tmp_path / "f.svg").read_text(encoding="utf-8")
    assert "Overall survival" in text
    assert "The Kaplan-Meier estimate" in text


def test_a_pdf_has_a_page_for_each_figure(tmp_path):
    result("km_weighted").export(tmp_path / "figures.pdf")
    content = (tmp_path / "figures.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", content)) == 3
    assert b"/Type3" not in content


def test_a_prediction_is_written_in_full_and_as_displayed(tmp_path):
    answer = result("cure").predict(covariates={"x1": 0, "x2": 0}, times=[10], contrast={"x1": 1})
    for ending in ("csv", *READERS):
        result("cure").export(tmp_path / f"prediction.{ending}", prediction=answer)
    frame = pd.read_csv(tmp_path / "prediction.csv").set_index(["scenario", "quantity", "state"])
    row, change = frame.loc["difference", "occupancy", "Death"], answer.contrast.difference
    numbers = [each.occupancy["Death"][0] for each in (change, change.intervals.lower)]
    assert row[["estimate", "lower"]].tolist() == pytest.approx(numbers, rel=1e-12)
    assert row["verdict"] == "clear"
    for ending, read in READERS.items():
        rows = [row[:3] for row in read(tmp_path / f"prediction.{ending}")]
        assert ["Death", "10", f"{answer.occupancy['Death'][0]:.1%}"] in rows


def test_a_comparison_is_written_side_by_side(tmp_path):
    curelib.compare(result("cure"), result("no_cure"), export=tmp_path / "fits.docx")
    assert ["Subjects", "300", "293"] in word_rows(tmp_path / "fits.docx")


def test_an_ending_that_cannot_hold_the_content_is_refused(tmp_path):
    with pytest.raises(curelib.InputError, match=r"use \.svg, \.png or \.pdf"):
        result("cure").export(tmp_path / "figure.docx", figure="survival")
    assert not list(tmp_path.iterdir())
