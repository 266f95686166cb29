"""Every route, command, library name and key of the release is still there, and asks no more."""

import json

import pytest

from tests.promises.recorded import RELEASE
from tests.promises.surface import broken_promises, surface
from tests.service.site import Site


def test_todays_surface_includes_the_releases(tmp_path):
    with Site(home=tmp_path) as site:
        today = surface(site.http.get("/openapi.json").json())
    assert broken_promises(json.loads((RELEASE / "surface.json").read_text()), today) == []


TIES = {"default": "breslow", "values": ["breslow", "efron"]}


@pytest.mark.parametrize(
    ("today", "fault"),
    [
        ({}, "model is gone"),
        ({"model": {}}, "ties is gone"),
        ({"model": {"ties": TIES | {"default": "efron"}}}, "had the default 'breslow'"),
        ({"model": {"ties": TIES | {"values": ["breslow"]}}}, "no longer takes ['efron']"),
        ({"model": {"ties": TIES | {"required": True}}}, "ties is newly required"),
        ({"model": {"ties": TIES, "unit": {"required": True}}}, "unit is newly required"),
    ],
)
def test_a_break_is_noticed(today, fault):
    (found,) = broken_promises({"model": {"ties": TIES}}, today)
    assert fault in found
