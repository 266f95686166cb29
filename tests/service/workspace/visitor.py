"""A user of the workspace without a browser: Flask's client, and enough HTML to fill in forms."""

import io
import json
from html.parser import HTMLParser

from tests.cohorts import illness_death, transitions, wide_columns
from tests.service.api import as_csv


def marked_up(word):
    """A name that would add an element to a page, or end an attribute, if it were not escaped."""
    return f'"><u>{word}</u>'


STUDY, COLUMN, LEVEL, STATE = map(marked_up, ("study", "col", "lev", "state"))


def registry_with_markup():
    """CSV bytes and a model, with markup in the name of a column, a level and a state."""
    frame, _ = illness_death(200)
    frame = frame[["id", "rec_time", "rec", "death_time", "death", "x1"]].assign(
        **{COLUMN: frame["x2"].gt(0).map({True: LEVEL, False: "plain"})}
    )
    formula = f"x1 + `{COLUMN}`"
    model = {
        "states": ["Well", STATE, "Death"],
        "transitions": [
            {"from": "Well", "to": STATE},
            *transitions("Well->Death"),
            {"from": STATE, "to": "Death"},
        ],
        "data": {
            "format": "wide",
            "id": "id",
            "events": wide_columns(**{STATE: "rec", "Death": "death"}),
            "reference": {COLUMN: "plain"},
        },
        "formula": formula,
        "cure": {"non_cure_states": [STATE], "formula": formula, "effect": "none"},
    }
    return as_csv(frame), model


class Page(HTMLParser):
    """A response's text, and its elements as (tag, attributes)."""

    def __init__(self, response):
        super().__init__()
        self.status, self.path = response.status_code, response.request.path
        self.headers, self.content = response.headers, response.data
        self.elements, self._pieces = [], []
        if response.mimetype == "text/html":
            self.feed(response.text)
        self.text = " ".join("".join(self._pieces).split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self._pieces.append(data)

    def all(self, tag, **wanted):
        found = (attributes for name, attributes in self.elements if name == tag)
        return [each for each in found if wanted.items() <= each.items()]

    def value(self, name):
        return self.all("input", name=name)[0]["value"]


class Visitor:
    def __init__(self, site, token=None):
        self.client = site.app.test_client()
        if token:
            assert self.sign_in(token).path == "/"

    def get(self, path, **query):
        return Page(self.client.get(path, query_string=query, follow_redirects=True))

    def csrf_token(self):
        return self.get("/sign-in").value("csrf_token")

    def send(self, path, fields=None, **arguments):
        """The response to a form, before any redirect."""
        data = {"csrf_token": self.csrf_token(), **(fields or {})}
        return self.client.post(path, data=data, **arguments)

    def post(self, path, fields=None):
        return Page(self.send(path, fields, follow_redirects=True))

    def sign_in(self, token):
        return self.post("/sign-in", {"token": token})

    def upload(self, study, content, **fields):
        file = (io.BytesIO(content), "cohort.csv")
        return self.post(f"/studies/{study}/datasets", {"file": file, **fields})

    def edit(self, study, model, **fields):
        text = model if isinstance(model, str) else json.dumps(model)
        return self.post(f"/studies/{study}/models/new", {"name": "m", "spec": text, **fields})
