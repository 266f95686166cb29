"""Against riskRegression's Score on a split of the EBMT platelet data."""

import pandas as pd
import pytest

import curelib
from tests import cohorts, shared

CAUSES = {"Recovery": 1, "Failure": 2}


@pytest.fixture(scope="module")
def validated():
    reference, frame = shared.reference("ebmt3_validation"), pd.read_csv(shared.data("ebmt3_split"))
    model = {
        "states": ["Tx", *CAUSES],
        "transitions": cohorts.transitions("Tx->Recovery", "Tx->Failure"),
        "data": {"format": "competing", "id": "id", "causes": CAUSES},
        "formula": "dissub + age + drmatch + tcd",
        "ties": "breslow",
    }
    result = curelib.fit(frame[frame["set"] == "train"], model)
    return reference, result.validate(frame[frame["set"] == "test"], times=reference["times"])


@pytest.mark.parametrize("state", CAUSES)
def test_scores(validated, state):
    reference, validation = validated
    expected = reference[f"cause_{CAUSES[state]}"]
    scores = validation.scores[validation.scores["state"] == state]
    assert scores["observed"].tolist() == pytest.approx(expected["null_risk"], abs=1e-6)
    for name in ("brier", "null_brier", "brier_less_null", "ipa", "auc"):
        assert scores[name].tolist() == pytest.approx(expected[name], abs=1e-6)
    for name, errors in expected["jackknife"].items():
        assert scores[name].tolist() == pytest.approx(errors, rel=1e-4)
    errors = expected["brier_less_null_se"]
    assert scores["brier_less_null_se"].tolist() == pytest.approx(errors, rel=0.02, abs=5e-5)


@pytest.mark.parametrize("state", CAUSES)
def test_calibration(validated, state):
    reference, validation = validated
    groups = validation.calibration[validation.calibration["state"] == state]
    for expected in reference[f"cause_{CAUSES[state]}"]["calibration"]:
        own = groups[groups["time"] == expected["time"]]
        for name in ("group", "n", "mean_predicted", "observed", "se"):
            assert own[name].tolist() == pytest.approx(expected[name], abs=1e-6)
