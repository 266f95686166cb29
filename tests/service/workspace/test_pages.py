import json
import re

import pytest

from curelib.report.wording import percent
from curelib.spec.model import ModelSpec
from service.studies import operations as studies
from tests.cohorts import illness_death
from tests.service.api import as_csv, small_registry
from tests.service.marks import on_both
from tests.service.workspace.visitor import Page, Visitor


def id_of(page):
    return page.path.rpartition("/")[2]


def is_marked(page, name):
    return bool(page.all("input", name=name, **{"aria-invalid": "true"}))


def test_members_are_added_changed_and_removed(site, visitor, ann, study):
    site.user("bob")
    path = f"/studies/{study}/members"
    unknown = visitor.post(path, {"user": "bbo", "role": "analyst"})
    assert (unknown.status, unknown.value("user")) == (404, "bbo")
    assert "A study needs an owner" in visitor.post(path, {"remove": "ann"}).text
    visitor.post(path, {"user": "bob", "role": "owner"})
    assert [member["role"] for member in ann.get(path)["items"]] == ["owner", "owner"]
    assert "You are in no study yet" in visitor.post(path, {"remove": "ann"}).text


def test_an_archived_study_offers_no_way_to_add(visitor, study):
    assert (
        "This study is archived"
        in visitor.post(f"/studies/{study}/archive", {"archived": "yes"}).text
    )
    assert not visitor.get(f"/studies/{study}/datasets").all("input", type="file")
    assert visitor.get(f"/studies/{study}/fits/new").status == 409
    visitor.post(f"/studies/{study}/archive", {"archived": "no"})
    assert visitor.get(f"/studies/{study}/datasets").all("input", type="file")


def test_an_upload_shows_how_it_was_read_with_the_settings_given(visitor, ann, study):
    content = b"age;stage\n61,5;II\n99;III\n70,5;II\n"
    page = visitor.upload(study, content, missing_values="99, unknown", delimiter=";")
    assert "delimiter ';'" in page.text
    assert "II (2)" in page.text
    stored = ann.get(f"/datasets/{id_of(page)}/profile")
    assert (stored["name"], stored["profile"][0]["missing"]) == ("cohort", 1)


def test_an_upload_has_the_limits_of_the_api(make_site):
    site = make_site(max_upload_bytes=20_000, max_json_bytes=1000)
    ann = site.user("ann")
    visitor, study = Visitor(site, ann.token), ann.new_study()
    assert visitor.upload(study, b"a,b\n" + b"1,2\n" * 4000).status == 200
    for rows in (6000, 60_000):
        page = visitor.upload(study, b"a,b\n" + b"1,2\n" * rows)
        assert page.status == 413
        assert "CURELIB_MAX_UPLOAD_BYTES" in page.text
    assert visitor.post("/", {"name": "n" * 2000}).status == 413


def test_a_refused_upload_keeps_what_was_typed(visitor, study):
    page = visitor.upload(study, b"a\n1\n", name="Mine", encoding="zlib")
    assert (page.status, page.value("name")) == (422, "Mine")
    assert is_marked(page, "encoding")
    assert "choose a file" in visitor.post(f"/studies/{study}/datasets").text


def test_the_editor_opens_on_the_draft_with_its_dry_run(visitor, ann, study):
    assert visitor.get(f"/studies/{study}/models/new").path == f"/studies/{study}/datasets"
    dataset = ann.upload(study, small_registry()[0])["id"]
    page = visitor.get(f"/studies/{study}/models/new")
    draft = ann.get(f"/datasets/{dataset}/draft")
    assert json.loads(page.value("document")) == draft["spec"]
    assert "No problems" in page.text
    assert draft["notes"]
    assert all(note.replace("`", "") in page.text for note in draft["notes"])


def test_the_form_and_the_json_show_one_model_without_scripts(visitor, ann, study):
    content, model = small_registry(ridge=0.5)
    dataset, path = ann.upload(study, content)["id"], f"/studies/{study}/models/new"
    form = visitor.edit(study, model, view="form")
    assert "The model also has ridge." in form.text
    fields = {"name": "m", "document": form.value("document"), "drawn_for": dataset}
    fields |= {"state-3.name": "Dead", "baseline": "cox"}
    for box in form.all("input", type="checkbox", checked=None):
        fields.setdefault(box["name"], []).append(box["value"])
    text = visitor.post(path, fields | {"view": "json"}).text
    expected = json.loads(json.dumps(model).replace("Death", "Dead")) | {"baseline": "cox"}
    assert json.JSONDecoder().raw_decode(text, text.index("{"))[0] == expected
    assert visitor.post(path, fields | {"state-2.name": "", "save": ""}).status == 422
    visitor.post(path, fields | {"save": ""})
    [stored] = ann.get(f"/studies/{study}/models")["items"]
    assert ModelSpec.parse(stored["spec"]) == ModelSpec.parse(expected)


