"""Strata and changing effects on the EBMT data, against R survival."""

import numpy as np
import pytest

import curelib
from curelib.predict import hazard_curves
from tests import shared
from tests.cohorts import transitions
from tests.results import column

NAME = "ebmt3_cox_weights_strata_clusters"
PATIENT = {"age": "20-40", "drmatch": "No gender mismatch", "tcd": "No TCD"}
CUTS = {"1->2": 30, "1->3": 100, "2->3": 100}
pytestmark = pytest.mark.parametrize("ties", ["breslow", "efron"])


def fit(ties, step=False, **settings):
    own = [
        each | {"time_varying": {"tcd": [cut]} if step else {}}
        for each, cut in zip(transitions(*CUTS), CUTS.values(), strict=True)
    ]
    events = {
        "2": {"time": "prtime", "status": "prstat"},
        "3": {"time": "rfstime", "status": "rfsstat"},
    }
    data = {"format": "wide", "id": "id", "events": events, "reference": PATIENT | {"age": "<=20"}}
    model = {
        "states": ["1", "2", "3"],
        "transitions": own,
        "data": data | settings.pop("data", {}),
        "formula": "age + drmatch + tcd",
        "ties": ties,
    }
    return curelib.fit(shared.data("ebmt3_weighted"), model | settings)


def assert_matches(result, ties, case, errors="se_model"):
    reference = shared.reference(NAME)
    tolerance = reference["tolerance"]
    for summary in result.document.transitions:
        expected, name = reference[ties][case][summary.name], summary.name
        assert column(result, part=name) == pytest.approx(
            expected["coef"], abs=tolerance["coef_absolute"]
        )
        assert column(result, "se", name) == pytest.approx(
            expected[errors], rel=tolerance["se_relative"]
        )
        assert summary.log_likelihood == pytest.approx(
            expected["loglik"], abs=tolerance["loglik_absolute"]
        )


def test_strata(ties):
    result, reference = fit(ties, strata="dissub"), shared.reference(NAME)
    assert_matches(result, ties, "strata")
    for stratum in ("ALL", "AML", "CML") if ties == "breslow" else ():
        patient = PATIENT | {"dissub": stratum}
        # The grid runs to the last event, and is fine enough to hold a point in every day.
        for curve in hazard_curves(result.document, patient, np.linspace(0, 1, 6001)):
            found = curve.values[np.searchsorted(curve.times, np.add(reference["times"], 0.9)) - 1]
            expected = reference[ties]["strata"][curve.hazard.transition]["cumulative_hazard"]
            assert found == pytest.approx(
                expected[stratum], abs=reference["tolerance"]["curves_absolute"]
            )


def test_an_effect_that_changes(ties):
    assert_matches(fit(ties, step=True), ties, "step")


def test_both_with_weights_and_clusters(ties):
    result = fit(ties, step=True, strata="dissub", data={"weights": "weight", "cluster": "centre"})
    assert_matches(result, ties, "all_together", errors="se_robust")
