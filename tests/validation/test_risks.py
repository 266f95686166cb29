"""The risks that are scored are those that `predict` gives each subject."""

import numpy as np
import pytest

import curelib
from curelib.data.as_used import load_as_used
from curelib.predict import risks
from curelib.predict.fitted import FittedModel
from curelib.predict.interpolation import interpolated
from curelib.validation.landmark import LandmarkSample
from tests import cohorts


def risks_of(result, frame, landmark, time, seconds_each=np.inf):
    document = result.document
    model = FittedModel.of(document)
    cohort = load_as_used(frame, document.model, document.provenance.options, to_fit=False)
    sample = LandmarkSample(cohort, model, landmark)
    calculator = risks.RiskCalculator(model, landmark, np.array([time]), seconds_each, lambda: 0)
    return cohort.ids[sample.subjects], *calculator.risks(sample.covariates, sample.paths)


@pytest.fixture(scope="module")
def transplant():
    frame, model = cohorts.transplant(250, formula="donor")
    model["transitions"][-1]["clock"] = "reset"
    return frame, curelib.fit(frame, model, starts=1, variance="none")


def test_each_subject_is_predicted_for_from_their_own_history(transplant):
    frame, result = transplant
    ids, found, error = risks_of(result, frame.iloc[:60], 80.0, 400.0)
    assert ids.tolist() == frame.iloc[:60].query("death_time > 80")["id"].tolist()
    states, patients = result.document.model.states, []
    for _, row in frame.set_index("id").loc[ids].iterrows():
        seen = [(row[f"{one.lower()}_time"], one) for one in states[1:] if row[one.lower()]]
        path = [{"state": one, "time": time} for time, one in sorted(seen) if time <= 80]
        covariates = row[list(cohorts.TRANSPLANT_FACTORS)].to_dict()
        patients.append({"covariates": covariates, "history": [{"state": "Tx", "time": 0}, *path]})
    assert len({one["history"][-1]["state"] for one in patients}) >= 4
    answers = result.predict(patients=patients, landmark=80, times=[400], intervals=False).patients
    expected = [[one.cumulative_incidence[state] for state in states[1:]] for one in answers]
    assert found[:, 1:] == pytest.approx(np.array(expected), abs=1e-10)
    assert error == 0


def test_rounded_histories_are_close_and_their_error_is_stated(transplant, monkeypatch):
    frame, result = transplant[0][:80], transplant[1]
    exact = risks_of(result, frame, 80.0, 400.0)[1]
    for name, value in {"MOST_PATHS": 8, "MOST_ARRIVALS": 2, "TIME_CLASSES": 16}.items():
        monkeypatch.setattr(risks, name, value)
    _, rounded, error = risks_of(result, frame, 80.0, 400.0)
    assert 0 < error <= np.abs(rounded - exact).max() < 0.03


def test_interpolated_risks_are_close_for_everyone():
    result = curelib.fit(*cohorts.illness_death(300, baseline="cox"), starts=1, variance="none")
    frame = cohorts.illness_death(1000, seed=2)[0]
    frame.loc[0, "x1"] = 9.0
    exact = risks_of(result, frame, 0.0, 20.0)[1]
    _, found, error = risks_of(result, frame, 0.0, 20.0, seconds_each=0.0)
    assert 0 < error <= np.abs(found - exact).max() < 0.001


def test_what_cannot_be_interpolated_is_solved():
    rng = np.random.default_rng(1)
    noise = rng.random((1000, 2, 2))
    assert interpolated(rng.normal(size=(1000, 2)), noise.__getitem__) == pytest.approx(noise)
