"""Predictions from fits of public data, against those of independent programs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curelib
from curelib.data.load import load_cohort
from curelib.inference.prevalence import prevalence
from curelib.predict import predict
from tests import shared
from tests.cohorts import transitions
from tests.inference.test_prevalence import by_time
from tests.predict.documents import table

ILLNESS_DEATH = {"states": ["1", "2", "3"], "transitions": transitions("1->2", "1->3", "2->3")}


def wide(second, third):
    columns = [{"time": time, "status": status} for time, status in (second, third)]
    return {"format": "wide", "id": "id", "events": dict(zip("23", columns, strict=True))}


def matrices(curves):
    """(times, from, to)."""
    rows = [table(row) for row in curves.transition_probabilities.values()]
    return np.moveaxis(rows, -1, 0)


def ask_matrices(document, expected, **more):
    times = [one["t"] for one in expected]
    return predict(document, {"times": times, "transition_probabilities": True, **more})


@pytest.fixture(scope="module")
def ebmt_cure():
    return curelib.fit(shared.data("ebmt4"), shared.model("ebmt4"), starts=1)


def test_dynamic_predictions_of_the_ebmt_cure_fit(ebmt_cure):
    reference = shared.reference("cure_ebmt4")
    for expected in reference["predictions"]:
        query = {key: expected[key] for key in ("history", "landmark", "times")}
        answer = predict(
            ebmt_cure.document, query | {"covariates": reference["prediction_covariates"]}
        )
        assert answer.cure_probability == pytest.approx(expected["cure_probability"], abs=5e-4)
        assert_allclose(table(answer.occupancy), table(expected["occupancy"]), atol=5e-4)


def test_a_subjects_own_history_gives_the_posterior_of_the_fit(ebmt_cure):
    first = pd.read_csv(shared.data("ebmt4")).iloc[0]
    query = {
        "covariates": first[["year", "agecl", "proph", "match"]].to_dict(),
        "history": [{"state": "Tx", "time": 0}, {"state": "Rec", "time": float(first["rec"])}],
        "landmark": float(first["srv"]),
        "times": [3650],
    }
    expected = shared.reference("cure_ebmt4")["posterior_cure_probability"]["1"]
    assert predict(ebmt_cure.document, query).cure_probability == pytest.approx(expected, abs=5e-4)


def test_ebmt_cox_matrices_and_their_errors():
    reference = shared.reference("ebmt4_cox")
    model = {key: value for key, value in shared.model("ebmt4").items() if key != "cure"}
    document = curelib.fit(shared.data("ebmt4"), model).document
    answer = ask_matrices(document, reference["prediction"], covariates=reference["profile"])
    assert_allclose(matrices(answer), [one["P"] for one in reference["prediction"]], atol=1e-6)
    # mstate's recursion leaves out covariances across times, which matters least for the first and
    # the last state: see docs/methods/prediction.md.
    expected = np.array([one["se"][0] for one in reference["prediction"]])
    assert_allclose(answer.intervals.se.occupancy["Tx"], expected[:, 0], rtol=0.05)
    assert_allclose(answer.intervals.se.occupancy["Death"], expected[:, -1], rtol=0.15)


@pytest.mark.parametrize(
    ("baseline", "age"),
    [("exponential", None), ("rp4", None), ("aic", None), ("weibull", 1), ("rp3", 0), ("rp3", 1)],
)
def test_ebmt3_parametric(baseline, age):
    reference = shared.reference("ebmt3_parametric")
    frame = pd.read_csv(shared.data("ebmt3"))
    frame["older"] = (frame.age == ">40").astype(int)
    model = {
        "data": wide(("prtime", "prstat"), ("rfstime", "rfsstat")),
        "baseline": baseline,
        "formula": None if age is None else "older",
    }
    if age is None:
        expected = reference["predictions"][baseline.replace("aic", "lowest_aic")]
    else:
        expected = reference["with_covariate"][baseline]["predictions"][f"age_over_40_is_{age}"]
    query = {"times": [one["t"] for one in expected], "covariates": {"older": age}}
    answer = predict(curelib.fit(frame, ILLNESS_DEATH | model).document, query)
    tolerance = 1e-8 if baseline == "exponential" else 1e-5
    assert_allclose(table(answer.occupancy).T, [one["P"] for one in expected], atol=tolerance)
    stays = [one["length_of_stay"] for one in expected]
    assert_allclose(table(answer.length_of_stay).T, stays, rtol=10 * tolerance)


@pytest.mark.parametrize(
    ("name", "baseline"),
    [
        ("homogeneous", {"baseline": "exponential"}),
        ("piecewise", {"baseline": "piecewise", "cuts": [90]}),
    ],
)
def test_stanford_markov(name, baseline):
    data = wide(("transplant_time", "transplant_status"), ("death_time", "death_status"))
    fit = curelib.fit(shared.data("stanford_heart"), ILLNESS_DEATH | baseline | {"data": data})
    expected = shared.reference("stanford_markov")[name]["P"]
    answer = ask_matrices(fit.document, expected)
    assert_allclose(matrices(answer), [one["P"] for one in expected], atol=1e-8)


def fit_cav(**more):
    model = {
        "states": ["1", "2", "3", "4"],
        "transitions": transitions(*shared.reference("cav_panel_markov")["model"]["transitions"]),
        "data": {"format": "panel", "id": "PTNUM", "time": "years", "state": "state"},
        "baseline": "exponential",
    }
    return curelib.fit(shared.data("cav"), model | more).document


def test_cav_matrices_and_prevalence():
    document, expected = fit_cav(), shared.reference("cav_panel_markov")["homogeneous"]
    answer = ask_matrices(document, expected["P"])
    assert_allclose(matrices(answer), [one["P"] for one in expected["P"]], atol=1e-4)
    cohort, counts = load_cohort(shared.data("cav"), document.model), expected["prevalence"]
    found = prevalence(cohort, document, counts["times"])
    assert by_time(found, "observed_count").tolist() == counts["observed"]
    assert_allclose(by_time(found, "expected_count"), counts["expected"], rtol=1e-4)


def test_cav_piecewise_from_any_time():
    document = fit_cav(baseline="piecewise", cuts=[5])
    for one in shared.reference("cav_panel_markov")["piecewise"]["P"]:
        assert_allclose(
            matrices(ask_matrices(document, [one], landmark=one["s"]))[0], one["P"], atol=1e-4
        )


def test_fine_gray_incidence():
    reference = shared.reference("aidssi_competing_risks")
    model = {
        "states": ["HIV", "AIDS", "SI"],
        "transitions": transitions("HIV->AIDS", "HIV->SI"),
        "formula": "ccr5",
        "data": {"format": "competing", "cause": "status", "causes": {"AIDS": 1, "SI": 2}},
    }
    document = curelib.fit(shared.data("aidssi"), model, method="fine_gray").document
    for level in ("WW", "WM"):
        answer = predict(document, {"covariates": {"ccr5": level}, "times": reference["times"]})
        for cause, found in answer.cumulative_incidence.items():
            assert_allclose(found, reference["fine_gray"][cause][f"cif_{level}"], atol=1e-5)


def test_incidence_with_missing_event_times():
    reference = shared.reference("missing_event_times")
    fit = curelib.fit(shared.data("ebmt4_missing_times"), shared.model("missing_times"))
    covariates = {"proph": "no", "match": "no gender mismatch"}
    answer = predict(fit.document, {"covariates": covariates, "times": reference["times"]})
    for cause, expected in reference["incidence"].items():
        assert_allclose(answer.cumulative_incidence[cause], expected, atol=1e-4)
