"""Less common formats, and quirks that must not stop a readable file."""

import bz2
import gzip
import io
import subprocess
import tracemalloc
import zipfile
from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest
from pyxlsbwriter import XlsbWriter

from curelib.base.limits import Limits
from curelib.data.files.unpack import unpack
from curelib.data.read import read_table
from tests import shared
from tests.data.builders import HEADER, codes, load, model, refusal, stays, table
from tests.data.test_binary_files import FRAME, assert_is_the_frame, dated, workbook

ROW, STAYS = "1,4,1,6,1", [(1, "Well", "Ill", 0, 4), (1, "Ill", "Dead", 4, 6)]


def write_xlsb(frame, path):
    with XlsbWriter(path) as writer:
        writer.add_sheet("Data")
        writer.write_sheet(
            [list(frame), *frame.astype(object).where(frame.notna(), None).values.tolist()]
        )


WRITERS = {
    "ods": lambda frame, path: frame.to_excel(path, index=False, engine="odf"),
    "xlsb": write_xlsb,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_less_common_formats(kind, tmp_path):
    WRITERS[kind](FRAME, str(path := tmp_path / f"registry.{kind}"))
    assert_is_the_frame(load(path, dated()))


def rewritten(content, change):
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return copy.getvalue()


def test_a_row_repeated_past_the_limit_is_refused_before_it_is_laid_out(tmp_path):
    WRITERS["ods"](FRAME, path := tmp_path / "registry.ods")
    repeated = b'<table:table-row table:number-rows-repeated="900000000">'
    content = rewritten(
        path.read_bytes(), lambda part: part.replace(b"<table:table-row>", repeated)
    )
    assert "limit" in refusal(content)


def test_a_sas_data_set_that_sas_wrote():
    find = 'cat(system.file("examples", "iris.sas7bdat", package = "haven"))'
    rscript = shared.require_tool("Rscript")
    path = subprocess.run([rscript, "-e", find], capture_output=True, text=True, check=True).stdout
    if not path:
        shared.absent("R's haven package, which ships the file, is not installed")
    frame = read_table(Path(path)).frame
    assert (frame.shape, frame.Sepal_Length.sum()) == ((150, 5), pytest.approx(876.5))


def test_a_workbook_whose_zip_headers_disagree_on_the_time():
    content = bytearray(workbook(Data=[HEADER.split(","), [1, 4, 1, 6, 1]]))
    for member in zipfile.ZipFile(io.BytesIO(content)).infolist():
        content[member.header_offset + 10] ^= 1
    assert stays(bytes(content)) == STAYS


@pytest.mark.parametrize("odd", [1e10, 3e6, -700_000, -1])
def test_a_workbook_with_an_impossible_date_in_an_unused_column(odd):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append([*HEADER.split(","), "odd"])
    book.active.append([1, 4, 1, 6, 1, odd])
    book.active["F2"].number_format = "yyyy-mm-dd"
    book.save(content)
    assert stays(content.getvalue()) == STAYS


def test_odd_parquet_columns_block_only_a_model_that_uses_them(tmp_path):
    columns = dict(zip(HEADER.split(","), [[1], [4], [1], [6], [1]], strict=True))
    odd = {"many": [[1, 2]], "far": pa.array([2**31 - 1], pa.date32()), "day": [date(1, 1, 1)]}
    pyarrow.parquet.write_table(pa.table(columns | odd), tmp_path / "file")
    assert stays(tmp_path / "file") == STAYS
    assert "'many' has the type list" in refusal(tmp_path / "file", model(top={"formula": "many"}))


def test_odd_r_columns_block_only_a_model_that_uses_them(tmp_path):
    script = """
    d <- data.frame(id = 1:2, ill_time = 4, ill = 1, time = 6, dead = 1)
    d$surv <- structure(cbind(time = 1:2, status = 1), class = "Surv"); d$z <- scale(c(1, 3))
    d$items <- list(1:3, "a"); d$inner <- data.frame(a = 1:2); d$far <- .Date(c(Inf, 1e9))
    d$when <- as.POSIXlt(c("2020-01-01", "2020-01-02")); d$gap <- addNA(factor(c("a", NA)))
    d$arm <- factor(c("Placebo", "Active"), c("Placebo", "Active"))
    attr(d$time, "label") <- "Days to death"; fit <- lm(id ~ z, d)
    save(fit, d, file = "odd.RData")
    """
    subprocess.run([shared.require_tool("Rscript"), "-e", script], cwd=tmp_path, check=True)
    path = tmp_path / "odd.RData"
    assert load(path, model(top={"formula": "z"})).covariates.z.round(3).tolist() == [-0.707, 0.707]
    assert "'surv' is a matrix" in refusal(path, model(top={"formula": "surv"}))
    assert codes(load(path, model(top={"formula": "arm"}))) == ["factor_order_ignored"]
    assert read_table(path).column_labels == {"time": "Days to death"}


@pytest.mark.parametrize(
    "above",
    [
        ["#Id,Ill on,Was ill,Seen on,Has died", "#STRING,NUMBER,NUMBER,NUMBER,NUMBER"],
        ['# exported, by, the "registry, on, a, day, in, May'],
    ],
)
def test_comment_rows_above_the_header(above):
    assert stays(table(*above, HEADER, ROW)) == STAYS


def test_columns_lined_up_with_spaces():
    assert stays(table("  " + HEADER.replace(",", "  "), "   1     4   1 6     1  ")) == STAYS


def test_two_spaces_are_an_empty_cell_where_the_row_needs_one():
    assert read_table(table("a b c", "1 2 3", "4  6")).frame.c.tolist() == ["3", "6"]


def test_a_header_may_itself_begin_with_a_hash():
    assert stays(table(f"#,{HEADER}", f"1,{ROW}")) == STAYS


def test_the_three_header_rows_of_tcga():
    assert stays(table(HEADER, "a,b,c,d,e", ",".join(["CDE_ID:1"] * 5), ROW)) == STAYS


@pytest.mark.parametrize(
    ("content", "name"),
    [(b"%PDF-1.7", "PDF"), (b"SQLite format 3\0", "SQLite"), (b'[{"a": 1}]', "JSON")],
)
def test_a_format_that_is_not_read_is_named(content, name):
    assert name in refusal(content)


def test_a_feather_file_is_named():
    pd.DataFrame({"a": [1]}).to_feather(content := io.BytesIO())
    assert "Feather" in refusal(content.getvalue())


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_stream_past_the_limit_is_refused_without_being_kept(compress):
    content = compress(bytes(2**22)) * 30  # each member's own trailer is within the limit
    tracemalloc.start()
    message = refusal(content, limits=Limits(unpacked_bytes=100 * 2**20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "unpacks" in message
    assert peak < 40 * 2**20


def test_a_stream_that_had_to_be_measured_is_unpacked_whole():
    original = bytes(range(251)) * 90_000
    assert unpack(gzip.compress(original, 1), Limits()) == (original, "gzip")
