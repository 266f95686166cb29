from datetime import date

import pandas as pd
import pytest

from tests.data.builders import load, model, problems, refusal, table

DATED = {"format": "wide", "origin": "start", "events": {"Dead": {"time": "end"}}}


def dated(**settings):
    return model(DATED, "Well>Dead", **settings)


def between(start, end, **settings):
    return load(table("start;end", f"{start};{end}"), dated(**settings)).stays.exit[0]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2020-01-31", "2020-03-01"),
        ("2020/1/31", "2020/3/1"),
        ("31/01/2020", "01/03/2020"),
        ("31.1.2020", "1.3.2020"),
        ("1/31/2020", "3/1/2020"),
        ("1/31/20", "3/1/20"),
        ("31 Jan 2020", "1st March 2020"),
        ("31-Jan-20", "01-MAR-20"),
        ("31jan2020", "01MAR2020:00:00:00"),
        ("January 31, 2020", "Mar 1 2020"),
        ("20200131", "20200301"),
        ("43861", "43891.5"),
        ("2020-01-31T23:30:00+01:00", "3/1/2020 1:05 AM"),
    ],
)
def test_usual_spellings(start, end):
    settings = {"date_order": "mdy"} if "AM" in end else {}
    assert between(start, end, **settings) == 30


@pytest.mark.parametrize(("unit", "days"), [("weeks", 7), ("months", 30.4375), ("years", 365.25)])
def test_units(unit, days):
    assert between("2020-01-31", "2020-03-01", unit=unit) == pytest.approx(30 / days)


def test_day_and_month_are_never_guessed():
    found = problems(table("start;end", "01/02/2020;03/02/2020"), dated())
    assert all("`data.date_order`" in problem.message for problem in found)
    assert between("01/02/2020", "03/02/2020", date_order="dmy") == 2
    assert between("01/02/2020", "03/02/2020", date_order="mdy") == 60


def test_the_deduced_order_is_recorded():
    assert (
        load(table("start;end", "01/02/2020;13/02/2020"), dated()).report.reading.date_order
        == "dmy"
    )


def test_dates_in_two_orders_are_refused():
    rows = "13/01/2020;14/01/2020", "15/01/2020;01/16/2020"
    assert "'01/16/2020' is not a date in the order dmy" in refusal(
        table("start;end", *rows), dated()
    )


@pytest.mark.parametrize("end", ["2021-02-29", "9999-12-31", "365", "2021-03", "soon"])
def test_what_is_no_date(end):
    assert f"'{end}' is not a date" in refusal(table("start;end", f"2020-01-31;{end}"), dated())


def test_two_digit_years_across_the_pivot():
    source = table("start;end", "12/31/68;1/31/69")
    assert "`data.first_year`" in refusal(source, dated())
    assert load(source, dated(first_year=1950)).stays.exit[0] == 31


def test_typed_dates_count_calendar_days_across_daylight_saving():
    end = pd.to_datetime(["2020-03-30 00:10"]).tz_localize("Europe/Berlin")
    frame = pd.DataFrame({"start": [date(2020, 3, 1)], "end": end})
    assert load(frame, dated()).stays.exit[0] == 29
    assert "`data.origin`" in refusal(frame, dated(origin=None))
