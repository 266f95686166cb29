"""The README's and the Python page's examples, on a real server, as a newcomer would type them."""

import os
import sys
from pathlib import Path

from service.cli.demo_registry import registry_csv
from tests.manual import examples
from tests.service.api import DEADLINE
from tests.shared import require_tool


def test_from_a_csv_to_a_report_and_on_with_the_client(make_deployment, tmp_path):
    require_tool("curl")
    header = examples("README.md", "text")[0].splitlines()[0]
    content = registry_csv()
    assert set(header.split(",")) <= set(content.decode().splitlines()[0].split(","))
    (tmp_path / "registry.csv").write_bytes(content)
    (tmp_path / "model.json").write_text(examples("README.md", "json")[0])
    (tmp_path / "library.py").write_text(examples("README.md", "python")[0])
    (tmp_path / "client.py").write_text(examples("docs/python.md", "python")[0])

    deployment = make_deployment()
    steps = [
        "python3 library.py",
        examples("README.md", "sh")[1].replace("8000", str(deployment.port)),
        f"export CURELIB_URL={deployment.url} CURELIB_TOKEN=$TOKEN",
        "python3 client.py",
        examples("docs/python.md", "sh")[0],
        "kill $! && wait $!",
    ]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = deployment.start("bash", "-ec", "\n".join(steps), PATH=path, no_proxy="127.0.0.1")
    assert shell.child.wait(2 * DEADLINE) == 0, shell.log.read_text()
    assert "Cure fraction" in shell.log.read_text()
    assert "Recurrence" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "analysis.zip").exists()
