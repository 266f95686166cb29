import gzip
import io
import shutil
import subprocess
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata

from curelib.base.errors import InputError
from curelib.base.limits import Limits
from curelib.data.read import read_table
from tests.data.builders import HEADER, codes, load, model, refusal, stays_of, table

EVENTS = {"Dead": {"time": "last", "status": "dead"}}
DATED = {"format": "wide", "id": "id", "origin": "start", "events": EVENTS}
FRAME = pd.DataFrame(
    {
        "id": ["007", "008", "009"],
        "start": [date(2020, 1, 31)] * 3,
        "last": [date(2020, 3, 1), date(2020, 2, 1), date(2021, 1, 31)],
        "dead": [1.0, 0.0, 1.0],
        "stage": [2.0, 1.0, 2.0],
        "age": [61.125, 55.0, np.nan],
    }
)
STAGES = {1: "early", 2: "advanced"}
WRITERS = {
    "excel": lambda frame, path: frame.to_excel(path, index=False, engine="xlsxwriter"),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "stata": pyreadstat.write_dta,
    "spss": pyreadstat.write_sav,
    "sas": pyreadstat.write_xport,
    "r": lambda frame, path: rdata.write_rds(
        path,
        frame.astype({"start": str, "last": str}).astype(dict.fromkeys(frame.columns[:3], object)),
    ),
}


def dated(formula="age", **settings):
    return model(DATED, "Well>Dead", {"formula": formula}, missing_covariates="impute", **settings)


def assert_is_the_frame(cohort):
    assert stays_of(cohort, dated()) == [
        ("007", "Well", "Dead", 0, 30),
        ("008", "Well", None, 0, 1),
        ("009", "Well", "Dead", 0, 366),
    ]
    np.testing.assert_array_equal(cohort.covariates.age, FRAME.age)


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    path = tmp_path / "registry.xlsx"  # the name says nothing of the format
    WRITERS[request.param](FRAME, str(path))
    return request.param, path.read_bytes()


def test_each_format_reads_alike(saved):
    kind, content = saved
    cohort = load(content, dated())
    assert cohort.report.reading.format == kind
    assert_is_the_frame(cohort)


