"""The wheel, and the commands in the Dockerfile and compose.yaml, run outside any container."""

import json
import re
import shutil
import site as python_site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import yaml

from service.cli import demo
from tests.manual import ROOT
from tests.service.api import DEADLINE, Api
from tests.service.deployment import CURELIB, clean_environment, free_port
from tests.service.image import instructions, on_this_machine
from tests.service.marks import on_servers


def run(*command, **arguments):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=2 * DEADLINE, check=False, **arguments
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install_wheel(folder):
    """Build from just what the image copies, into an environment that cannot see the checkout."""
    source, environment = folder / "source", folder / "environment"
    source.mkdir()
    for name in (name for line in instructions("COPY") for name in line.split()[:-1]):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, source)
    shutil.rmtree(source)
    venv.create(environment, symlinks=True)
    install = ["install", "--no-deps", "--no-index", *folder.glob("*.whl")]
    run(sys.executable, "-m", "pip", "--python", environment / "bin" / "python", *install)
    # A path in a .pth file lends the dependencies there, but not that folder's editable installs.
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": environment}))
    (packages / "dependencies.pth").write_text("\n".join(python_site.getsitepackages()))
    return environment / "bin" / "curelib"


def test_a_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    curelib = install_wheel(tmp_path)
    # Were this URL used, the demo would fail: it must keep to its own SQLite file.
    environment = clean_environment(CURELIB_DATABASE_URL=f"sqlite:///{tmp_path}/absent/shared.db")
    environment.pop("PYTHONPATH", None)
    done = run(curelib, "demo", cwd=tmp_path, env=environment)
    assert "Cure fraction" in done.stdout
    assert "log-likelihood" in done.stderr
    assert f"CURELIB_HOME={tmp_path / '.curelib-demo'} {curelib} serve" in done.stdout


def test_the_demo_can_use_its_home_again(site):
    tokens = [demo._demo_token(site.settings["home"]) for _ in "ab"]
    assert [Api(site.http, token).get("/me")["name"] for token in tokens] == ["demo", "demo"]


def test_the_images_health_check_tells_whether_its_command_is_serving(served):
    assert instructions("USER")[-1] not in ("root", "0")
    health = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    run(*on_this_machine(health, served.port))
    with pytest.raises(AssertionError, match="refused"):
        run(*on_this_machine(health, free_port()))


@on_servers
def test_the_commands_of_compose_fit_a_model(make_deployment):
    services = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
    deployment = make_deployment()
    deployment.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")

    def start(name):
        assert set(services[name]["environment"]) == {"CURELIB_DATABASE_URL", "CURELIB_BROKER_URL"}
        return deployment.start(*on_this_machine(services[name]["command"], deployment.port))

    assert start("migrate").child.wait(DEADLINE) == 0
    ann = deployment.user("ann")
    worker, api = start("worker"), start("api")
    api.wait_until(deployment.is_up, "the API")
    assert deployment.http.get("/readyz").is_success
    assert ann.result(ann.submit(ann.new_study()))["converged"]
    worker.wait_for_line("worker ready", count=2)
    assert [api.stop(), worker.stop()] == [0, 0]


@pytest.mark.parametrize("arguments", [["--help"], ["--version"]])
def test_help_loads_no_heavy_library(arguments):
    imports = run(sys.executable, "-X", "importtime", CURELIB, *arguments).stderr
    assert "click" in imports
    assert not re.search(r"\b(numpy|flask|sqlalchemy|pydantic)\b", imports)
