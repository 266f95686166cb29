import json
from pathlib import Path

import pytest

import curelib
from tests import cohorts
from tests.service.cli.test_offline import run


@pytest.fixture
def result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, model = cohorts.illness_death(150)
    frame.to_csv("data.csv", index=False)
    cohorts.illness_death(150, seed=2)[0].to_csv("others.csv", index=False)
    fitted = curelib.fit("data.csv", model, starts=1)
    fitted.save("result.json")
    return fitted


def test_it_scores_other_data_as_the_library_does(result):
    command = ("validate", "result.json", "others.csv", "--times", "10,20", "--against", "no_cure")
    assert "give --fitted-data or --folds" in run(*command, status=2).stderr
    outcome = run(*command, "--fitted-data", "data.csv", "--json", "-o", "scores.xlsx")
    expected = result.validate("others.csv", times=[10, 20], against="no_cure")
    assert json.loads(outcome.stdout) == expected.to_dict()
    assert Path("scores.xlsx").read_bytes().startswith(b"PK")


def test_it_cross_validates_only_on_the_fitted_data(result):
    folds = ("--times", "10", "--folds", "3")
    outcome = run("validate", "result.json", "data.csv", *folds)
    assert outcome.stdout == result.validate(times=[10], folds=3).summary() + "\n"
    refusal = run("validate", "result.json", "others.csv", *folds, status=2)
    assert "cross-validation is on the fitted data" in refusal.stderr
    assert "--times" in run("validate", "result.json", "data.csv", "--times", "x", status=2).stderr
