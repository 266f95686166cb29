"""A new analyst's whole way in Chromium, from a workbook to a Word table, with no JSON typed."""

import docx
import pytest

import curelib
from curelib.report.wording import percent, ratios
from tests.service.workspace.browser import Tab
from tests.service.workspace.spreadsheet import as_workbook, unhelpful_table

pytestmark = pytest.mark.browser


def codes(event, censored):
    return {"event": [event], "censored": [censored]}


WORKBOOK = as_workbook(unhelpful_table())
# What the analyst means, written as an expert would. The browser never sees it.
MEANT = {
    "states": ["Remission", "Relapse", "Death"],
    "transitions": [
        {"from": "Remission", "to": "Relapse"},
        {"from": "Remission", "to": "Death"},
        {"from": "Relapse", "to": "Death"},
    ],
    "data": {
        "format": "wide",
        "events": {
            "Relapse": {"time": "V5", "status": "V6", "status_codes": codes(2, 1)},
            "Death": {"time": "V7", "status": "V8", "status_codes": codes("M", "L")},
        },
    },
    "formula": "I(V2 / 10) + V3",
    "baseline": "weibull",
    "cure": {"non_cure_states": ["Relapse"], "formula": "I(V2 / 10) + V3"},
}


def test_from_a_workbook_to_a_word_table(chromium, make_deployment):
    deployment = make_deployment(api_processes=1)
    deployment.serve("--workers", "1")
    tab = Tab(chromium, deployment.url)
    tab.sign_in(deployment.user("ann").token)
    tab.fill("Name", "Colon cancer")
    tab.press("Create study")
    expected = curelib.fit(WORKBOOK, MEANT)

    upload(tab)
    correct_the_draft(tab)
    fit(tab)
    change_the_baseline(tab)
    report = fit(tab)
    compare(tab, expected)
    tab.page.goto(report)
    predict_for_two(tab, expected)
    validate(tab)
    download_the_tables(tab, expected)
    assert tab.complaints == []


def upload(tab):
    tab.follow("Upload data")
    file = {"name": "export.xlsx", "mimeType": "application/octet-stream", "buffer": WORKBOOK}
    tab.page.get_by_label("File", exact=True).set_input_files(file)
    tab.press("Upload")
    assert tab.shows("400 rows")
    tab.assert_accessible()


def correct_the_draft(tab):
    """The draft takes the treatment V4 for the status of death, and V8 for a covariate."""
    tab.follow("Draft a model")
    for number, name in enumerate(MEANT["states"], start=1):
        tab.change("Name", name, within=[f"State {number}"])
    tab.change("V8", False, within=["Columns to use"])
    tab.change("Status column", "V8", within=["State 3"])
    tab.change("M means", "The event happened", within=["State 3"])
    tab.change("L means", "No event", within=["State 3"])
    tab.change("Relapse", True, within=["The cured never enter"])
    tab.change("Label", "Age", within=["V2"])
    tab.change("Enters as", "A number, per several units", within=["V2"])
    tab.change("Label", "Stage", within=["V3"])
    assert "No problems" in tab.dry_run()
    tab.assert_accessible()
    tab.press("Save and go on to fit")


def change_the_baseline(tab):
    tab.page.locator(".context a").first.press("Enter")  # the model of this fit
    tab.follow("Edit as a new version")
    tab.change("Baseline", "Weibull")
    assert "No problems" in tab.dry_run()
    tab.press("Save and go on to fit")


def fit(tab):
    """Run the fit that the form offers, and give the address of its report."""
    tab.assert_accessible()
    tab.press("Start the fit")
    tab.follow("Read the report")
    assert tab.shows("Cure fraction", "Median follow-up", "Stage: B vs A", "Age, per 10")
    assert sum("Time (years)" in text for text in tab.figures()) >= 4
    return tab.page.url


def compare(tab, expected):
    tab.assert_accessible()
    tab.follow("Fits")
    for tick in tab.page.get_by_role("checkbox").all():
        tick.press("Space")
    tab.assert_accessible()
    tab.press("Compare the ticked fits")
    assert tab.shows(percent(expected.document.cure.fraction.estimate), "cox", "weibull")
    tab.assert_accessible()


def predict_for_two(tab, expected):
    tab.follow("Predict")
    assert tab.shows("The data run from about 36 to 84.")
    tab.fill("Age", "55")
    tab.page.get_by_text("Compare with a second patient").press("Enter")
    tab.page.get_by_label("Stage of patient B").select_option("C")
    tab.fill("Predict at times (days)", "1825")
    tab.press("Predict")
    patient = {"V2": 55, "V3": "A"}
    answer = expected.predict(covariates=patient, contrast={"V3": "C"}, times=[1825])
    each = (answer, answer.contrast.alternative, answer.contrast.difference)
    assert tab.shows(*(f"{percent(curves.cure_probability)} (" for curves in each))
    tab.assert_accessible()


def validate(tab):
    tab.follow("Validate")
    tab.fill("Folds", "2")
    tab.page.get_by_label("Compare with").select_option("no_cure")
    tab.assert_accessible()
    tab.press("Start the validation")
    tab.follow("Read the validation")
    assert tab.shows("Cross-validation", "Without cure", "By time (years)")
    tab.assert_accessible()


def download_the_tables(tab, expected):
    tab.follow("Downloads")
    tab.assert_accessible()
    with tab.page.expect_download() as download:
        tab.page.get_by_label("Tables as displayed as Word").press("Enter")
    tables = docx.Document(str(download.value.path())).tables
    rows = [[cell.text for cell in row.cells] for table in tables for row in table.rows]
    stage = next(one for one in expected.document.coefficients if one.term == "V3[C]")
    ratio, lower, upper = ratios([stage.estimate, stage.lower, stage.upper])
    assert ["Stage: C vs A", ratio, f"{lower} to {upper}"] in [row[:3] for row in rows]
