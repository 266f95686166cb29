from datetime import datetime

import pytest

from service.workspace.session import COOKIE
from tests.service.marks import on_both
from tests.service.workspace.visitor import Page, Visitor


def sessions(api):
    return [token for token in api.get("/tokens")["items"] if token["name"] == "browser session"]


def test_signing_in_leads_back_to_the_page_that_was_asked_for(site, ann, study):
    visitor = Visitor(site)
    form = visitor.get(f"/studies/{study}/audit", offset=1)
    assert form.path == "/sign-in"
    answer = visitor.send(form.all("form")[0]["action"], {"token": f" {ann.token}\n"})
    assert answer.location == f"/studies/{study}/audit?offset=1"


def test_signing_in_never_leads_to_another_host(site, ann):
    for target in (
        "https://a.invalid",
        "//a.invalid",
        "/\\a.invalid",
        "/\t/a.invalid",
        "/.//a.invalid",
        "javascript:1",
        "/a\n",
    ):
        fields = {"token": ann.token}
        answer = Visitor(site).send("/sign-in", fields, query_string={"next": target})
        assert answer.location == "/", target


def test_a_wrong_token_is_audited_and_not_shown_again(site):
    page = Visitor(site).sign_in("curelib_wrong")
    assert page.status == 422
    assert "The token is not known" in page.text
    assert b"curelib_wrong" not in page.content
    assert site.sql("SELECT action FROM audit_entries") == [("token.refused",)]


@pytest.mark.parametrize(
    ("address", "origin", "secure"),
    [
        ("https://registry.test", None, True),
        ("http://registry.test", None, True),
        ("https://localhost", None, True),
        ("http://127.0.0.1:8000", "https://registry.test", True),  # behind a proxy
        ("http://127.0.0.1:8000", "http://127.0.0.1:8000", False),
        ("http://[::1]:8000", None, False),
    ],
)
def test_the_cookie_is_secure_except_on_plain_loopback(site, ann, address, origin, secure):
    client = site.app.test_client()
    token = Page(client.get("/sign-in", base_url=address)).value("csrf_token")
    answer = client.post(
        "/sign-in",
        base_url=address,
        data={"csrf_token": token, "token": ann.token},
        headers={"Origin": origin} if origin else {},
    )
    assert answer.status_code == 303
    value, *flags = answer.headers["Set-Cookie"].split("; ")
    assert set(flags) == {"HttpOnly", "SameSite=Lax", "Path=/", *["Secure"] * secure}
    assert ann.token not in value


def test_signing_out_ends_the_session_but_not_the_token(visitor, ann):
    cookie = visitor.client.get_cookie(COOKIE).value
    assert visitor.post("/sign-out").path == "/sign-in"
    visitor.client.set_cookie(COOKIE, cookie)
    assert visitor.get("/").path == "/sign-in"
    assert ann.get("/me")["name"] == "ann"


@on_both
def test_revoking_a_token_ends_its_sessions_and_no_others(site, visitor, ann):
    laptop = ann.post("/tokens", {"name": "laptop"})
    other = Visitor(site, laptop["token"])
    ann.post(f"/tokens/{laptop['id']}/revoke")
    assert [other.get("/").path, other.get("/").path] == ["/sign-in"] * 2
    assert visitor.get("/").path == "/"
    assert len(site.sql("SELECT 1 FROM audit_entries WHERE action = 'token.refused'")) == 1


def test_disabling_the_user_ends_the_session(site, visitor):
    site.user("root", admin=True).post("/users/ann/disable")
    assert visitor.get("/").path == "/sign-in"


def test_a_session_lasts_half_a_day_but_no_longer_than_its_token(site, visitor, ann):
    brief = ann.post("/tokens", {"name": "brief", "expires_in_days": 0.1})
    Visitor(site, brief["token"])
    usual, short = sessions(ann)
    start, end = (datetime.fromisoformat(usual[key]) for key in ("created_at", "expires_at"))
    assert (end - start).total_seconds() == pytest.approx(12 * 3600, abs=60)
    assert short["expires_at"] == brief["expires_at"]


def test_a_session_cannot_open_another(site, visitor):
    secret = visitor.client.get_cookie(COOKIE).value.split(".")[0]
    assert Visitor(site).sign_in(secret).status == 409


def test_the_api_does_not_take_the_cookie(visitor):
    assert visitor.client.get("/api/v1/me").status_code == 401


def test_a_csrf_token_serves_only_its_own_session(site, ann):
    visitor = Visitor(site)
    before_signing_in = visitor.csrf_token()
    visitor.sign_in(ann.token)
    for token in (before_signing_in, Visitor(site, ann.token).csrf_token(), "", "é.x"):
        assert visitor.post("/", {"name": "S", "csrf_token": token}).status == 400
    assert ann.get("/studies")["total"] == 0
    assert visitor.post("/", {"name": "S"}).status == 200


@pytest.mark.parametrize("cookie", ["", ".", "é.é", "a.b.c", "x" * 3000, '"\\012.\\000"'])
def test_a_garbled_cookie_only_means_signing_in_again(site, ann, cookie):
    visitor = Visitor(site)
    visitor.client.set_cookie(COOKIE, cookie)
    assert visitor.get("/").path == "/sign-in"
    assert visitor.sign_in(ann.token).path == "/"
