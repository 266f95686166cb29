"""The manual's pages on the service say what the service does."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from service.settings import Settings
from tests.service.api import DEADLINE, small_registry
from tests.service.deployment import clean_environment

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_every_setting_is_listed():
    table = (DOCS / "operations.md").read_text().partition("## Settings")[2].partition("\n## ")[0]
    listed = set(re.findall(r"`([A-Z][A-Z_]+[A-Z])`", table))
    assert listed == {name.upper() for name in Settings.model_fields}


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_example(make_deployment, tmp_path):
    content, model = small_registry()
    (tmp_path / "registry.csv").write_bytes(content)
    (tmp_path / "model.json").write_text(json.dumps(model))
    deployment = make_deployment()
    deployment.serve("--workers", "1")
    script = re.search(r"```sh\n(.*?)```", (DOCS / "api.md").read_text(), flags=re.DOTALL)[1]
    subprocess.run(
        ["bash", "-e", "-c", script.replace("http://127.0.0.1:8000", deployment.url)],
        env=clean_environment(TOKEN=deployment.user("ann").token, no_proxy="127.0.0.1"),
        cwd=tmp_path,
        timeout=DEADLINE,
        check=True,
    )
    assert json.loads((tmp_path / "result.json").read_text())["provenance"]["seed"] == 1
    assert "estimate" in (tmp_path / "coefficients.csv").read_text()
