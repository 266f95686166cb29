"""Inputs that the first release misread or refused, against values from R."""

import json

import pytest

import curelib
from curelib.analysis.dry_run import check
from curelib.data.draft import draft_model
from tests import shared
from tests.data.builders import codes


def case(name, file, formula=None, **settings):
    model = json.loads(shared.shared_path(f"cases/{name}/model.json").read_text())
    model["data"] |= settings
    return shared.shared_path(f"cases/{name}/{file}"), model | (
        {"formula": formula} if formula else {}
    )


def estimates(data, model):
    frame = curelib.fit(data, model).coefficients
    return dict(zip(frame.term[::-1], frame.estimate[::-1], strict=True))


@pytest.mark.parametrize(
    ("name", "file"),
    [
        *[("stata-sas-date-format", own) for own in ("data.dta", "data.xpt", "exit_formatted.dta")],
        ("r-matrix-column", "surv.rds"),
        ("xlsx-zip-times", "data.xlsx"),
    ],
)
def test_the_same_dates_in_each_file(name, file):
    data, model = case(name, file)
    assert estimates(data, model) == {"log_rate": pytest.approx(-7.20246, abs=1e-5)}
    assert check(data, draft_model(data)).transitions[0].events == 29


def test_half_converted_dates():
    assert codes(check(*case("excel-half-converted-dates", "data.xlsx"))) == [
        "dates_half_converted"
    ]


def test_a_censoring_flag():
    data, model = case("censor-flag-inverted", "data.csv")
    assert codes(check(data, model)) == ["status_may_be_inverted"]
    drafted = draft_model(data) | {"baseline": "exponential"}
    assert estimates(data, drafted) == {"log_rate": pytest.approx(-1.87639, abs=1e-5)}


def test_a_censoring_name_under_which_1_is_the_event():
    data = shared.data("e1684")
    assert check(data, draft_model(data)).data_report.events[0].read == 197


def test_a_slope_for_each_period():
    name = "interaction-drops-reference-slope"
    assert codes(check(*case(name, "data.csv"))) == ["reference_slope_fixed"]
    expected = {"x:per[p0]": 0.33564, "x:per[p1]": 0.27113}
    assert estimates(*case(name, "data.csv", "x:each(per)")) == pytest.approx(expected, abs=1e-5)


def test_the_order_of_an_r_factor():
    data, model = case("factor-order-lost", "data.rds")
    assert codes(check(data, model)) == ["factor_order_ignored"]
    assert estimates(data, model) == {"g[Placebo]": pytest.approx(0.24720, abs=1e-5)}
    model["data"]["levels"] = {"g": ["Placebo", "Active"]}
    assert estimates(data, model) == {"g[Active]": pytest.approx(-0.24720, abs=1e-5)}


def test_unknown_outcomes():
    data, model = case("missing-outcome-no-drop", "data.csv", missing_outcomes="drop")
    assert check(data, model).data_report.subjects.missing_outcomes == 3
    assert estimates(data, model)["x"] == pytest.approx(0.5364454, abs=1e-6)


def test_a_missed_visit():
    fit = curelib.fit(*case("panel-missed-visit", "data.csv"))
    # From msm with reltol = 1e-15. The likelihood is flat, so by default msm stops short.
    assert fit.document.log_likelihood == pytest.approx(-40.8872087, abs=1e-5)


def test_cbioportal():
    report = check(*case("cbioportal", "data.txt")).data_report
    assert (report.reading.header_row, report.subjects.used, report.events[0].used) == (5, 30, 22)


def test_the_draft_of_cibmtr_names():
    data, model = case("init-recognises-nothing", "data.csv")
    draft = draft_model(data)
    assert draft["formula"] == draft["cure"]["formula"] == "age"
    drafted, right = (
        [own.events for own in check(data, each).transitions] for each in (draft, model)
    )
    assert drafted == right
