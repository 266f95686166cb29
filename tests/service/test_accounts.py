import hashlib

import pytest
from click.testing import CliRunner

from service.cli import main
from tests.service.api import Api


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
