import hashlib
from datetime import datetime

import pytest
from click.testing import CliRunner

from service.cli import main
from service.workspace.session import COOKIE
from tests.service.api import Api
from tests.service.marks import on_both
from tests.service.workspace.visitor import Visitor


def command(site, *arguments):
    return CliRunner().invoke(main, arguments, env=site.environment)


def test_user_add_prints_only_a_token_and_makes_the_database(tmp_path):
    home = tmp_path / "new" / "home"
    outcome = CliRunner().invoke(main, ["user", "add", "ann"], env={"CURELIB_HOME": str(home)})
    assert outcome.exit_code == 0
    assert len(outcome.stdout.split()) == 1
    assert home.stat().st_mode & 0o777 == 0o700
    assert (home / "curelib.db").stat().st_mode & 0o777 == 0o600


def test_only_the_hash_of_a_token_is_stored(site):
    token = command(site, "user", "add", "ann", "--admin").stdout.strip()
    me = Api(site.http, token).get("/me")
    assert (me["name"], me["admin"]) == ("ann", True)
    assert site.sql("SELECT sha256 FROM tokens") == [(hashlib.sha256(token.encode()).hexdigest(),)]
    for file in site.settings["home"].iterdir():
        assert token.encode() not in file.read_bytes()


@pytest.mark.parametrize("name", ["ann", "(operator)", "a/b", "..", "", "two\nlines", "bad\udcff"])
def test_a_taken_or_unusable_name_exits_2(site, ann, name):
    outcome = command(site, "user", "add", name)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert len(site.sql("SELECT name FROM users")) == 1


def test_a_revoked_token_stops_working_and_others_go_on(site, ann):
    issued = ann.post("/tokens", {"name": "laptop"})
    laptop = Api(site.http, issued["token"])
    assert laptop.get("/me")["name"] == "ann"
    ann.post(f"/tokens/{issued['id']}/revoke")
    assert "revoked" in laptop.expect(401, "GET", "/me")["detail"]
    listed = ann.get("/tokens")["items"]
    assert [(each["name"], bool(each["revoked_at"])) for each in listed] == [
        ("first", False),
        ("laptop", True),
    ]
    assert not any("token" in each or "sha256" in each for each in listed)


def test_a_token_expires(site, ann):
    brief = Api(
        site.http, ann.post("/tokens", {"name": "brief", "expires_in_days": 1e-12})["token"]
    )
    assert "expired" in brief.expect(401, "GET", "/me")["detail"]


def test_a_disabled_user_is_shut_out_until_enabled(site, ann):
    admin = site.user("root", admin=True)
    assert command(site, "user", "disable", "ann").exit_code == 0
    assert "disabled" in ann.expect(401, "GET", "/me")["detail"]
    admin.post("/users/ann/enable")
    assert ann.get("/me")["disabled"] is False
    admin.expect(409, "POST", "/users/root/disable")
    trail = [(entry["actor"], entry["action"]) for entry in admin.audit()]
    assert trail[-3:] == [
        ("(operator)", "user.disabled"),
        ("ann", "token.refused"),
        ("root", "user.enabled"),
    ]


def test_the_operator_can_replace_a_lost_token(site, ann):
    token = command(site, "user", "token", "ann", "--label", "new laptop").stdout.strip()
    assert Api(site.http, token).get("/tokens")["items"][-1]["name"] == "new laptop"
    assert command(site, "user", "token", "nobody").exit_code == 2


def test_guessed_tokens_are_audited_but_cannot_fill_the_trail(site):
    for number in range(40):
        Api(site.http, f"guess{number}").expect(401, "GET", "/me")
    recorded = site.sql("SELECT actor, action FROM audit_entries")
    assert set(recorded) == {("(anonymous)", "token.refused")}
    assert 20 <= len(recorded) < 40


def issued_from(api, path="/tokens", **terms):
    answer = api.post(path, {"name": "next", **terms})
    child = Api(api.http, answer["token"])
    child.revocation = f"/tokens/{answer['id']}/revoke"
    return child


def alive(*apis):
    return [api.request("GET", "/me").is_success for api in apis]


@on_both
def test_revoking_a_token_ends_all_that_descend_from_it(site, ann):
    root = site.user("root", admin=True)
    leaked = issued_from(root)
    child = issued_from(leaked)
    for_ann = issued_from(child, "/users/ann/tokens")
    last = issued_from(for_ann)
    root.post(leaked.revocation)
    assert alive(root, ann, leaked, child, for_ann, last) == [True, True] + [False] * 4
    assert root.get("/audit/verify")["valid"]


