"""Deny by default: every route, called by every kind of caller."""

from typing import NamedTuple

import pytest

from tests.service.api import LIFE_TABLE, QUERY, Api, small_registry
from tests.service.backends import backend
from tests.service.site import Site

USERS = {"owner", "analyst", "viewer", "stranger", "admin"}
MEMBERS, ANALYSTS, OWNERS = {"owner", "analyst", "viewer"}, {"owner", "analyst"}, {"owner"}
RESULT = "/fits/<fit_id>/results/<version>"
PUBLIC = {
    "/healthz",
    "/readyz",
    "/metrics",
    "/openapi.json",
    "/docs",
    "/docs/assets/<path:filename>",
}


class Rule(NamedTuple):
    allowed: set[str]
    body: str | None = None  # a key of the world's bodies
    status: int = 200  # for those allowed
    name: str = ""  # fills <name>


RULES = {
    "GET /me": Rule(USERS),
    "GET /tokens": Rule(USERS),
    "POST /tokens": Rule(USERS, "name", 201),
    "POST /tokens/<token_id>/revoke": Rule({"owner", "admin"}),
    "GET /users": Rule({"admin"}),
    "POST /users": Rule({"admin"}, "name", 201),
    "POST /users/<user>/disable": Rule({"admin"}),
    "POST /users/<user>/enable": Rule({"admin"}),
    "GET /users/<user>/tokens": Rule({"admin"}),
    "POST /users/<user>/tokens": Rule({"admin"}, "name", 201),
    "GET /audit": Rule({"admin"}),
    "GET /audit/head": Rule(USERS),
    "GET /audit/verify": Rule(USERS),
    "GET /studies": Rule(USERS),
    "POST /studies": Rule(USERS, "name", 201),
    "GET /studies/<study_id>": Rule(MEMBERS),
    "POST /studies/<study_id>/archive": Rule(OWNERS),
    "POST /studies/<study_id>/unarchive": Rule(OWNERS),
    "PUT /studies/<study_id>/disclosure": Rule(OWNERS, "minimum"),
    "GET /studies/<study_id>/audit": Rule(MEMBERS),
    "GET /studies/<study_id>/members": Rule(MEMBERS),
    "PUT /studies/<study_id>/members/<user>": Rule({"owner", "admin"}, "role"),
    "DELETE /studies/<study_id>/members/<user>": Rule({"owner", "admin"}, status=204),
    "GET /studies/<study_id>/datasets": Rule(MEMBERS),
    "POST /studies/<study_id>/datasets": Rule(ANALYSTS, "upload", 201),
    "GET /datasets/<dataset_id>": Rule(MEMBERS),
    "GET /datasets/<dataset_id>/profile": Rule(ANALYSTS),
    "GET /datasets/<dataset_id>/file": Rule(ANALYSTS),
    "GET /datasets/<dataset_id>/draft": Rule(ANALYSTS),
    "POST /datasets/<dataset_id>/erase": Rule(OWNERS, "reason"),
    "POST /studies/<study_id>/checks": Rule(ANALYSTS, "inputs"),
    "GET /studies/<study_id>/life-tables": Rule(MEMBERS),
    "POST /studies/<study_id>/life-tables": Rule(ANALYSTS, "life table", 201),
    "GET /life-tables/<life_table_id>": Rule(MEMBERS),
    "GET /life-tables/<life_table_id>/file": Rule(MEMBERS),
    "GET /studies/<study_id>/models": Rule(MEMBERS),
    "POST /studies/<study_id>/models": Rule(ANALYSTS, "model", 201),
    "GET /models/<model_id>": Rule(MEMBERS),
    "GET /studies/<study_id>/fits": Rule(MEMBERS),
    "POST /studies/<study_id>/fits": Rule(ANALYSTS, "inputs", 202),
    "POST /studies/<study_id>/comparisons": Rule(MEMBERS, "fits"),
    "GET /fits/<fit_id>": Rule(MEMBERS),
    "POST /fits/<fit_id>/cancel": Rule(ANALYSTS, status=409),  # it has already succeeded
    "POST /fits/<fit_id>/bootstrap": Rule(ANALYSTS, "replicates", 202),
    "GET /fits/<fit_id>/jobs": Rule(MEMBERS),
    "GET /jobs/<job_id>": Rule(MEMBERS),
    "POST /jobs/<job_id>/cancel": Rule(ANALYSTS),
    "GET /fits/<fit_id>/results": Rule(MEMBERS),
    f"GET {RESULT}": Rule(MEMBERS),
    f"POST {RESULT}/predictions": Rule(MEMBERS, "query"),
    f"POST {RESULT}/wald": Rule(MEMBERS, "terms"),
    f"POST {RESULT}/difference": Rule(MEMBERS),
    f"POST {RESULT}/reproduce": Rule(ANALYSTS, status=202),
    f"POST {RESULT}/release": Rule(OWNERS),
    f"POST {RESULT}/predictions/file": Rule(MEMBERS, "query"),
    f"GET {RESULT}/report": Rule(MEMBERS),
    f"GET {RESULT}/figures": Rule(MEMBERS),
    f"GET {RESULT}/figures/<name>": Rule(MEMBERS, name="states"),
    f"GET {RESULT}/coefficients": Rule(MEMBERS),
    f"GET {RESULT}/tables/<name>": Rule(MEMBERS, name="prevalence"),
    f"GET {RESULT}/subjects": Rule(ANALYSTS),
    f"GET {RESULT}/extended-long": Rule(ANALYSTS),
    f"GET {RESULT}/bundle": Rule(ANALYSTS),
    f"POST {RESULT}/validations": Rule(ANALYSTS, "validation", 202),
    "GET /fits/<fit_id>/validations": Rule(MEMBERS),
    "GET /validations/<validation_id>": Rule(MEMBERS),
    "GET /validations/<validation_id>/report": Rule(MEMBERS),
    "GET /validations/<validation_id>/figures/<name>": Rule(MEMBERS, name="auc"),
}


