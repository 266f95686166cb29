"""Weights and clusters on the EBMT platelet data, against R's survival package."""

import numpy as np
import pytest

import curelib
from tests import shared
from tests.cohorts import transitions
from tests.results import column, pick

NAMES = {"1->2": "Tx->Platelets", "1->3": "Tx->Event", "2->3": "Platelets->Event"}
BOTH = {"weights": "weight", "cluster": "centre"}
KEYS = {"weights": {"weights": "weight"}, "cluster": {"cluster": "centre"}}


@pytest.fixture(scope="module")
def reference():
    return shared.reference("ebmt3_cox_weights_strata_clusters")


def fit(keys, options=None, **settings):
    events = {
        "Platelets": {"time": "prtime", "status": "prstat"},
        "Event": {"time": "rfstime", "status": "rfsstat"},
    }
    levels = {"age": ["<=20", "20-40", ">40"]}
    references = {"drmatch": "No gender mismatch", "tcd": "No TCD"}
    data = {"format": "wide", "id": "id", "events": events, "levels": levels}
    model = {
        "states": ["Tx", *events],
        "transitions": transitions(*NAMES.values()),
        "data": data | {"reference": references} | keys,
        "formula": "age + drmatch + tcd",
    }
    return curelib.fit(shared.data("ebmt3_weighted"), model | settings, **options or {})


def assert_agrees(result, part, expected, tolerance):
    estimates, errors = column(result, "estimate", part), column(result, "se", part)
    np.testing.assert_allclose(estimates, expected["coef"], 0, tolerance["coef_absolute"])
    np.testing.assert_allclose(errors, expected["se_robust"], tolerance["se_relative"])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("case", KEYS)
def test_cox_models(reference, ties, case):
    result, tolerance = fit(KEYS[case], ties=ties), reference["tolerance"]
    document = result.document
    for (key, name), summary in zip(NAMES.items(), document.transitions, strict=True):
        expected = reference[ties][case][key]
        assert_agrees(result, name, expected, tolerance)
        assert (summary.at_risk, summary.events) == (expected["rows"], expected["events"])
        assert abs(summary.log_likelihood - expected["loglik"]) < tolerance["loglik_absolute"]
    unit = document.data_report.sampling.mean_weight or 1.0
    from_model = column(result, "se") / np.sqrt(
        unit * np.array(document.design_effects.coefficients)
    )
    expected = [se for key in NAMES for se in reference[ties][case][key]["se_model"]]
    np.testing.assert_allclose(from_model, expected, tolerance["se_relative"])


def test_the_cumulative_hazards(reference):
    document = fit(KEYS["weights"]).document
    for key, hazard in zip(NAMES, document.hazards, strict=True):
        steps = document.baselines[hazard.baseline].steps
        last = np.searchsorted(steps.times, reference["times"], "right") - 1
        of_age = document.coefficients[hazard.predictor.coefficients[0]].estimate
        np.testing.assert_allclose(
            np.array(steps.cumulative_hazard)[last] * np.exp(of_age),
            reference["breslow"]["weights"][key]["cumulative_hazard"],
            atol=reference["tolerance"]["curves_absolute"],
        )


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_shared_coefficients(reference, ties):
    names = [NAMES["1->3"], NAMES["2->3"]]
    result = fit(BOTH, ties=ties, shared_coefficients=[{"transitions": names}])
    expected = reference[ties]["shared"]["1->3 & 2->3"]
    assert_agrees(result, " & ".join(names), expected, reference["tolerance"])


def test_the_covariance_between_transitions(reference):
    covariance = np.array(fit(BOTH).document.uncertainty.covariance)[:12, :12]
    np.testing.assert_allclose(covariance, reference["joint"]["covariance"], 1e-5, 1e-9)


def test_aalen_johansen(reference):
    result = fit(KEYS["weights"], {"method": "aalen_johansen", "times": reference["times"]})
    expected, tolerance = reference["weighted_aalen_johansen"], reference["tolerance"]
    occupancy, se = (np.ravel(expected[key], order="F") for key in ("occupancy", "se"))
    np.testing.assert_allclose(
        pick(result, "occupancy"), occupancy, 0, tolerance["curves_absolute"]
    )
    np.testing.assert_allclose(pick(result, "occupancy", "se"), se, tolerance["se_relative"])
