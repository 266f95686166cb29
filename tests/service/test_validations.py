"""Validations as queued, stored and audited jobs."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from threading import get_ident

import pytest
from sqlalchemy.exc import DBAPIError

import curelib
from curelib.validation.contender import Contender
from service.validations import operations
from tests.cohorts import illness_death
from tests.service.api import as_csv, findings, small_registry, wait_for
from tests.service.marks import on_both
from workers import sharing
from workers.app import Worker

OTHERS = illness_death(200, seed=2)[0]


def local(**changes):
    return curelib.fit(*small_registry(**changes), starts=1)


def finished(site, api, job):
    site.work()
    assert api.get(f"/jobs/{job}")["status"] == "succeeded", api.get(f"/jobs/{job}")
    return api.get(f"/validations/{job}")


@on_both
def test_it_gives_the_librarys_numbers_and_is_sealed(site, ann, study, fit):
    dataset = ann.upload(study, as_csv(OTHERS), "others")["id"]
    job = ann.validate(fit, dataset_id=dataset, times=[10, 20], landmark=2, against="no_cure")
    served = finished(site, ann, job)
    expected = local().validate(as_csv(OTHERS), times=[10, 20], landmark=2, against="no_cure")
    assert findings(served) == findings(expected.to_dict())
    assert served["provenance"].items() >= {"dataset_id": dataset, "created_by": "ann"}.items()

    [listed] = ann.get(f"/fits/{fit}/validations")["items"]
    stored = ann.request("GET", f"/validations/{job}").content
    assert (listed["id"], listed["sha256"]) == (job, hashlib.sha256(stored).hexdigest())
    entries = [each for each in ann.audit(study) if each["action"].startswith("validation.")]
    assert [each["action"][11:] for each in entries] == ["submitted", "created", "read", "read"]
    assert dataset in entries[0]["details"]["dataset_ids"]
    assert ann.get("/audit/verify")["valid"]
    with pytest.raises(DBAPIError, match="append-only"):
        site.sql("DELETE FROM validations")


def test_folds_are_divided_between_workers_with_the_same_digits(site, ann, study, fit, monkeypatch):
    rival = site.fitted(ann, study, ann.add_inputs(study, *small_registry(formula="x1")))
    expected = local().validate(times=[20], folds=4, against=local(formula="x1"))
    threads, predict = [], Contender.predict

    def recorded(*arguments):
        threads.append(get_ident())
        wait_for(lambda: len(set(threads)) > 1, "a second worker")
        return predict(*arguments)

    monkeypatch.setattr(Contender, "predict", recorded)
    monkeypatch.setattr(sharing, "SHARE_AFTER_SECONDS", 0)
    job = ann.validate(fit, times=[20], folds=4, against_fit_id=rival)

    def work(_):
        worker = Worker(site.service)
        wait_for(lambda: worker.work() or ann.get(f"/jobs/{job}")["finished_at"], "the folds")

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, range(2)))
    assert findings(ann.get(f"/validations/{job}")) == findings(expected.to_dict())
    assert len(threads) == 8
    assert not site.sql("SELECT key FROM shared_pieces")


@pytest.mark.parametrize(
    ("body", "field", "words"),
    [
        ({"times": [900]}, "times", "past the end of follow-up"),
        ({"times": [1], "landmark": 2}, "times", "not after the landmark"),
        ({"times": [5], "dataset_id": "0" * 36, "folds": 3}, "folds", "`folds` or a dataset"),
        ({"times": [5], "against": "no_cure", "against_fit_id": "0" * 36}, "against", "not both"),
    ],
)
def test_a_bad_request_is_refused_at_once(ann, fit, body, field, words):
    [problem] = ann.expect(422, "POST", f"/fits/{fit}/results/1/validations", body)["problems"]
    assert problem["field"] == field
    assert words in problem["message"]


def test_erasure_reaches_the_validations_that_read_a_dataset(site, ann, study, fit, monkeypatch):
    monkeypatch.setattr(operations, "CHECKED_AT_SUBMISSION", 0)
    spoilt = OTHERS.astype({"x1": object})
    spoilt.loc[3, "x1"] = "Mrs Secret"
    datasets = [ann.upload(study, as_csv(frame), "more")["id"] for frame in (spoilt, OTHERS)]
    failed = ann.validate(fit, dataset_id=datasets[0], times=[10])
    site.work()
    assert "Secret" in ann.get(f"/jobs/{failed}")["error"]
    crossed = ann.validate(fit, times=[10])
    external = ann.validate(fit, dataset_id=datasets[1], times=[10])

    for dataset in (datasets[0], ann.get(f"/fits/{fit}")["dataset_id"]):
        ann.post(f"/datasets/{dataset}/erase", {"reason": "Consent withdrawn"})
    assert "Secret" not in str(ann.get(f"/jobs/{failed}"))
    assert ann.get(f"/jobs/{crossed}")["status"] == "cancelled"
    assert finished(site, ann, external)["design"] == "external"
    ann.expect(410, "POST", f"/fits/{fit}/results/1/validations", {"times": [10]})


def test_viewers_see_no_small_risk_group_and_no_withheld_result(site, ann, study, fit):
    viewer = site.user("vic")
    ann.put(f"/studies/{study}/members/vic", {"role": "viewer"})
    few = ann.upload(study, as_csv(OTHERS.head(15)), "few")["id"]
    small, large = (ann.validate(fit, dataset_id=few, times=[5], groups=n) for n in (5, 2))
    site.work()
    assert viewer.expect(403, "GET", f"/validations/{small}")["code"] == "withheld"
    assert viewer.get(f"/validations/{large}")["subjects"] == 15

    ann.put(f"/studies/{study}/disclosure", {"minimum_group_size": 200})
    withheld = site.fitted(ann, study)
    ann.put(f"/studies/{study}/disclosure", {"minimum_group_size": 5})
    compared = ann.validate(fit, times=[5], folds=2, against_fit_id=withheld)
    site.work()
    viewer.expect(403, "GET", f"/validations/{compared}/report")
    ann.post(f"/fits/{withheld}/results/1/release")
    assert viewer.get(f"/validations/{compared}")["against"] == "result"


def test_the_client_waits_for_a_validation(site, ann, fit):
    client = curelib.Client("http://test", ann.token, http=site.http)
    job = client.fit(fit).validate(times=10, folds=3, against="no_cure")
    site.work()
    expected = local().validate(times=10, folds=3, against="no_cure")
    assert client.job(job.id).wait().summary() == expected.summary()
