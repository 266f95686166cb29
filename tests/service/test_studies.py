import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from service.db import blobs
from tests.service.api import small_registry
from tests.service.marks import on_both


def test_a_study_keeps_an_owner(site, ann, study):
    bob, members = site.user("Bob Ölz"), f"/studies/{study}/members"
    ann.expect(409, "PUT", f"{members}/ann", {"role": "viewer"})
    ann.expect(409, "DELETE", f"{members}/ann")
    ann.expect(404, "PUT", f"{members}/nobody", {"role": "viewer"})
    ann.put(f"{members}/Bob Ölz", {"role": "owner"})
    bob.expect(204, "DELETE", f"{members}/ann")
    ann.expect(404, "GET", f"/studies/{study}")
    assert bob.get(members)["items"] == [{"user": "Bob Ölz", "role": "owner"}]


def test_an_archived_study_is_read_but_not_added_to(ann, study, fit):
    inputs = {key: ann.get(f"/fits/{fit}")[key] for key in ("dataset_id", "model_id")}
    content, model = small_registry()
    assert ann.post(f"/studies/{study}/archive")["archived"]
    ann.upload(study, content, status=409)
    ann.expect(409, "POST", f"/studies/{study}/models", {"name": "m", "spec": model})
    ann.expect(409, "POST", f"/studies/{study}/fits", inputs)
    ann.expect(409, "POST", f"/fits/{fit}/bootstrap", {"replicates": 2})
    ann.expect(405, "DELETE", f"/studies/{study}")
    assert ann.get(f"/fits/{fit}/results/latest")["version"] == 1
    ann.post(f"/studies/{study}/unarchive")
    assert ann.upload(study, content)["version"] == 2


def test_lists_are_paged(ann):
    made = [ann.new_study(f"study {number}") for number in range(5)]
    first, last = (ann.get("/studies", limit=3, offset=offset) for offset in (0, 3))
    assert [each["id"] for each in first["items"] + last["items"]] == made
    assert (first["total"], first["next_offset"], last["next_offset"]) == (5, 3, None)
    assert ann.get("/studies", limit=1, newest_first=True)["items"][0]["id"] == made[-1]


@on_both
def test_an_upload_is_kept_byte_for_byte_and_described(ann, study, monkeypatch):
    monkeypatch.setattr(blobs, "PART_BYTES", 7)
    content = "id;größe\r\n007;1,5\r\n008;2,25\r\n".encode("utf-16")
    stored = ann.upload(study, content)
    assert stored["sha256"] == hashlib.sha256(content).hexdigest()
    assert (stored["version"], stored["rows"], stored["columns"]) == (1, 2, 2)
    assert stored["reading"]["delimiter"] == ";"
    assert "größe" in json.dumps(stored["profile"], ensure_ascii=False)
    assert ann.get(f"/datasets/{stored['id']}/file").content == content
    assert ann.get(f"/datasets/{stored['id']}/profile") == stored
    assert ann.get("/audit/verify")["valid"]


@on_both
def test_simultaneous_uploads_of_one_name_get_successive_versions(ann, study):
    with ThreadPoolExecutor(6) as pool:
        stored = list(pool.map(lambda n: ann.upload(study, f"a,b\n{n % 2},2\n".encode()), range(6)))
    assert sorted(each["version"] for each in stored) == [1, 2, 3, 4, 5, 6]
    assert ann.upload(study, b"a,b\n1,2\n", name="another")["version"] == 1


def test_a_file_name_never_reaches_a_header_as_it_was_sent(ann, study):
    files = {"file": ('C:\\data\\my "böse" file;.csv', b"a,b\n1,2\n")}
    stored = ann.post(f"/studies/{study}/datasets", data={"name": "d"}, files=files)
    header = ann.get(f"/datasets/{stored['id']}/file").headers["Content-Disposition"]
    assert header == "attachment; filename=my__b_se__file_.csv"


@pytest.mark.parametrize("content", [b"", b"a,b\n", b"\x00\x01\x02\xff" * 50])
def test_an_unreadable_file_is_refused_and_not_stored(site, ann, study, content):
    assert ann.upload(study, content, status=422)["problems"]
    assert site.sql("SELECT * FROM blob_parts") == []


def test_a_fit_cannot_read_a_file_otherwise_than_its_upload_did(ann, study):
    content, model = small_registry()
    dataset = ann.upload(study, content, settings='{"missing_values": [99]}')["id"]
    draft = ann.get(f"/datasets/{dataset}/draft")
    assert draft["spec"]["data"]["missing_values"] == [99]
    assert "the time is" in draft["notes"][0]

    def submit(status):
        stored = ann.post(f"/studies/{study}/models", {"name": "m", "spec": model})
        body = {"dataset_id": dataset, "model_id": stored["id"]}
        return ann.expect(status, "POST", f"/studies/{study}/fits", body)

    assert submit(422)["problems"][0]["field"] == "data.missing_values"
    model["data"]["missing_values"] = [99]
    submit(202)


def test_a_model_comes_back_as_written_and_is_versioned(ann, study):
    _, model = small_registry()
    first, second = (
        ann.post(f"/studies/{study}/models", {"name": "m", "spec": model}) for _ in "ab"
    )
    assert (first["version"], second["version"]) == (1, 2)
    assert ann.get(f"/models/{first['id']}")["spec"] == model


def test_a_dry_run_lists_problems_by_row_and_queues_nothing(ann, study):
    _, model = small_registry()
    content = b"id,rec_time,rec,death_time,death,x1,x2\n1,-3,1,5,1,0,1\n2,4,2,6,0,1,0\n"
    body = {"dataset_id": ann.upload(study, content)["id"], "spec": model}
    problems = ann.post(f"/studies/{study}/checks", body)["problems"]
    assert {(2, "rec_time"), (3, "rec")} <= {(each["row"], each["column"]) for each in problems}
    assert ann.get(f"/studies/{study}/fits")["total"] == 0