def test_the_editor_keeps_the_text_through_every_error(visitor, ann, study):
    content, model = small_registry()
    ann.upload(study, content)
    for text, complaint in (
        ('{"states": </textarea><u>', "not valid JSON"),
        ('"model.json"', "must be an object"),
        (json.dumps(model | {"basline": "cox"}), "Did you mean 'baseline'?"),
    ):
        for button, status in (({}, 200), ({"save": ""}, 422)):
            page = visitor.edit(study, text, name="Kept", **button)
            assert (page.status, page.value("name")) == (status, "Kept")
            assert text in page.text
            assert page.text.count(complaint) == 1
    assert "x9" in visitor.edit(study, model | {"formula": "x9"}).text.partition("to mend")[2]
    assert ann.get(f"/studies/{study}/models")["total"] == 0


def test_a_saved_model_is_stored_as_the_api_stores_it(visitor, ann, study):
    inputs = ann.add_inputs(study)
    page = visitor.edit(study, small_registry()[1], save="", dataset_id=inputs["dataset_id"])
    first, second = ann.get(f"/studies/{study}/models")["items"]
    assert (second["version"], second["spec"]) == (2, first["spec"])
    assert page.all("option", value=second["id"], selected=None)


def test_the_form_sets_the_options_and_twice_is_one_fit(visitor, ann, study):
    path, inputs = f"/studies/{study}/fits/new", ann.add_inputs(study)
    defaults = ["prevalence", "sensitivity"]
    ticked = visitor.get(path).all("input", name="checks", checked=None)
    assert [box["value"] for box in ticked] == defaults
    fields = inputs | {"checks": defaults, "seed": "7", "times": "1, 2.5", "starts": ""}
    fields["csrf_token"] = visitor.csrf_token()
    fit = id_of(visitor.post(path, fields))
    assert id_of(visitor.post(path, fields)) == fit
    options = ann.get(f"/fits/{fit}")["options"]
    assert [options[key] for key in ("seed", "times", "starts")] == [7, [1, 2.5], 5]
    assert options["checks"] == defaults
    no_cure = id_of(visitor.post(path, fields | ann.add_inputs(study, *small_registry(cure=None))))
    assert ann.get(f"/fits/{no_cure}")["options"]["checks"] == ["prevalence"]
    other = id_of(visitor.post(path, fields | {"method": "aalen_johansen"}))
    assert ann.get(f"/fits/{other}")["options"]["checks"] == []
    refused = visitor.post(path, fields | {"starts": "0"})
    assert (refused.status, refused.value("seed")) == (422, "7")
    assert is_marked(refused, "starts")


def test_the_default_check_does_not_stand_in_the_way_of_imputing(visitor, ann, study):
    frame, model = illness_death(150, baseline="weibull")
    frame.loc[:9, "x1"] = None
    model["data"]["missing_covariates"] = "impute"
    fields = ann.add_inputs(study, as_csv(frame), model) | {"checks": "prevalence"}
    fit = id_of(visitor.post(f"/studies/{study}/fits/new", fields))
    assert ann.get(f"/fits/{fit}")["options"]["checks"] == ["prevalence"]


def test_a_job_is_watched_without_filling_the_audit_trail_and_is_cancelled(visitor, ann, study):
    job = ann.submit(study)
    before = ann.audit(study)
    waiting = visitor.get(f"/jobs/{job}")
    assert "Waiting for a worker" in waiting.text
    assert waiting.all("meta", **{"http-equiv": "refresh"})
    assert ann.audit(study) == before
    ended = visitor.post(f"/jobs/{job}/cancel")
    assert ann.get(f"/jobs/{job}")["status"] == "cancelled"
    assert not ended.all("script") + ended.all("meta", **{"http-equiv": "refresh"})
    assert "the fit is cancelled" in visitor.get(f"/fits/{job}").text


