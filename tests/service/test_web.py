import json
import logging
import re

import pytest

from service.logs import JsonFormatter
from service.studies import operations as studies
from tests.service.api import small_registry
from tests.service.deployment import free_port
from tests.service.marks import on_both

HOSTILE_BODIES = [
    b"{",
    b"[]",
    b"null",
    b'"/etc/hostname"',
    b"\xff\xfe",
    b'{"name": "a\\u0000b"}',
    b'{"name": "a\\ud800b"}',
    b'{"name": NaN}',
    b'{"name": " "}',
    b'{"name": ' + b"9" * 10_000 + b"}",
    b'{"name": ' + b"[" * 100_000 + b"]" * 100_000 + b"}",
]


@on_both
def test_hostile_input_gets_a_4xx(ann, study, fit):
    attempts = [("POST", "/studies", {"content": body}) for body in HOSTILE_BODIES]
    attempts += [
        ("GET", "/studies/a%00b", {}),
        ("GET", "/studies/%ff%fe", {}),
        ("GET", "/studies", {"params": {"offset": 10**30}}),
        ("PUT", f"/studies/{study}/members/a%00b", {"json": {"role": "owner"}}),
        ("POST", f"/studies/{study}/datasets", {"data": {"name": "no file"}}),
        (
            "POST",
            f"/studies/{study}/datasets",
            {"data": {"name": "\0"}, "files": {"file": b"a\n1"}},
        ),
        ("POST", f"/fits/{fit}/bootstrap", {"json": {"replicates": 10**30}}),
        ("POST", f"/fits/{fit}/bootstrap", {"json": {"replicates": 2, "seed": 2**64}}),
        ("POST", f"/fits/{fit}/results/1/predictions", {"json": {"times": [10**400]}}),
        ("POST", "/tokens", {"json": {"name": "t", "expires_in_days": 10**400}}),
        ("GET", "/me", {"headers": {"Authorization": "Bearer"}}),
    ]
    for method, path, arguments in attempts:
        response = ann.request(method, path, **arguments)
        assert 400 <= response.status_code < 500, (path, str(arguments)[:80], response.text)
        assert response.json()["status"] == response.status_code


def test_text_that_only_looks_hostile_is_kept(ann):
    for name in ("C:\\u0000", "'; DROP TABLE studies; --", "<b>Größe</b> 😀"):
        assert ann.get(f"/studies/{ann.new_study(name)}")["name"] == name


def test_a_bad_model_is_refused_with_every_field_named(ann, study):
    _, model = small_registry(formula="__import__('os').getcwd()", basline="cox")
    refusal = ann.expect(422, "POST", f"/studies/{study}/models", {"name": "m", "spec": model})
    assert {each["field"] for each in refusal["problems"]} == {"spec.formula", "spec.basline"}
    assert "Did you mean 'baseline'?" in refusal["detail"]


def test_logs_are_json_with_ids_and_without_values(site, ann, study, caplog, monkeypatch):
    def broken(*_):
        raise ValueError("patient " + str(1234567))

    caplog.set_level(logging.INFO, "curelib")
    caplog.handler.setFormatter(JsonFormatter())
    body = {**ann.add_inputs(study), "options": {"starts": 1}}
    fit = ann.post(f"/studies/{study}/fits", body, headers={"X-Request-Id": "trace-1"})["id"]
    site.work()
    monkeypatch.setattr(studies, "_describe", broken)
    failure = ann.expect(500, "GET", f"/studies/{study}")

    lines = [json.loads(line) for line in caplog.text.splitlines()]
    traced = [
        (line["message"], line.get("job_id")) for line in lines if line["request_id"] == "trace-1"
    ]
    assert traced == [("request", None), ("task started", fit), ("task done", fit)]
    assert (lines[-2]["exception"], lines[-2]["request_id"]) == (
        "ValueError",
        failure["request_id"],
    )
    assert "patient 1234567" not in caplog.text + failure["detail"]
    assert ann.token not in caplog.text


def test_metrics_count_requests_and_jobs(site, ann, study, fit):
    ann.submit(study)
    text = site.http.get("/metrics").text
    for status in ("queued", "succeeded"):
        assert f'curelib_jobs{{kind="fit",status="{status}"}} 1.0' in text
    assert 'route="/api/v1/fits/<fit_id>",status="200"' in text
    assert fit not in text


@on_both
def test_ready_when_database_and_broker_answer(site):
    assert site.http.get("/readyz").status_code == 200


def test_without_its_broker_the_service_is_not_ready_but_accepts_fits(make_site):
    site = make_site(broker_url=f"redis://127.0.0.1:{free_port()}/0")
    assert [site.http.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
    ann = site.user("ann")
    assert ann.get(f"/fits/{ann.submit(ann.new_study())}")["status"] == "queued"


def test_the_docs_page_loads_only_from_this_host(site):
    page = site.http.get("/docs")
    assets = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert len(assets) >= 3
    assert page.headers["Content-Security-Policy"].startswith("default-src 'self' ")
    for asset in assets:
        assert asset.startswith("/docs/")
        assert site.http.get(asset).status_code == 200


@pytest.mark.parametrize("path", ["report", "figures/states"])
def test_pages_and_figures_can_run_no_script(ann, fit, path):
    headers = ann.get(f"/fits/{fit}/results/1/{path}").headers
    assert headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")
