import hashlib
import io
import json

import docx
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import curelib
from curelib.analysis import Analysis
from service.cli import main
from service.fits import operations as fit_operations
from tests.cohorts import illness_death
from tests.service.api import QUERY, as_csv, findings, small_registry
from tests.service.marks import on_both


def offline_fit(**changes):
    return curelib.fit(*small_registry(**changes), starts=1)


@on_both
def test_a_result_is_the_librarys_with_its_origin_and_hash(ann, study, fit):
    state, result = ann.get(f"/fits/{fit}"), ann.get(f"/fits/{fit}/results/latest")
    offline = offline_fit().to_dict()
    assert findings(result) == findings(offline)
    provenance = result["provenance"]
    assert offline["provenance"].items() <= provenance.items()
    assert (provenance["created_by"], provenance["fit_id"]) == ("ann", fit)
    assert provenance["dataset_id"] == state["dataset_id"]
    assert state["progress"]["log_likelihood"] == result["log_likelihood"]

    version, sha256 = result.pop("version"), result.pop("sha256")
    stored = json.dumps(result, separators=(",", ":"), ensure_ascii=False).encode()
    assert (version, sha256) == (1, hashlib.sha256(stored).hexdigest())


@on_both
def test_a_bootstrap_adds_a_version_and_leaves_the_first(site, ann, fit):
    first = ann.get(f"/fits/{fit}/results/1")
    job = ann.bootstrap(fit, 6, seed=2**53)
    site.work()
    second = ann.result(job)
    assert findings(second) == findings(offline_fit().bootstrap(6, 2**53).to_dict())
    assert ann.get(f"/jobs/{job}")["progress"]["done"] == 6
    assert [ann.get(f"/fits/{fit}/results/{n}") for n in (1, "latest")] == [first, second]
    listed = ann.get(f"/fits/{fit}/results")["items"]
    assert [(each["version"], each["replicates"]) for each in listed] == [(1, None), (2, 6)]
    for absent in ("0", "3", "9" * 30, "first", "٢"):
        ann.expect(404, "GET", f"/fits/{fit}/results/{absent}")


def test_reproduce_reruns_the_fit_and_its_bootstrap(site, ann, study, fit):
    ann.bootstrap(fit, 3)
    site.work()
    jobs = [ann.post(f"/fits/{fit}/results/{version}/reproduce")["id"] for version in (1, 2)]
    site.work()
    assert [ann.get(f"/jobs/{job}")["reproduction"]["matched"] for job in jobs] == [True, True]
    assert ann.get(f"/fits/{fit}")["latest_version"] == 2
    recorded = [entry for entry in ann.audit(study) if entry["action"] == "result.reproduced"]
    assert [entry["details"]["matched"] for entry in recorded] == [True, True]


def test_reproduce_records_that_a_changed_engine_disagrees(site, ann, study, fit, monkeypatch):
    estimate = Analysis.estimate
    monkeypatch.setattr(
        Analysis, "estimate", lambda *given: estimate(*given).model_copy(update={"aic": 1.0})
    )
    job = ann.post(f"/fits/{fit}/results/1/reproduce")["id"]
    site.work()
    outcome = ann.get(f"/jobs/{job}")["reproduction"]
    assert (outcome["matched"], outcome["mismatches"][0]["path"]) == (False, "aic")
    assert ann.audit(study)[-2]["details"]["matched"] is False


def test_a_bundle_verifies_and_refits_offline(ann, fit, tmp_path):
    bundle = tmp_path / "bundle.zip"
    bundle.write_bytes(ann.get(f"/fits/{fit}/results/1/bundle").content)
    outcome = CliRunner().invoke(main, ["verify", str(bundle)])
    assert outcome.exit_code == 0, outcome.output
    assert ann.get(f"/fits/{fit}/results/1")["sha256"] in outcome.output


def test_two_fits_are_compared(site, ann, study, fit):
    smaller = site.fitted(ann, study, ann.add_inputs(study, *small_registry(formula="x1")))
    difference = ann.post(f"/fits/{fit}/results/1/difference", {"fit_id": smaller})
    assert difference["model"] == [{"path": "formula", "before": "x1 + x2", "after": "x1"}]
    assert (difference["data"], difference["identical"]) == ([], False)

    table = ann.post(f"/studies/{study}/comparisons", {"fit_ids": [smaller, fit]})
    test = dict(zip(table["columns"], table["rows"][1], strict=True))
    low, high = (ann.get(f"/fits/{each}/results/1")["log_likelihood"] for each in (smaller, fit))
    assert (test["df"], test["statistic"]) == (3, pytest.approx(2 * (high - low)))