def test_a_file_cut_short_gets_a_message(saved):
    content = saved[1]
    with pytest.raises(InputError, match="cut short"):
        read_table(content[: len(content) // 3])


@pytest.mark.parametrize("limits", [Limits(rows=2), Limits(columns=5), Limits(unpacked_bytes=50)])
def test_limits_hold_in_each_format(saved, limits):
    with pytest.raises(InputError, match="limit"):
        read_table(saved[1], limits=limits)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_name_levels_and_statuses(write, tmp_path):
    labels = {"stage": STAGES, "dead": {1: "no", 2: "yes"}, "age": {99: "unknown"}}
    frame = FRAME.assign(dead=FRAME.dead + 1).fillna(99)
    write(frame, tmp_path / "file", variable_value_labels=labels)
    assert codes(load(tmp_path / "file", dated())) == ["labelled_numbers"]
    document = dated("age + stage", missing_values=["unknown"], reference={"stage": 1})
    cohort = load(tmp_path / "file", document)
    assert_is_the_frame(cohort)
    assert list(cohort.covariates.stage.cat.categories) == ["early", "advanced"]


def test_a_label_that_contradicts_its_code_is_never_ignored_silently(tmp_path):
    def labelled(labels):
        pyreadstat.write_dta(FRAME, tmp_path / "file", variable_value_labels={"dead": labels})
        return load(tmp_path / "file", dated())

    assert labelled({0: "died", 1: "censored"}).report.events[0].used == 1
    assert codes(labelled({0: "Dead", 1: "Alive"})) == ["status_may_be_inverted"]
    assert codes(labelled({0: "Alive", 1: "Dead"})) == []


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_data_frames_as_r_itself_saves_them(tmp_path):
    script = """
    registry <- data.frame(id = c("007", "008", "009"), start = as.Date("2020-01-31"),
      last = as.POSIXct(c("2020-03-01", "2020-02-01", "2021-01-31"), tz = "Asia/Tokyo"),
      dead = c(TRUE, FALSE, TRUE), age = c(61.125, 55, NA), n = 1:3, k = c(1L, NA, 2L),
      site = factor(c("b", NA, "a")), note = c("x", NA, "y"))
    registry$stage <- structure(c(2, 1, 2), labels = c(early = 1, advanced = 2),
      class = c("haven_labelled", "vctrs_vctr", "double"))
    class(registry) <- c("tbl_df", "tbl", "data.frame")
    saveRDS(registry, "one.rds"); other <- data.frame(x = 1:2); number <- 3
    save(number, other, registry, file = "several.RData", compress = "xz")
    """
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    for name, settings in (("one.rds", {}), ("several.RData", {"sheet": "registry"})):
        cohort = load(
            tmp_path / name, dated(**settings), extra_columns=["stage", "site", "k", "note"]
        )
        assert_is_the_frame(cohort)
        assert cohort.covariates.stage.tolist() == ["advanced", "early", "advanced"]
        assert cohort.covariates[["site", "k", "note"]].isna().sum(axis=1).tolist() == [0, 3, 0]


def test_a_sheet_as_people_lay_it_out():
    header = [None, *HEADER.upper().split(",")]
    rows = [[None, 1, 1.234, "yes", "2,5", 1], [], [None, 2, "NA", "no", 3.125, 0]]
    content = workbook(Notes=[["Read me"], ["first"]], Data=[["Registry"], [], header, *rows])
    cohort = load(content)
    assert cohort.stays.exit.tolist() == [1.234, 2.5, 3.125]
    assert (cohort.report.reading.sheet, cohort.report.reading.header_row) == ("Data", 3)


def test_one_of_several_sheets_is_not_chosen_silently():
    header = HEADER.split(",")
    content = workbook(Old=[header, [1, 4, 1, 6, 1]], New=[header, [1, 4, 1, 9, 1]])
    assert codes(load(content)) == ["file_reading"]
    chosen = load(content, model(sheet="new"))
    assert (chosen.stays.exit[-1], chosen.warnings) == (9, ())
    assert "Choose one of 'Old', 'New'" in refusal(content, model(sheet="Newer"))


def test_empty_lines_count_as_rows_before_they_are_parsed():
    assert "cells" in refusal(table(",".join(f"x{n}" for n in range(2000))) + b"\n" * 10**6 + b"1")


@pytest.mark.parametrize("corner", ["XFD1048576", "DA1048576"])
def test_a_cell_in_the_far_corner_is_refused_before_the_sheet_is_laid_out(corner):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active[corner] = "id", 1
    book.save(content)
    assert "limit" in refusal(content.getvalue())


@pytest.mark.parametrize("kind", ["excel", "parquet"])
def test_a_repeated_text_counts_each_time_it_is_used(kind, tmp_path):
    WRITERS[kind](pd.DataFrame({"id": range(200), "note": "x" * 30_000}), tmp_path / "file.xlsx")
    assert "unpacks" in refusal(tmp_path / "file.xlsx", limits=Limits(unpacked_bytes=10**6))


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        (Limits(bytes=20), "20 bytes"),
        (Limits(unpacked_bytes=40), "unpacks"),
        (Limits(rows=2), "2 rows"),
        (Limits(columns=5), "5 columns"),
        (Limits(cells=17), "17 cells"),
        (Limits(states=2), "2 states"),
        (Limits(terms=1), "1 terms"),
    ],
)
def test_each_limit_names_itself(limits, words):
    source = gzip.compress(table(f"{HEADER},x", "1,4,1,6,1,a", "2,4,1,6,1,b", "3,4,1,6,1,c"))
    assert words in refusal(source, model(top={"formula": "x"}), limits=limits)
