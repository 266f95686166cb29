"""The manual's pages on the service say what the service does."""

import json
import re
import subprocess

from service.settings import Settings
from tests.manual import ROOT, examples
from tests.service.api import DEADLINE, small_registry
from tests.service.deployment import clean_environment
from tests.shared import require_tool


def test_every_setting_is_listed():
    table = (
        (ROOT / "docs/operations.md").read_text().partition("## Settings")[2].partition("\n## ")[0]
    )
    listed = set(re.findall(r"`([A-Z][A-Z_]+[A-Z])`", table))
    assert listed == {name.upper() for name in Settings.model_fields}


def test_the_curl_example(served, tmp_path):
    require_tool("curl")
    content, model = small_registry()
    (tmp_path / "registry.csv").write_bytes(content)
    (tmp_path / "model.json").write_text(json.dumps(model))
    script = examples("docs/api.md", "sh")[0]
    subprocess.run(
        ["bash", "-e", "-c", script.replace("http://127.0.0.1:8000", served.url)],
        env=clean_environment(TOKEN=served.user("curl").token, no_proxy="127.0.0.1"),
        cwd=tmp_path,
        timeout=DEADLINE,
        check=True,
    )
    assert json.loads((tmp_path / "result.json").read_text())["provenance"]["seed"] == 1
    assert "estimate" in (tmp_path / "coefficients.csv").read_text()
