"""`curelib serve` and `curelib worker`, as an operator runs them."""

import socket

import psutil
import pytest
from click.testing import CliRunner

from service.cli import main
from tests import shared
from tests.service.api import wait_for
from tests.service.deployment import free_port
from tests.service.marks import on_both


@on_both
def test_the_ebmt_reference_fit_through_the_api(kind, make_deployment, request):
    content, model = shared.data("ebmt4").read_bytes(), shared.model("ebmt4")
    reference = shared.reference("cure_ebmt4")
    if kind == "embedded":
        deployment = request.getfixturevalue("served")
    else:
        deployment = make_deployment()
        deployment.serve("--workers", "1")
    ann = deployment.user("ebmt")
    study = ann.new_study()
    fit = ann.post(f"/studies/{study}/fits", ann.add_inputs(study, content, model))["id"]
    result = ann.result(fit)

    assert result["log_likelihood"] == pytest.approx(reference["log_likelihood"], abs=0.001)
    found = {(each["part"], each["term"]): each for each in result["coefficients"]}
    for expected in reference["coefficients"]:
        own = found[expected["part"], expected["term"]]
        assert own["estimate"] == pytest.approx(expected["estimate"], abs=0.002)
        assert own["se"] == pytest.approx(expected["se"], rel=0.01)
    for expected in reference["predictions"]:
        query = {key: expected[key] for key in ("history", "landmark", "times")}
        query |= {"covariates": reference["prediction_covariates"], "intervals": False}
        answer = ann.post(f"/fits/{fit}/results/latest/predictions", query)
        assert answer["cure_probability"] == pytest.approx(expected["cure_probability"], abs=0.0005)
    assert ann.get("/audit/verify")["valid"]


def test_serve_replaces_a_worker_past_its_memory_and_stops_its_children(make_deployment, tmp_path):
    for decoy in ("service", "workers", "migrations"):  # in the folder where it is started
        (tmp_path / f"{decoy}.py").write_text("raise SystemExit('imported from the wrong place')")
    deployment = make_deployment(max_task_memory_bytes=1_000_000)
    server = deployment.serve("--workers", "1")
    ann = deployment.user("ann")
    fit = ann.submit_long(ann.new_study())
    assert ann.wait(fit)["error_code"] == "memory_limit"
    server.wait_for_line("worker ready", count=2)

    assert 'route="/api/v1/studies",status="201"} 1.0' in deployment.http.get("/metrics").text
    children = psutil.Process(server.child.pid).children(recursive=True)
    assert server.stop() == 0
    wait_for(lambda: not any(child.is_running() for child in children), "the children to end")
    assert len(children) >= 3
    assert len(server.lines()) == len(server.log.read_text().splitlines()), "a line is not JSON"


def fails(tmp_path, *arguments, **variables):
    outcome = CliRunner().invoke(main, arguments, env={"CURELIB_HOME": str(tmp_path), **variables})
    assert outcome.exit_code == 2, outcome.output
    return outcome.stderr


def test_a_port_in_use_is_explained(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "--port" in fails(tmp_path, "serve", "--port", str(taken.getsockname()[1]))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("CURELIB_MAX_ROWS", "many"),
        ("CURELIB_DATABASE_URL", "mysql://ann:hunter2@127.0.0.1/registry"),
        ("CURELIB_DATABASE_URL", "postgresql://ann:hunter2@127.0.0.1:{port}/registry"),
        ("CURELIB_BROKER_URL", "hunter2"),
        ("CURELIB_HOME", "{file}/home"),
    ],
)
def test_a_bad_setting_is_named_and_its_password_is_not(tmp_path, name, value):
    message = fails(tmp_path, "migrate", **{name: value.format(port=free_port(), file=__file__)})
    assert name in message
    assert "hunter2" not in message
