"""Every route of the workspace against every role."""

import io
import json
import re

import pytest

from service.workspace.routes import RESULT, SHEET, STUDY
from tests.service.api import LIFE_TABLE
from tests.service.backends import backend
from tests.service.site import Site
from tests.service.workspace import visitor as names
from tests.service.workspace.visitor import Page, Visitor, registry_with_markup

OWNER = {"owner"}
ANALYSTS = OWNER | {"analyst"}
MEMBERS = ANALYSTS | {"viewer"}
ANYONE = MEMBERS | {"stranger", "admin"}
FILE = f"{RESULT}/<any('result.json','bundle.zip'):name>"
SHEETS = f"{RESULT}/<any(coefficients,subjects,'extended-long'):name>.{SHEET}"
VALIDATION = "/validations/<validation_id>"
PUBLIC = {"GET /sign-in", "POST /sign-in", "GET /assets/"}
RULES = [
    ("GET /", ANYONE, {}),
    ("POST /", ANYONE, {}),
    (f"GET {STUDY}", MEMBERS, {}),
    (f"GET {STUDY}/members", MEMBERS, {}),
    (f"POST {STUDY}/members", OWNER, {}),
    (f"POST {STUDY}/archive", OWNER, {}),
    (f"POST {STUDY}/disclosure", OWNER, {}),
    (f"GET {STUDY}/audit", MEMBERS, {}),
    (f"GET {STUDY}/audit/verification", MEMBERS, {}),
    (f"GET {STUDY}/datasets", MEMBERS, {}),
    (f"POST {STUDY}/datasets", ANALYSTS, {}),
    ("GET /datasets/<dataset_id>", MEMBERS, {}),
    ("GET /datasets/<dataset_id>/file", ANALYSTS, {}),
    ("POST /datasets/<dataset_id>/erase", OWNER, {}),
    (f"GET {STUDY}/life-tables", MEMBERS, {}),
    (f"POST {STUDY}/life-tables", ANALYSTS, {}),
    ("GET /life-tables/<life_table_id>/file", MEMBERS, {}),
    (f"GET {STUDY}/models", MEMBERS, {}),
    (f"GET {STUDY}/models/new", ANALYSTS, {}),
    (f"POST {STUDY}/models/new", ANALYSTS, {}),
    ("GET /models/<model_id>", MEMBERS, {}),
    (f"GET {STUDY}/fits", MEMBERS, {}),
    (f"GET {STUDY}/fits/new", ANALYSTS, {}),
    (f"POST {STUDY}/fits/new", ANALYSTS, {}),
    (f"GET {STUDY}/comparison", MEMBERS, {}),
    (f"GET {STUDY}/comparison.<any(docx,xlsx):format>", MEMBERS, {"format": "xlsx"}),
    ("GET /fits/<fit_id>", MEMBERS, {}),
    ("POST /fits/<fit_id>", ANALYSTS, {}),
    ("GET /jobs/<job_id>", MEMBERS, {}),
    ("POST /jobs/<job_id>/cancel", ANALYSTS, {}),
    (f"GET {RESULT}", MEMBERS, {}),
    (f"POST {RESULT}/reproduce", ANALYSTS, {}),
    (f"POST {RESULT}/release", OWNER, {}),
    (f"GET {RESULT}/prediction", MEMBERS, {}),
    (f"POST {RESULT}/prediction", MEMBERS, {}),
    (f"GET {RESULT}/downloads", MEMBERS, {}),
    (f"GET {RESULT}/report.<any(html,docx,xlsx,pdf):format>", MEMBERS, {"format": "xlsx"}),
    (f"GET {FILE}", MEMBERS, {"name": "result.json"}),
    (f"GET {FILE}", ANALYSTS, {"name": "bundle.zip"}),
    (f"GET {SHEETS}", MEMBERS, {"name": "coefficients", "format": "xlsx"}),
    (f"GET {SHEETS}", ANALYSTS, {"name": "subjects", "format": "csv"}),
    (f"GET {SHEETS}", ANALYSTS, {"name": "extended-long", "format": "csv"}),
    (f"GET {RESULT}/tables/<name>.{SHEET}", MEMBERS, {"name": "prevalence", "format": "csv"}),
    (
        f"GET {RESULT}/figures/<name>.<any(svg,png,pdf):format>",
        MEMBERS,
        {"name": "states", "format": "svg"},
    ),
    (f"GET {RESULT}/validations", MEMBERS, {}),
    (f"POST {RESULT}/validations", ANALYSTS, {}),
    (f"GET {VALIDATION}", MEMBERS, {}),
    (f"GET {VALIDATION}/report.<any(html,docx,xlsx,pdf):format>", MEMBERS, {"format": "xlsx"}),
    (
        f"GET {VALIDATION}/figures/<name>.<any(svg,png,pdf):format>",
        MEMBERS,
        {"name": "auc", "format": "svg"},
    ),
]
SIGN_OUT = ("POST /sign-out", ANYONE, {})


def address_of(route, values):
    return re.sub(r"<(?:[^>]*:)?(\w+)>", lambda match: values[match[1]], route.split()[1])