def test_derived_answers_agree_with_the_result(ann, fit):
    path = f"/fits/{fit}/results/1"
    result = ann.get(path)
    assert ann.post(f"{path}/predictions", QUERY) == curelib.load(result).predict(QUERY).to_dict()

    x1 = next(
        each for each in result["coefficients"] if (each["part"], each["term"]) == ("cure", "x1")
    )
    wald = ann.post(f"{path}/wald", {"terms": ["x1"], "parts": ["cure"]})
    assert wald["rows"][0][-1] == pytest.approx(x1["p"])

    estimates = [each["estimate"] for each in result["coefficients"]]
    frame = pd.read_csv(io.BytesIO(ann.get(f"{path}/coefficients").content))
    assert list(frame["estimate"]) == pytest.approx(estimates)
    workbook = openpyxl.load_workbook(
        io.BytesIO(ann.get(f"{path}/coefficients", format="xlsx").content)
    )
    assert workbook.active.max_row == len(estimates) + 1
    assert len(pd.read_csv(io.BytesIO(ann.get(f"{path}/subjects").content))) == 150

    name = ann.get(f"{path}/figures")["items"][0]
    assert ann.get(f"{path}/figures/{name}", format="png").content.startswith(b"\x89PNG")
    assert ann.get(f"{path}/figures/{name}", format="pdf").content.startswith(b"%PDF")
    assert name in ann.expect(404, "GET", f"{path}/figures/none")["detail"]

    word = docx.Document(io.BytesIO(ann.get(f"{path}/report", format="docx").content))
    assert word.paragraphs[1].text.startswith("Verdict: ")
    query = {"covariates": {"x1": 0, "x2": 0}, "times": [5]}
    download = ann.expect(200, "POST", f"{path}/predictions/file", query)
    predicted = pd.read_csv(io.BytesIO(download.content))
    survival = predicted.loc[predicted["quantity"] == "survival", "estimate"].tolist()
    assert survival == pytest.approx(ann.post(f"{path}/predictions", query)["survival"])


def test_imputation_chains_are_tasks_and_pool_to_the_librarys_result(site, ann, study):
    frame, model = illness_death(150)
    frame.loc[::5, "x1"] = None
    model["data"]["missing_covariates"] = "impute"
    fit = site.fitted(ann, study, ann.add_inputs(study, as_csv(frame), model), imputations=3)
    assert ann.get(f"/fits/{fit}")["progress"]["done"] == 3
    offline = curelib.fit(as_csv(frame), model, starts=1, imputations=3).to_dict()
    assert offline["uncertainty"]["method"] == "rubin"
    assert findings(ann.result(fit)) == findings(offline)


def spoil(column, value, rows=slice(3, 3)):
    def change(frame):
        frame.loc[rows, column] = value(frame) if callable(value) else value

    return change


BAD_DATA = {
    "x2": lambda frame: frame.pop("x2"),
    "rec_time": spoil("rec_time", -4321.5),
    "death": spoil("death", 2),
    "id": spoil("id", lambda frame: frame["id"][0]),
    "x1": spoil("x1", 1.0, slice(None)),
}


@pytest.mark.parametrize("column", BAD_DATA)
def test_bad_data_is_refused_at_once_or_fails_with_the_same_words(site, ann, column, monkeypatch):
    viewer = site.user("val")
    study = ann.new_study(val="viewer")
    frame, model = illness_death(150)
    BAD_DATA[column](frame)
    inputs = ann.add_inputs(study, as_csv(frame), model)
    refusal = ann.expect(422, "POST", f"/studies/{study}/fits", inputs)
    assert column in refusal["detail"]

    monkeypatch.setattr(fit_operations, "CHECKED_AT_SUBMISSION", 0)
    fit = ann.submit(study, inputs)
    site.work()
    failed = ann.get(f"/fits/{fit}")
    assert (failed["status"], failed["error_code"]) == ("failed", "input")
    assert (failed["error"], failed["problems"]) == (refusal["detail"], refusal["problems"])

    shown = [viewer.get(path) for path in (f"/fits/{fit}", f"/jobs/{fit}")]
    shown += [
        viewer.get(path)["items"][0] for path in (f"/studies/{study}/fits", f"/fits/{fit}/jobs")
    ]
    assert all(each["problems"] == [] and "An analyst" in each["error"] for each in shown)
    assert "4321.5" not in json.dumps(viewer.audit(study))