def test_why_data_failed_is_kept_from_a_viewer(site, visitor, ann, monkeypatch):
    monkeypatch.setattr("service.fits.operations.CHECKED_AT_SUBMISSION", 0)
    viewer = Visitor(site, site.user("vi").token)
    study, (content, model) = ann.new_study(vi="viewer"), small_registry()
    header, first, *rest = content.splitlines()
    spoilt = b"\n".join([header, re.sub(rb",[^,]*", b",Jane", first, count=1), *rest])
    job = ann.submit(study, ann.add_inputs(study, spoilt, model))
    site.work()
    assert "Jane" in visitor.get(f"/jobs/{job}").text
    assert b"Jane" not in viewer.get(f"/jobs/{job}").content


def test_a_bootstrap_adds_a_version_and_a_rerun_is_compared(site, visitor, fit):
    assert is_marked(visitor.post(f"/fits/{fit}", {"replicates": "1"}), "replicates")
    visitor.post(f"/fits/{fit}", {"replicates": "3", "seed": "11"})
    rerun = visitor.post(f"/fits/{fit}/results/1/reproduce").path
    site.work()
    assert "Version 2 Bootstrap of 3 replicates, seed 11" in visitor.get(f"/fits/{fit}").text
    assert "The rerun matches" in visitor.get(rerun).text
    assert "an earlier version" in visitor.get(f"/fits/{fit}/results/1/downloads").text
    assert "an earlier version" not in visitor.get(f"/fits/{fit}/results/latest/downloads").text


def test_a_prediction_is_that_of_the_api_and_leaves_no_values_behind(visitor, ann, study, fit):
    path = f"/fits/{fit}/results/1"
    covariates = {"covariate-0": "0.7531", "covariate-1": "-1"}
    for events, history in (
        ({}, []),
        (
            {"state": ["", "Recurrence"], "time": ["", "2"]},
            [{"state": "Remission", "time": 0}, {"state": "Recurrence", "time": 2}],
        ),
    ):
        query = {"covariates": {"x1": 0.7531, "x2": -1}, "landmark": 3, "times": [5, 10]}
        answer = ann.post(f"{path}/predictions", query | {"history": history})
        fields = covariates | events | {"landmark": "3", "times": "5, 10"}
        text = visitor.post(f"{path}/prediction", fields).text
        assert f"Probability of cure {percent(answer['cure_probability'])}" in text
        bounds = answer["intervals"]
        cells = [
            each["occupancy"]["Death"][1] for each in (answer, bounds["lower"], bounds["upper"])
        ]
        assert "10{}{} to {}".format(*map(percent, cells)) in text
    saved = visitor.post(f"{path}/prediction", fields | {"download": "csv"})
    assert f'"occupancy","Death",10,{cells[0]!r}' in saved.content.decode()
    assert "0.7531" not in json.dumps(ann.audit(study))


def test_two_patients_stand_side_by_side_with_their_difference(site, visitor, ann, study):
    frame, model = illness_death(150)
    frame = frame.assign(x1=(60 + 10 * frame["x1"]).clip(41, 79), x2=1 * (frame["x2"] > 0))
    fit = site.fitted(ann, study, ann.add_inputs(study, as_csv(frame), model))
    path = f"/fits/{fit}/results/1"
    form = visitor.get(f"{path}/prediction")
    assert "The data run from about 41 to 79." in form.text
    assert form.all("select", name="covariate-1")

    fields = {"covariate-0": "50", "covariate-1": "0", "second-covariate-1": "1", "times": "10"}
    text = visitor.post(f"{path}/prediction", fields).text
    query = {"covariates": {"x1": 50, "x2": 0}, "contrast": {"x2": 1}, "times": [10]}
    first = ann.post(f"{path}/predictions", query)

    def shown(curves):
        ends = (curves["intervals"][end] for end in ("lower", "upper"))
        return "{} ({} to {})".format(
            *(percent(one["cure_probability"]) for one in (curves, *ends))
        )

    patients = [first, first["contrast"]["alternative"], first["contrast"]["difference"]]
    assert "Probability of cure" + "".join(map(shown, patients)) in text