def test_a_rotation_keeps_the_new_token(site, ann):
    old = issued_from(site.user("root", admin=True))
    new, stolen = issued_from(old), issued_from(old)
    for_ann = issued_from(old, "/users/ann/tokens")
    new.post(old.revocation)
    assert alive(old, new, stolen, for_ann) == [False, True, False, True]
    newer = issued_from(new)
    new.post(new.revocation)
    assert alive(new, newer) == [False, True]
    stolen = issued_from(newer)
    newer.post(newer.revocation, params={"descendants": True})
    assert alive(newer, stolen) == [False, False]


def test_a_token_can_be_made_unable_to_issue_others(site, ann):
    token = command(site, "user", "token", "ann", "--cannot-issue").stdout.strip()
    Api(site.http, token).expect(403, "POST", "/tokens", {"name": "more"})
    admin = issued_from(site.user("root", admin=True), can_issue=False)
    for path in ("/tokens", "/users/ann/tokens", "/users"):
        admin.expect(403, "POST", path, {"name": "more"})
    assert admin.get("/users")["total"] == 2
    Visitor(site, token)


def test_the_token_in_a_cookie_is_no_bearer_token(site, ann):
    secret = Visitor(site, ann.token).client.get_cookie(COOKIE).value.split(".")[0]
    assert (
        "browser" in Api(site.http, secret).expect(401, "POST", "/tokens", {"name": "x"})["detail"]
    )


def test_the_longest_life_holds_for_new_tokens_and_old(make_site):
    site = make_site(max_token_days=30)
    ann = site.user("ann")
    ann.expect(422, "POST", "/tokens", {"name": "long", "expires_in_days": 31})
    token = ann.post("/tokens", {"name": "usual"})
    start, end = (datetime.fromisoformat(token[key]) for key in ("created_at", "expires_at"))
    assert (end - start).total_seconds() == pytest.approx(30 * 86_400, abs=60)
    stricter = make_site(**site.settings | {"max_token_days": 1e-9})
    assert alive(ann, Api(stricter.http, ann.token)) == [True, False]


@on_both
def test_an_owner_sees_what_an_administrator_did_in_their_name(site, ann, study):
    borrowed = issued_from(site.user("root", admin=True), "/users/ann/tokens")
    laundered = issued_from(borrowed)
    fit = site.fitted(laundered, study)
    laundered.get(f"/fits/{fit}/results/1/subjects")
    own, *others = ann.audit(study)
    assert own["token_issued_by"] == "(operator)"
    assert {"result.created", "dataset.read"} <= {entry["action"] for entry in others}
    for entry in others:
        assert (entry["actor"], entry["token_issued_by"]) == ("ann", "root")
        assert entry["token_id"] in laundered.revocation
        assert entry["address"] == "127.0.0.1"
    assert "with a token from root" in Visitor(site, ann.token).get(f"/studies/{study}/audit").text


@pytest.mark.parametrize(
    ("proxies", "header", "address"),
    [
        ("", "203.0.113.9", "127.0.0.1"),
        ("127.0.0.1", "198.51.100.1, 203.0.113.9", "203.0.113.9"),
        ("127.0.0.1, 203.0.113.0/24", "<forged>, 2001:db8::1, 203.0.113.9", "2001:db8::1"),
        ("127.0.0.1", "<forged>", "127.0.0.1"),
    ],
)
def test_a_forwarded_address_is_believed_only_from_a_proxy(make_site, proxies, header, address):
    ann = make_site(trusted_proxies=proxies).user("ann")
    study = ann.post("/studies", {"name": "s"}, headers={"X-Forwarded-For": header})["id"]
    assert ann.audit(study)[0]["address"] == address


def test_behind_a_proxy_each_address_has_its_own_allowance(make_site):
    guess = Api(make_site(trusted_proxies="127.0.0.1", max_requests_per_minute=2).http, "guess")
    hosts = ["203.0.113.1"] * 3 + ["203.0.113.2"]
    answers = [guess.request("GET", "/me", headers={"X-Forwarded-For": host}) for host in hosts]
    assert [answer.status_code for answer in answers] == [401, 401, 429, 401]