class World:
    """A study with one of everything, and a second study that the same owner has."""

    def __init__(self, site):
        self.site = site
        self.users = {name: site.user(name, admin=name == "admin") for name in sorted(USERS)}
        site.user("guest")
        owner = self.owner = self.users["owner"]
        self.study = owner.new_study(analyst="analyst", viewer="viewer")
        self.inputs = owner.add_inputs(self.study)
        self.fit = site.fitted(owner, self.study, self.inputs, checks=["prevalence"])
        self.other_study = owner.new_study()
        self.other_inputs = owner.add_inputs(self.other_study)
        self.other_fit = site.fitted(owner, self.other_study, self.other_inputs)
        validation = owner.validate(self.fit, times=[5], folds=2)
        site.work()
        self.ids = {
            "validation_id": validation,
            "study_id": self.study,
            "fit_id": self.fit,
            "job_id": owner.bootstrap(self.fit, 2),
            "token_id": owner.post("/tokens", {"name": "spare"})["id"],
            "life_table_id": owner.upload_life_table(self.study)["id"],
            "user": "guest",
            "version": "latest",
            **self.inputs,
        }
        self.spare = owner.upload(self.study, b"a,b\n1,2\n", "spare")["id"]
        content, model = small_registry()
        self.bodies = {
            None: {},
            "name": {"json": {"name": "new"}},
            "minimum": {"json": {"minimum_group_size": 5}},
            "reason": {"json": {"reason": "Uploaded by mistake"}},
            "role": {"json": {"role": "viewer"}},
            "upload": {"data": {"name": "more"}, "files": {"file": ("more.csv", content)}},
            "life table": {"data": {"name": "more"}, "files": {"file": ("t.csv", LIFE_TABLE)}},
            "inputs": {"json": self.inputs},
            "model": {"json": {"name": "more", "spec": model}},
            "fits": {"json": {"fit_ids": [self.fit, self.fit]}},
            "replicates": {"json": {"replicates": 2}},
            "query": {"json": QUERY},
            "validation": {"json": {"times": [5]}},
            "terms": {"json": {"terms": ["x1"]}},
        }

    def call(self, api, route, **ids):
        rule = RULES[route]
        method, path = route.split()
        spare = {"dataset_id": self.spare} if route.endswith("/erase") else {}
        for key, value in {**self.ids, **spare, "name": rule.name, **ids}.items():
            path = path.replace(f"<{key}>", value)
        self.owner.post(f"/studies/{self.study}/unarchive")
        self.owner.put(f"/studies/{self.study}/members/guest", {"role": "viewer"})
        return api.request(method, path, **self.bodies[rule.body])

    def refusals(self):
        return self.site.sql("SELECT actor FROM audit_entries WHERE action = 'access.refused'")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with backend("embedded", tmp_path_factory.mktemp("home")) as settings, Site(**settings) as site:
        yield World(site)