class World:
    """A study whose names hold markup, with a result, a queued fit and a user of each kind."""

    def __init__(self, site):
        self.site = site
        users = {name: site.user(name, admin=name == "admin") for name in sorted(ANYONE)}
        self.visitors = {name: Visitor(site, api.token) for name, api in users.items()}
        owner = users["owner"]
        study = owner.new_study(names.STUDY, analyst="analyst", viewer="viewer")
        self.content, self.model = registry_with_markup()
        self.inputs = owner.add_inputs(study, self.content, self.model)
        # Without a variance the figures have no bands, and take much less time.
        fit = site.fitted(owner, study, self.inputs, checks=["prevalence"], variance="none")
        self.ids = {"study_id": study, "fit_id": fit, "version": "1", **self.inputs}
        self.ids["validation_id"] = owner.validate(fit, times=[5], folds=2)
        site.work()
        self.ids["job_id"] = owner.submit(study, self.inputs)
        self.ids["life_table_id"] = owner.upload_life_table(study)["id"]
        self.spare = owner.upload(study, b"a,b\n1,2\n", "spare")["id"]

    def call(self, visitor, route, values=None, **changes):
        method = route.split()[0]
        spare = {"dataset_id": self.spare} if route.endswith("/erase") else {}
        known = self.ids | spare | (values or {})
        path = address_of(route, known)
        if method == "GET":
            query = {"fit_ids": [self.ids["fit_id"]] * 2} if "comparison" in path else {}
            return visitor.client.get(path, query_string=query)
        if path.endswith("life-tables"):
            changes["file"] = (io.BytesIO(LIFE_TABLE), "table.csv")
        return visitor.send(path, self._any_form() | changes)

    def _any_form(self):
        return {
            **self.inputs,
            "name": "new",
            "user": "viewer",
            "role": "viewer",
            "file": (io.BytesIO(self.content), "cohort.csv"),
            "spec": json.dumps(self.model),
            "save": "",
            "replicates": "2",
            "times": "5",
            "reason": "Uploaded by mistake",
            "minimum_group_size": "5",
            "covariate-0": "0",
            "covariate-1": names.LEVEL,
        }

    def entries(self, condition="1 = 1"):
        return self.site.sql(f"SELECT actor FROM audit_entries WHERE {condition} ORDER BY sequence")

    def refusals(self):
        return self.entries("action = 'access.refused'")


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    with backend("embedded", tmp_path_factory.mktemp("home")) as settings, Site(**settings) as site:
        yield World(site)


def test_the_walk_has_every_route(world):
    routes = {
        f"{method} {re.sub(r'(?<=^/assets/).*', '', rule.rule)}"
        for rule in world.site.app.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if rule.endpoint.startswith("workspace")
    }
    assert routes == PUBLIC | {route for route, _, _ in (*RULES, SIGN_OUT)}


@pytest.mark.parametrize(("route", "allowed", "values"), RULES)
def test_route_admits_only_its_roles(world, route, allowed, values):
    assert world.call(Visitor(world.site), route, values).location.startswith("/sign-in")
    for name, visitor in world.visitors.items():
        if name == "analyst" and "viewer" in allowed:
            continue  # the roles on either side settle it, and figures are slow to draw
        before = len(world.refusals())
        response = world.call(visitor, route, values)
        if name in allowed:
            assert response.status_code in (200, 303), (name, Page(response).text)
            assert not (response.location or "").startswith("/sign-in")
            assert len(world.refusals()) == before
        else:
            assert response.status_code == (403 if name in MEMBERS else 404), name
            assert world.refusals()[before:] == [(name,)]
        if response.mimetype == "text/html" and response.status_code != 303:
            assert_sound(Page(response), in_study=name in allowed and allowed != ANYONE)
        if name == "viewer" and response.status_code == 200:
            assert_offers_a_viewer_nothing_closed(world, Page(response))


def assert_sound(page, in_study):
    """What holds of every page: its policy, markup shown as text, and a label on each control."""
    policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    assert page.headers["Cache-Control"] == "no-store"
    assert not page.all("u")
    assert names.STUDY in page.text or not in_study
    assert len(page.all("h1")) == 1
    labelled = {label.get("for") for label in page.all("label")} - {None}
    for control in page.all("input") + page.all("select") + page.all("textarea"):
        is_inside_label = control.get("name") == "checks"
        if control.get("type") != "hidden" and not is_inside_label:
            assert control.get("id") in labelled or {"aria-label", "aria-labelledby"} & {*control}
    assert all("alt" in image for image in page.all("img"))


def assert_offers_a_viewer_nothing_closed(world, page):
    routes = world.site.app.url_map.bind("")
    targets = [("GET", link["href"]) for link in page.all("a") if link["href"].startswith("/")]
    targets += [(form.get("method", "get").upper(), form["action"]) for form in page.all("form")]
    for method, address in targets:
        rule, values = routes.match(address.partition("?")[0], method, return_rule=True)
        for route, allowed, named in RULES:
            if route == f"{method} {rule.rule}" and named.get("name") in (None, values.get("name")):
                assert "viewer" in allowed, address


def test_no_change_is_made_without_a_csrf_token(world):
    before = world.entries()
    posts = [route for route, _, _ in (*RULES, SIGN_OUT) if route.startswith("POST")]
    for route in (*posts, "POST /sign-in"):
        response = world.call(world.visitors["owner"], route, csrf_token="")
        assert response.status_code == 400, route
    assert world.entries() == before


def test_a_stranger_cannot_tell_a_hidden_object_from_none(world):
    invented = {key: "0" * 36 for key in world.ids if key.endswith("_id")}
    for route, _, values in (rule for rule in RULES if "_id>" in rule[0]):
        hidden, absent = (
            Page(world.call(world.visitors["stranger"], route, values | ids)).text
            for ids in ({}, invented)
        )
        assert hidden.partition("Error 404")[0] == absent.partition("Error 404")[0], route


def test_a_viewer_sees_no_values_of_a_dataset(world):
    route = "GET /datasets/<dataset_id>"
    assert names.LEVEL in Page(world.call(world.visitors["analyst"], route)).text
    text = Page(world.call(world.visitors["viewer"], route)).text
    assert "200 rows" in text
    assert names.LEVEL not in text
    assert "median" not in text