def test_a_validation_is_started_read_and_downloaded(site, visitor, ann, fit):
    path = f"/fits/{fit}/results/1/validations"
    refused = visitor.post(path, {"times": "900"})
    assert (refused.status, refused.value("times")) == (422, "900")
    job = visitor.post(path, {"times": "10", "folds": "2", "against": "no_cure"}).path
    site.work()
    assert "Read the validation" in visitor.get(job).text
    address = job.replace("jobs", "validations")
    difference = ann.get(address)["difference"][0]
    assert f"{difference['own']:.4f}{difference['other']:.4f}" in visitor.get(address).text
    assert visitor.get(path).all("a", href=address)
    assert visitor.get(f"{address}/report.docx").content.startswith(b"PK")


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"state": "Recurrence", "time": ""}, "Event 1 has no time"),
        ({"state": ["Death", "Recurrence"], "time": ["1", "2"]}, "no transition"),
        ({"landmark": "4", "times": "1"}, "landmark"),
        ({"landmark": "nan"}, "landmark"),
        ({"times": "soon"}, "valid number"),
        ({"covariate-1": ""}, "x2"),
    ],
)
def test_an_impossible_patient_is_explained(visitor, fit, fields, complaint):
    covariates = {"covariate-0": "0.25", "covariate-1": "1"}
    page = visitor.post(f"/fits/{fit}/results/1/prediction", covariates | fields)
    assert (page.status, page.value("covariate-0")) == (422, "0.25")
    assert complaint in page.text.partition("That did not work")[2].partition("Predict for")[0]


def test_each_version_has_its_own_report_and_each_reading_is_audited(site, visitor, ann, study):
    inputs = ann.add_inputs(study, *small_registry(cure=None, formula=None, baseline="exponential"))
    fit = site.fitted(ann, study, inputs)
    ann.bootstrap(fit, 3)
    site.work()
    texts = [visitor.get(f"/fits/{fit}/results/{version}").text for version in (1, 2, 1)]
    assert ["Intervals from 3 bootstrap" in text for text in texts] == [False, True, False]
    reads = [entry["details"] for entry in ann.audit(study) if entry["action"] == "result.read"]
    assert [read["version"] for read in reads if read["purpose"] == "report"] == [1, 2, 1]


def test_a_fit_without_hazards_says_that_it_cannot_predict(site, visitor, ann, study):
    fit = site.fitted(ann, study, method="km_weighted")
    assert "no hazards to predict from" in visitor.get(f"/fits/{fit}/results/1/prediction").text


def test_the_audit_trail_is_paged_and_verified(site, visitor, ann, study):
    site.user("bob")
    for role in ("viewer", "analyst") * 13:
        ann.put(f"/studies/{study}/members/bob", {"role": role})
    path = f"/studies/{study}/audit"
    assert "Study created" not in visitor.get(path, offset="junk").text
    assert "Study created" in visitor.get(path, offset=25).text
    head = ann.get("/audit/head")["head"]
    assert head in visitor.get(f"{path}/verification", head=head).text
    assert "is not intact" in visitor.get(f"{path}/verification", head=f"9999:{'0' * 64}").text
    assert is_marked(visitor.get(f"{path}/verification", head="junk"), "head")


@on_both
def test_bad_input_gets_a_page_and_never_a_500(visitor, study, fit):
    for page in (
        visitor.post("/", {"name": " "}),
        visitor.post(f"/studies/{study}/members", {"user": "a\0b", "role": "owner"}),
        visitor.post(f"/studies/{study}/members"),
        visitor.post(f"/studies/{study}/fits/new"),
        visitor.post(f"/fits/{fit}", {"replicates": "9" * 5000}),
        visitor.post(f"/jobs/{fit}/cancel"),
        visitor.get("/studies/a%00b"),
        visitor.get(f"/studies/{study}/models/new", model_id="none"),
        visitor.get(f"/studies/{study}/comparison", fit_ids=fit),
        visitor.get(f"/fits/{fit}/results/{10**30}"),
        visitor.get(f"/fits/{fit}/results/1/tables/none.csv"),
    ):
        assert 400 <= page.status < 500, page.text
        assert page.all("h1")
    assert visitor.get("/", offset=10**30).status == 200


def test_an_unknown_address_is_a_page_only_for_a_browser(visitor):
    html = {"Accept": "text/html"}
    assert visitor.client.get("/nothing", headers=html).mimetype == "text/html"
    assert visitor.client.get("/sign-out", headers=html).status_code == 405
    assert visitor.client.get("/nothing").mimetype == "application/problem+json"


def test_an_internal_error_shows_only_the_request(visitor, study, monkeypatch):
    def broken(*_):
        raise ValueError("patient 1234567")

    monkeypatch.setattr(studies, "_describe", broken)
    page = Page(visitor.client.get(f"/studies/{study}"))
    assert page.status == 500
    assert page.headers["X-Request-Id"] in page.text
    assert "1234567" not in page.text
