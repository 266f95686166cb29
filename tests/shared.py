"""Public data, example models and reference results, kept in `shared` beside the checkout."""

import json
import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(relative):
    path = SHARED / relative
    if not path.exists():
        reason = f"../shared/{relative} is absent"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def data(name):
    return shared_path(f"data/{name}.csv")


def model(name):
    return json.loads(shared_path(f"models/{name}.json").read_text())


def reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())
