"""The results and bundles that the release wrote open whole, and keep their meaning."""

import hashlib
import html
import json
import zipfile

import pytest
from click.testing import CliRunner

import curelib
from service.cli import main
from tests.promises.recorded import RELEASE, losses, recorded

PREDICTING = [
    "aalen_johansen",
    "bootstrapped",
    "cure_cox",
    "cure_delayed_entry",
    "cure_weibull",
    "fine_gray",
    "missing_times",
    "monte_carlo_em",
    "no_cure",
    "panel",
]
RESULTS = [*PREDICTING, "km_weighted", "landmark_aalen_johansen"]
BUNDLES = ["bootstrapped", "cure", "cure_delayed_entry", "no_cure"]


def with_sorted_warnings(result):
    """The order in which warnings are listed is not promised."""
    return result | {"warnings": sorted(result["warnings"], key=lambda each: each["message"])}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_whole(name):
    stored = recorded(f"results/{name}")["result"]
    loaded = curelib.load(stored).to_dict()
    assert losses(with_sorted_warnings(stored), with_sorted_warnings(loaded)) == []
    assert curelib.load(loaded).to_dict() == loaded


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_summarised_and_reported(name, tmp_path):
    stored = recorded(f"results/{name}")["result"]
    result = curelib.load(stored)
    result.report(tmp_path / "report.html")
    report = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert stored["provenance"]["data_sha256"] in report
    for text in (result.summary(), report):
        assert all(state in text for state in stored["model"]["states"])
    assert len(result.coefficients) == len(stored["coefficients"])
    assert {table["name"] for table in stored["tables"]} <= set(result.tables)


@pytest.mark.parametrize("name", PREDICTING)
def test_a_result_predicts_the_same_numbers(name):
    stored = recorded(f"results/{name}")
    result = curelib.load(stored["result"])
    assert stored["predictions"]
    for query, answer in stored["predictions"]:
        del answer["warnings"]  # a later release may have more to warn of
        assert losses(answer, result.predict(query).to_dict(), tolerance=1e-6) == []


@pytest.mark.parametrize("name", BUNDLES)
def test_a_bundle_verifies_and_its_refit_matches(name):
    path = RELEASE / "bundles" / f"{name}.zip"
    outcome = CliRunner().invoke(main, ["verify", str(path), "--json"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    answer = json.loads(outcome.stdout)
    with zipfile.ZipFile(path) as bundle:
        assert answer["result_sha256"] == hashlib.sha256(bundle.read("result.json")).hexdigest()
    assert answer["refit"]["matched"]


def test_a_lost_or_changed_value_is_noticed():
    old = {"kept": [1.0, {"a": None}], "changed": 0.5, "dropped": None, "shortened": [1, 2]}
    new = {"kept": [1.0, {"a": None, "added": 1}], "changed": 0.5001, "shortened": [1]}
    paths = [lost.partition(":")[0] for lost in losses(old, new, tolerance=1e-6)]
    assert paths == ["/changed", "/dropped", "/shortened"]
