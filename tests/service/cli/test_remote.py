"""`curelib remote` against a real server and worker."""

import json

import pytest
from click.testing import CliRunner

from service.cli import main
from tests.population import registry
from tests.population.registry import hmd_file
from tests.service.api import small_registry


def test_from_a_file_to_a_verified_bundle(make_deployment, tmp_path, monkeypatch):
    deployment = make_deployment()
    ann = deployment.user("ann")
    monkeypatch.setenv("CURELIB_TOKEN", ann.token)
    monkeypatch.setenv("CURELIB_URL", deployment.url)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    deployment.serve("--workers", "1")
    content, spec = small_registry()
    (tmp_path / "colon.csv").write_bytes(content)

    def curelib(*arguments, status=0):
        outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome.stderr if status else outcome.stdout.strip()

    study = curelib("remote", "create-study", "Colon")
    assert curelib("remote", "studies") == f"{study}  Colon"
    dataset = curelib("remote", "upload", study, tmp_path / "colon.csv")
    model = curelib("remote", "add-model", study, json.dumps(spec))
    fit = curelib("remote", "fit", study, dataset, model, "--no-wait")
    assert "Cure fraction" in curelib("remote", "wait", fit)
    resampled = json.loads(curelib("remote", "bootstrap", fit, "--replicates", 4, "--json"))
    assert resampled["bootstrap"]["replicates"] == 4

    scored = curelib("remote", "validate", fit, "--times", "5,10", "--folds", 2, "--json")
    assert json.loads(scored)["design"] == "cross_validation"
    assert "Scores on the fitted data" in curelib("remote", "validate", fit, dataset, "--times", 5)

    bundle = tmp_path / "bundle.zip"
    first = json.loads(
        curelib("remote", "result", fit, "--version", 1, "--bundle", bundle, "--json")
    )
    assert first["log_likelihood"] == pytest.approx(resampled["log_likelihood"])
    assert first["bootstrap"] is None
    assert json.loads(curelib("verify", bundle, "--json"))["refit"]["matched"]

    for sex in ("female", "male"):
        (tmp_path / sex).write_bytes(hmd_file(sex))
    registry.cohort(count=100).to_csv(tmp_path / "deaths.csv", index=False)
    table = curelib("remote", "upload-life-table", study, tmp_path / "female", tmp_path / "male")
    inputs = [tmp_path / "deaths.csv", json.dumps(registry.TWO_STATES)]
    stored = [
        curelib("remote", "upload", study, inputs[0]),
        curelib("remote", "add-model", study, inputs[1]),
    ]
    options = ["--options", '{"method": "pohar_perme"}', "--json"]
    served = json.loads(curelib("remote", "fit", study, *stored, "--life-table", table, *options))
    pair = ["--life-table", tmp_path / "female", "--life-table", tmp_path / "male"]
    offline = json.loads(curelib("fit", *inputs, *pair, *options, "--bundle", bundle))
    assert served["tables"] == offline["tables"]
    assert served["provenance"]["life_table_sha256"] == offline["provenance"]["life_table_sha256"]
    assert json.loads(curelib("verify", bundle, "--json"))["refit"]["matched"]
    assert "has the levels 'male'" in curelib("check", *inputs, *pair[:2], status=2)

    endless = curelib("remote", "bootstrap", fit, "--replicates", 5000, "--no-wait")
    curelib("remote", "cancel", endless)
    assert "cancelled" in curelib("remote", "wait", endless, status=1)
    assert "replicates" in curelib("remote", "bootstrap", fit, "--replicates", 1, status=2)

    curelib("remote", "set-minimum", study, 200)
    curelib("remote", "bootstrap", fit, "--replicates", 2)
    assert ann.get(f"/fits/{fit}")["latest_withheld"]
    curelib("remote", "release", fit)
    assert not ann.get(f"/fits/{fit}")["latest_withheld"]
    curelib("remote", "erase", study, dataset, "--reason", "A mistake", status=1)  # unconfirmed
    assert not ann.get(f"/datasets/{dataset}")["erased_at"]
    curelib("remote", "erase", study, dataset, "--reason", "A mistake", "--yes")
    assert "erased" in curelib("remote", "bootstrap", fit, status=1)
