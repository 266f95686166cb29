"""Results with small groups are withheld from viewers until an owner releases them."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

import curelib
from service.cli import main
from tests.cohorts import illness_death
from tests.service.api import as_csv
from tests.service.marks import on_both
from tests.service.test_access import RESULT, RULES
from tests.service.workspace import test_access as workspace
from tests.service.workspace.visitor import Visitor

RARE = "Hospital 4711"


def registry(rare, formula="x1 + site"):
    """150 subjects, of whom `rare` have the level RARE of `site` and a 1 in `flag`."""
    frame, model = illness_death(150, formula=formula)
    frame["site"] = np.where(frame.index < rare, RARE, "Central")
    frame["flag"] = (frame.index < rare).astype(int)
    frame["arm"] = np.where(frame.index % 10 == 0, "a", "b")
    return as_csv(frame), model


def warning_of(result):
    return [each["message"] for each in result["warnings"] if each["code"] == "small_groups"]


@pytest.mark.parametrize(
    ("rare", "formula", "options", "expected"),
    [
        (4, "x1 + site", {}, "a level of 'site'"),
        (5, "x1 + site", {}, None),
        (1, "x1", {}, None),
        (4, "x1 + flag", {}, "a level of 'flag'"),
        (20, "site + arm", {}, None),
        (20, "site * arm", {}, "a combination of"),
        (1, "x1", {"method": "aalen_johansen", "group": "site"}, "a level of 'site'"),
        (
            6,
            "x1",
            {"method": "landmark_aalen_johansen", "group": "site", "landmark": 20},
            "landmark",
        ),
    ],
)
def test_which_groups_are_small(site, ann, study, rare, formula, options, expected):
    fit = site.fitted(ann, study, ann.add_inputs(study, *registry(rare, formula)), **options)
    messages = warning_of(ann.get(f"/fits/{fit}/results/1"))
    assert [expected in each and RARE not in each for each in messages] == [True] * bool(expected)
    assert ann.get(f"/fits/{fit}")["latest_withheld"] is bool(expected)


@on_both
def test_a_viewer_gets_nothing_of_it_until_it_is_released(site, ann):
    val = site.user("val")
    study = ann.new_study(val="viewer")
    shown = site.fitted(ann, study)
    fit = site.fitted(ann, study, ann.add_inputs(study, *registry(2)), variance="none")
    path = f"/fits/{fit}/results/1"
    rerun = ann.post(f"{path}/reproduce")["id"]
    site.work()
    assert ann.get(f"/jobs/{rerun}")["reproduction"]["matched"]

    bodies = {"query": {"times": [1]}, "terms": {"terms": ["x1"]}, "validation": {"times": [1]}}
    for route, rule in RULES.items():
        if RESULT in route:
            method, address = route.replace(RESULT, path).replace("<name>", rule.name).split()
            refusal = val.expect(403, method, address, bodies.get(rule.body))
            assert refusal["code"] == ("withheld" if "viewer" in rule.allowed else "forbidden")
    val.expect(403, "GET", f"/fits/{fit}/results/latest")
    val.expect(403, "POST", f"/fits/{shown}/results/1/difference", {"fit_id": fit})
    val.expect(403, "POST", f"/studies/{study}/comparisons", {"fit_ids": [shown, fit]})
    lists = [f"/studies/{study}/{name}" for name in ("fits", "audit")]
    lists += [f"/fits/{fit}{name}" for name in ("", "/jobs", "/results")] + [f"/jobs/{rerun}"]
    seen = json.dumps([val.get(address) for address in lists])
    for secret in (RARE, str(ann.get(path)["log_likelihood"]), "largest_difference"):
        assert secret not in seen

    visitor = Visitor(site, val.token)
    for route, _, values in workspace.RULES:
        if route.startswith(f"GET {workspace.RESULT}"):
            page = workspace.address_of(route, {"fit_id": fit, "version": "1", **values})
            assert visitor.get(page).status == 403
    assert visitor.post(f"{path}/prediction").status == 403
    assert "withheld from viewers" in visitor.get(f"/fits/{fit}").text

    assert val.get("/audit/verify")["valid"]
    assert "withheld" not in Visitor(site, ann.token).post(f"{path}/release").text
    assert RARE in json.dumps(val.get(path))
    assert val.get(f"/jobs/{rerun}")["reproduction"]["matched"]
    assert ann.post(f"{path}/release")["withheld"] is False
    assert [each["actor"] for each in val.audit(study) if "released" in each["action"]] == ["ann"]
    assert val.get("/audit/verify")["valid"]


def test_each_version_is_judged_by_the_minimum_of_its_time(site, ann, tmp_path):
    val = site.user("val")
    study = ann.new_study(val="viewer")
    client = curelib.Client("http://test", ann.token, http=site.http)
    fit = site.fitted(ann, study, ann.add_inputs(study, *registry(30)))
    for minimum in (31, 30, 40):
        client.study(study).set_minimum_group_size(minimum)
        ann.bootstrap(fit, 2)
        site.work()
    client.fit(fit).release(2)
    listed = val.get(f"/fits/{fit}/results")["items"]
    assert [each["withheld"] for each in listed] == [False, False, False, True]

    client.fit(fit).save_bundle(tmp_path / "bundle.zip")
    assert CliRunner().invoke(main, ["verify", str(tmp_path / "bundle.zip")]).exit_code == 0
    site.sql("DELETE FROM withholdings")
    assert ann.get("/audit/verify")["fault"]["object_kind"] == "withholding"