def test_every_route_is_in_the_walk(world):
    rules = list(world.site.app.url_map.iter_rules())
    api = {
        f"{method} {rule.rule.removeprefix('/api/v1')}"
        for rule in rules
        if rule.rule.startswith("/api/v1/")
        for method in rule.methods - {"HEAD", "OPTIONS"}
    }
    assert api == set(RULES)
    # The workspace has its own walk.
    outside = [rule for rule in rules if not rule.endpoint.startswith("workspace")]
    assert {rule.rule for rule in outside if not rule.rule.startswith("/api/v1/")} == PUBLIC


@pytest.mark.parametrize("route", RULES)
def test_route_admits_only_its_roles(world, route):
    rule = RULES[route]
    for token in (None, "curelib_not_a_token"):
        response = world.call(Api(world.site.http, token), route)
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    for name, api in world.users.items():
        before = len(world.refusals())
        response = world.call(api, route)
        if name in rule.allowed:
            assert response.status_code == rule.status, (name, response.text)
            assert len(world.refusals()) == before
        else:
            knows_of_it = rule.allowed == {"admin"} or (name in MEMBERS and "token" not in route)
            assert response.status_code == (403 if knows_of_it else 404), (name, response.text)
            assert world.refusals()[before:] == [(name,)]


@pytest.mark.parametrize("route", [route for route in RULES if "_id>" in route])
def test_a_stranger_cannot_tell_a_hidden_object_from_none(world, route):
    stranger = world.users["stranger"]
    invented = {key: "0" * 36 for key in world.ids if key.endswith("_id")}
    hidden, absent = (world.call(stranger, route, **ids).json() for ids in ({}, invented))
    assert hidden | {"request_id": None} == absent | {"request_id": None}


def test_a_stranger_gets_404_whatever_the_body(world):
    for path in ("models", "fits", "datasets", "life-tables"):
        for content in (b"{}", b"{"):
            path_in_study = f"/studies/{world.study}/{path}"
            world.users["stranger"].expect(404, "POST", path_in_study, content=content)


def test_ids_of_another_study_are_refused_even_to_its_owner(world):
    result, study = f"/fits/{world.fit}/results/1", f"/studies/{world.study}"
    mixed = [{**world.inputs, key: value} for key, value in world.other_inputs.items()]
    attempts = [
        *((f"{study}/{path}", body) for path in ("fits", "checks") for body in mixed),
        (f"{study}/comparisons", {"fit_ids": [world.fit, world.other_fit]}),
        (f"{result}/difference", {"fit_id": world.other_fit}),
        (f"{result}/predictions", {"times": [5], "dataset_id": world.other_inputs["dataset_id"]}),
        (f"{result}/validations", {"times": [5], "dataset_id": world.other_inputs["dataset_id"]}),
        (f"{result}/validations", {"times": [5], "against_fit_id": world.other_fit}),
    ]
    for path, body in attempts:
        world.owner.expect(404, "POST", path, body)


def test_only_analysts_predict_over_a_stored_dataset(world):
    path = f"/fits/{world.fit}/results/1/predictions"
    body = {"times": [5], "dataset_id": world.inputs["dataset_id"], "intervals": False}
    world.users["viewer"].expect(403, "POST", path, body)
    assert world.users["analyst"].post(path, body)["cohort_size"] == 150


def test_lists_hold_only_the_callers_own(world):
    assert world.study not in [each["id"] for each in world.users["admin"].get("/studies")["items"]]
    assert {each["user"] for each in world.users["viewer"].get("/tokens")["items"]} == {"viewer"}
    assert {entry["study_id"] for entry in world.owner.audit(world.study)} == {world.study}
    for things in ("datasets", "models", "fits"):
        items = world.owner.get(f"/studies/{world.study}/{things}")["items"]
        assert {item["study_id"] for item in items} == {world.study}
