import bz2
import gzip
import io
import lzma
import unicodedata
import zipfile
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from curelib.base.errors import InputError
from curelib.data.read import read_table
from tests.data.builders import HEADER, codes, load, model, problems, refusal, stays_of, table

CLEAN = f"{HEADER},site\n007,4.5,1,1234.5,1,Köln\n07,5,0,5,1,Zürich\n7,7,0,7,0,Köln\n"
SEMICOLONS = CLEAN.replace(",", ";")
COMMA_DECIMALS = SEMICOLONS.replace(".", ",")
BY_SITE = {"formula": "site"}


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/registry.csv", content)
    return packed.getvalue()


def quoted(text, separator=","):
    rows = (row.split(",") for row in text.splitlines())
    return "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows)


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "cp1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "decimal commas": COMMA_DECIMALS,
    "thousands points": COMMA_DECIMALS.replace("1234", "1.234"),
    "thousands spaces": COMMA_DECIMALS.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("4.5", '"4,5"'),
    "titles": "Registry export, 2024\nRows:,3\n\n" + CLEAN,
    "group names": "Patient,Illness,Illness,Death,Death,\n" + CLEAN,
    "units": CLEAN.replace("site\n", "site\n,days,-,(days),-,\n"),
    "total": CLEAN + "Total,16.5,1,1246.5,2,\n\nExported by the registry\n",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,,,\n"),
    "stray spaces": CLEAN.replace(",", " ,\u00a0"),
    "space before quotes": quoted(CLEAN, ", "),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators below the header": CLEAN.replace("n\n", "n,\n").replace("h\n", "h,\n"),
    "header in another case": CLEAN.replace(HEADER, "ID,Ill Time,ILL,Time,Dead"),
    "row names from R": quoted(CLEAN.replace("\n0", "\n1,0").replace("\n7", "\n3,7")),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
}


@pytest.mark.parametrize("name", SAVED)
def test_an_ordinary_file_reads_as_the_clean_one(name):
    content = SAVED[name]
    cohort = load(content.encode() if isinstance(content, str) else content, model(top=BY_SITE))
    assert stays_of(cohort) == [
        ("007", "Well", "Ill", 0, 4.5),
        ("007", "Ill", "Dead", 4.5, 1234.5),
        ("07", "Well", "Dead", 0, 5),
        ("7", "Well", None, 0, 7),
    ]
    assert cohort.covariates.site.tolist() == ["Köln", "Zürich", "Köln"]


def test_the_reading_is_recorded():
    content = gzip.compress(("Export\n\n" + COMMA_DECIMALS).encode("utf-16"))
    assert read_table(content).reading.model_dump(exclude_defaults=True) == {
        "format": "text",
        "compression": "gzip",
        "encoding": "utf-16",
        "delimiter": ";",
        "decimal": ",",
        "header_row": 3,
    }


def test_a_row_is_numbered_as_a_spreadsheet_shows_it():
    source = table("Export", "", f"{HEADER},note", '1,4,1,6,1,"two\nlines"', "", "2,4,7,6,1,")
    assert [problem.row for problem in problems(source)] == [6]


def test_a_code_page_is_not_assumed_silently():
    content = CLEAN.replace("Köln", "Łódź").encode("cp1250")
    assert codes(load(content, model(top=BY_SITE))) == ["encoding_assumed"]
    declared = load(content, model(top=BY_SITE, encoding="cp1250"))
    assert (declared.covariates.site[0], declared.warnings) == ("Łódź", ())
    assert "line 2" in refusal(content, model(encoding="utf-8"))


@pytest.mark.parametrize(
    ("written", "as_point", "as_comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_a_decimal_mark_is_asked_for_where_the_file_does_not_show_it(written, as_point, as_comma):
    source = table(HEADER.replace(",", ";"), f"1;1;1;{written};1")
    assert "`data.decimal`" in refusal(source)
    assert load(source, model(decimal=".")).stays.exit[-1] == as_point
    assert load(source, model(decimal=",")).stays.exit[-1] == as_comma


def test_another_column_can_show_the_decimal_mark():
    assert load(table(HEADER.replace(",", ";"), "1;0,5;1;1.234;1")).stays.exit[-1] == 1234


def test_two_decimal_marks_in_a_column_are_refused():
    rows = "1;1;1;2,5;1", "2;1;1;3,5;1", "3;1;1;4.5;1"
    assert "'4.5' is not a number" in refusal(table(HEADER.replace(",", ";"), *rows))


@pytest.mark.parametrize("row", ["2,4,5,1,6,1", "2,4,6,1", "2", "P2"])
def test_a_row_with_too_many_or_too_few_cells_is_refused(row):
    (problem,) = problems(table(HEADER, "1,4,1,6,1", "3,4,1,6,1", row))
    assert problem.row == 4
    assert "the header has 5" in problem.message


def test_an_open_quote_cannot_swallow_rows():
    source = table(f"{HEADER},note", "1,4,1,6,1,", '2,4,1,6,1,"5 ft', "3,4,1,6,1,", "4,4,1,6,1,")
    assert "Row 3 opens a quote" in refusal(source)


def test_a_level_called_total_is_not_a_footer():
    source = table(f"surgery,{HEADER}", "total,1,4,1,6,1", "partial,2,4,1,6,1", "total,3,4,1,6,1")
    assert load(source).size == 3


def test_a_repeated_column_name_matters_only_if_it_is_used():
    assert load(table(f"{HEADER},x,x", "1,4,1,6,1,0,1")).size == 1
    assert "2 columns called 'time'" in refusal(table(f"{HEADER},time", "1,4,1,6,1,9"))


def test_the_header_row_and_delimiter_can_be_declared():
    source = table("a:b:c:d:e:f:g", HEADER.replace(",", ":"), "1:4:1:6:1")
    assert load(source, model(delimiter=":", header_row=2)).size == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (HEADER.encode(), "no data rows"),
        (b'[{"id": 1}]', "not a table"),
        (b"<html><table>", "not a table"),
        (bytes(range(256)) * 4, "not a table"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "cut short"),
        ("no-such-file.csv", "Check the path"),
        ([1, 2], "not a list"),
    ],
)
def test_what_is_no_table_is_refused(content, words):
    assert words in refusal(content)


@given(st.integers(0, len(CLEAN)), st.integers(0, 8), st.text('",;\t\r\n\0 .-e1é', max_size=4))
def test_damage_gives_a_message_or_valid_stays(place, cut, inserted):
    with suppress(InputError):
        stays = load((CLEAN[:place] + inserted + CLEAN[place + cut :]).encode()).stays
        assert (stays.entry < stays.exit).all()
