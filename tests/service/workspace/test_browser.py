"""The workspace in Chromium, against a real server and worker."""

import json

import pytest

from curelib.report.wording import percent
from tests.service.workspace.browser import Tab
from tests.service.workspace.visitor import COLUMN, LEVEL, STATE, STUDY, registry_with_markup

pytestmark = pytest.mark.browser


def test_from_signing_in_to_a_prediction(chromium, make_deployment):
    deployment = make_deployment(api_processes=1)
    deployment.serve("--workers", "1")
    ann, tab = deployment.user("ann"), Tab(chromium, deployment.url)
    tab.sign_in(ann.token)
    skip_to_the_content(tab.page)
    tab.fill("Name", STUDY)
    tab.press("Create study")
    assert STUDY in tab.page.title()

    upload_and_model(tab)
    tab.press("Start the fit")
    tab.follow("Read the report")  # it appears by itself, when the worker is done
    assert tab.shows("Cure fraction", "Observed and expected prevalence", STATE, COLUMN, LEVEL)
    figures = tab.figures()
    assert sum(STATE in text for text in figures) >= 5
    assert sum(COLUMN in text and LEVEL in text for text in figures) >= 2
    result = tab.page.url.removeprefix(deployment.url)

    predict(tab, ann, result)
    tab.follow("Downloads")
    with tab.page.expect_download() as download:
        tab.page.get_by_label("Report as HTML").click()
    assert "Cure fraction" in download.value.path().read_text()
    tab.follow("Audit trail")
    tab.press("Verify the trail")
    assert tab.shows("The audit trail is intact")
    tab.press("Sign out")
    assert tab.shows("Token")

    assert tab.complaints == []
    assert all(url.startswith((f"{deployment.url}/", "data:")) for url in tab.requests)
    bootstrap_without_scripts(Tab(chromium, deployment.url, java_script_enabled=False), ann, result)


def skip_to_the_content(page):
    page.keyboard.press("Tab")
    assert page.locator(":focus").inner_text() == "Skip to the content"
    page.keyboard.press("Enter")
    page.keyboard.press("Tab")
    assert page.locator(":focus").get_attribute("name") == "name"


def upload_and_model(tab):
    content, model = registry_with_markup()
    tab.follow("Upload data")
    file = {"name": "cohort.csv", "mimeType": "text/csv", "buffer": content}
    tab.page.get_by_label("File", exact=True).set_input_files(file)
    tab.press("Upload")
    assert tab.shows("200 rows", STUDY, COLUMN, LEVEL)
    tab.follow("Draft a model")
    tab.press("Edit as JSON")
    tab.fill("Model document (JSON)", json.dumps(model, indent=1))
    tab.press("Back to the form")
    tab.change("Label", "Group", within=[COLUMN])
    tab.change("Label", "", within=[COLUMN])
    tab.dry_run()
    assert tab.page.locator("u").count() == 0
    assert tab.shows("No problems", STATE)
    assert STATE in tab.figures()[0]
    tab.press("Save and go on to fit")


def predict(tab, api, result):
    tab.follow("Predict")
    tab.fill("x1", "0.5")
    tab.page.get_by_label(COLUMN, exact=True).select_option(LEVEL)
    tab.fill("Last seen at time", "2")
    tab.press("Predict")
    query = {"covariates": {"x1": 0.5, COLUMN: LEVEL}, "landmark": 2, "times": [5]}
    cure = api.post(f"{result}/predictions", query)["cure_probability"]
    assert tab.page.locator(".headline strong").inner_text() == percent(cure)
    assert [STATE in text for text in tab.figures()] == [True, True]
    tab.page.get_by_label("State of event 1").select_option(STATE)
    tab.fill("Time of event 1", "1")
    tab.press("Predict")
    assert tab.shows(f"In {STATE} at time 2", "95% interval")
    assert tab.page.locator(".headline strong").inner_text() == "0.0%"


def bootstrap_without_scripts(tab, api, result):
    tab.sign_in(api.token)
    tab.page.goto(result.partition("/results")[0])
    tab.fill("Replicates", "4")
    tab.press("Start the bootstrap")
    report = tab.page.get_by_role("link", name="Read the report")
    assert report.get_attribute("href").endswith("/results/2")
