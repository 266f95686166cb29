import gzip

import pytest

from service.web.rate_limit import RateLimit
from tests.service.api import small_registry


@pytest.fixture
def limited(make_site):
    def make(**limits):
        site = make_site(**limits)
        ann = site.user("ann")
        return site, ann, ann.new_study()

    return make


@pytest.mark.parametrize("size", [1001, 200_000])
def test_upload_size(limited, size):
    _, ann, study = limited(max_upload_bytes=1000, max_json_bytes=100)
    rows = b"a,b\n" + b"1,2\n" * 50_000
    assert "MAX_UPLOAD_BYTES" in ann.upload(study, rows[:size], status=413)["detail"]
    assert ann.upload(study, rows[:1000])["rows"] == 249
    ann.expect(413, "POST", "/studies", {"name": "x" * 100})


@pytest.mark.parametrize(
    "limit", [{"max_rows": 99}, {"max_columns": 2}, {"max_unpacked_bytes": 500}]
)
def test_size_of_the_table(limited, limit):
    _, ann, study = limited(**limit)
    refusal = ann.upload(study, gzip.compress(b"a,b,c\n" + b"1,2,3\n" * 100), status=422)
    assert str(*limit.values()) in refusal["detail"]


def test_states(limited):
    _, ann, study = limited(max_states=2)
    body = {"name": "m", "spec": small_registry()[1]}
    assert "at most 2" in ann.expect(422, "POST", f"/studies/{study}/models", body)["detail"]


def test_terms(limited):
    _, ann, study = limited(max_terms=1)
    refusal = ann.expect(422, "POST", f"/studies/{study}/fits", ann.add_inputs(study))
    assert "limit" in refusal["detail"]


def test_replicates_and_queued_jobs(limited):
    site, ann, study = limited(max_replicates=5, max_jobs_per_user=2)
    fit = site.fitted(ann, study)
    path = f"/fits/{fit}/bootstrap"
    assert "at most 5" in ann.expect(422, "POST", path, {"replicates": 6})["detail"]
    first, _ = ann.bootstrap(fit, 5), ann.submit(study)
    ann.expect(429, "POST", path, {"replicates": 5})
    ann.expect(429, "POST", f"/studies/{study}/fits", ann.add_inputs(study))
    assert ann.get(f"/studies/{study}/fits")["total"] == 2
    bob = site.user("bob")
    bob.submit(bob.new_study())
    ann.post(f"/jobs/{first}/cancel")
    ann.bootstrap(fit, 5)


def test_request_rate_is_counted_for_each_user(limited):
    site, ann, _ = limited(max_requests_per_minute=2)
    ann.get("/me")
    refused = ann.request("GET", "/me")
    assert (refused.status_code, "Retry-After" in refused.headers) == (429, True)
    assert site.user("bob").get("/me")["name"] == "bob"


def test_the_processes_of_one_server_share_an_allowance(make_deployment):
    deployment = make_deployment(api_processes=2, max_requests_per_minute=1)
    deployment.serve("--no-worker")
    ann = deployment.user("ann")
    headers = {"Authorization": f"Bearer {ann.token}", "Connection": "close"}
    statuses = [deployment.http.get("/api/v1/me", headers=headers).status_code for _ in range(30)]
    assert statuses == [200] + [429] * 29


def test_the_allowance_refills_at_the_stated_rate():
    now = 1000.0
    limit = RateLimit(60, clock=lambda: now)
    assert sum(limit.allows("ann") for _ in range(100)) == 60
    now += 10
    assert sum(limit.allows("ann") for _ in range(100)) == 10
    now += 3600
    assert sum(limit.allows("ann") for _ in range(100)) == 60
