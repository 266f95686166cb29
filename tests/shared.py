"""What a bare clone may lack: tools, and the folder `shared` beside the checkout.

That folder holds public data, example models and reference results.
"""

import json
import os
import shutil
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def absent(reason):
    """Skip the test; in CI, where nothing may be missing, fail it."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def require_tool(*names):
    """The path of the first of these commands that is installed."""
    found = next(filter(None, map(shutil.which, names)), None)
    return found or absent(f"{names[0]} is not installed")


def shared_path(relative):
    path = SHARED / relative
    return path if path.exists() else absent(f"../shared/{relative} is absent")


def data(name):
    return shared_path(f"data/{name}.csv")


def model(name):
    return json.loads(shared_path(f"models/{name}.json").read_text())


def reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())
