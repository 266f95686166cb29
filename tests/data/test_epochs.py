"""Dates stored as numbers, and dates that a spreadsheet or a wrong unit has spoiled."""

import io
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from tests.data.builders import codes, load, model, refusal, table

EVENTS = {"Dead": {"time": "last", "status": "dead"}}
START, LAST = date(2012, 2, 12), date(2012, 3, 23)  # 40 days apart
SAS_DAY = (START - date(1960, 1, 1)).days
SPSS_SECOND = (START - date(1582, 10, 14)).days * 86_400
WRITERS = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport, "sav": pyreadstat.write_sav}


def dated(**settings):
    return model({"format": "wide", "origin": "start", "events": EVENTS}, "Well>Dead", **settings)


def follow_up(source, **settings):
    cohort = load(source, dated(**settings))
    return cohort.stays.exit.tolist(), codes(cohort)


@pytest.mark.parametrize(
    ("kind", "display", "value"),
    [
        *[("dta", own, SAS_DAY) for own in ("%tdDD/NN/CCYY", "%-td", "%dD_m_Y", "%9.0g")],
        *[("dta", own, SAS_DAY * 86_400_000 + 5) for own in ("%tcCCYY-NN-DD_HH:MM", "%12.0g")],
        *[("xpt", own, SAS_DAY) for own in ("WORDDATE18.", "NLDATE20.", "MONYY7.", "BEST12.")],
        *[("xpt", own, SAS_DAY * 86_400 + 5) for own in ("DTDATE9.", "E8601DZ25.", "BEST12.")],
        *[("sav", own, SPSS_SECOND) for own in ("EDATE10", "MOYR8", "F12.0")],
    ],
)
def test_a_number_counts_from_the_epoch_of_its_file(kind, display, value, tmp_path):
    frame = pd.DataFrame({"start": [float(value)], "last": [LAST], "dead": [1.0]})
    WRITERS[kind](frame, str(tmp_path / "file"), variable_format={"start": display})
    assert follow_up(tmp_path / "file") == ([40], [])


@pytest.mark.parametrize("kind", ["dta", "xpt"])
def test_a_year_or_a_duration_is_not_a_day_number(kind, tmp_path):
    frame = pd.DataFrame({"start": [2012.0], "last": [LAST], "dead": [1.0]})
    WRITERS[kind](frame, str(tmp_path / "file"))
    assert "'2012' is not a date" in refusal(tmp_path / "file", dated())


def test_a_date_beyond_the_calendar_in_an_unused_column_blocks_nothing(tmp_path):
    frame = pd.DataFrame({"start": [START], "last": [LAST], "dead": [1.0], "odd": [9e9]})
    pyreadstat.write_dta(frame, tmp_path / "file", variable_format={"odd": "%td"})
    assert follow_up(tmp_path / "file") == ([40], [])


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_a_workbook_states_its_date_system(epoch):
    rows = [["start", "last", "dead"], [(START - epoch.date()).days, LAST, 1]]
    book, old_book = openpyxl.Workbook(), xlwt.Workbook()
    book.epoch, old_book.dates_1904 = epoch, epoch.year == 1904
    old_sheet = old_book.add_sheet("Data")
    for number, row in enumerate(rows):
        book.active.append(row)
        for place, cell in enumerate(row):
            shown = "DD/MM/YYYY" if cell == LAST else "General"
            old_sheet.write(number, place, cell, xlwt.easyxf(num_format_str=shown))
    for each in (book, old_book):
        each.save(content := io.BytesIO())
        assert follow_up(content.getvalue()) == ([40], [])


def test_a_text_file_that_mixes_numbers_and_dates_is_asked_about():
    source = table("start,last,dead", f"{SAS_DAY},{LAST},1")
    assert "`data.date_epoch`" in refusal(source, dated())
    assert follow_up(source, date_epoch="sas") == ([40], [])
    assert follow_up(source, date_epoch="excel") == ([21_956], ["implausible_follow_up"])


def test_numbers_that_only_excel_can_have_written_are_read_with_a_warning():
    assert follow_up(table("start,last,dead", f"40951,{LAST},1")) == ([40], ["date_epoch_assumed"])


def test_the_epoch_does_not_matter_if_every_date_is_a_number():
    assert follow_up(table("start,last,dead", f"{SAS_DAY},{SAS_DAY + 40},1")) == ([40], [])


@pytest.mark.parametrize("is_swapped", [True, False])
def test_dates_that_a_spreadsheet_half_converted(is_swapped):
    def cell(day):
        if is_swapped and day.day <= 12:
            return date(day.year, day.day, day.month)
        return f"{day:%d/%m/%Y}" if is_swapped or day.month % 2 else day

    starts = [START + timedelta(17 * n) for n in range(15)]
    rows = [f"{cell(day)},{cell(day + timedelta(800))},1" for day in starts]
    warnings = follow_up(table("start,last,dead", *rows))[1]
    assert warnings == ["dates_half_converted"] * is_swapped


def test_a_unit_without_dates_changes_no_number_and_is_checked():
    def loaded(unit):
        document = model({"format": "wide", "events": EVENTS}, "Well>Dead", unit=unit)
        cohort = load(table("last,dead", "1800,1"), document)
        return cohort.stays.exit.tolist(), codes(cohort)

    assert loaded("days") == ([1800], [])
    assert loaded("years") == ([1800], ["implausible_follow_up"])


@pytest.mark.parametrize(
    "month", ["2012-03", "201203", "20120399", "2012-03-00", "03/2012", "Mar 2012", "UNMAR2012"]
)
def test_a_date_without_a_day_is_the_15th_only_on_request(month):
    source = table("id,start,last,dead", f"1,2012-02-12,{month},1", f"2,2012-03-20,{month},1")
    assert "`data.partial_dates`" in refusal(source, dated())
    times, warnings = follow_up(source, partial_dates="mid_month")
    assert (max(times), warnings) == (32, ["partial_dates", "event_at_time_zero"])
