"""Estimators in closed form, against mstate, etm, cmprsk and Meira-Machado's (2005) formulas."""

import numpy as np
import pytest

import curelib
from tests import shared
from tests.estimators import helpers
from tests.estimators.helpers import matrix, model_of
from tests.results import close, codes, pick

COLUMNS = {"P": "estimate", "se_greenwood": "se", "se_aalen": "se_aalen"}


def assert_aalen_johansen(data, model, block, lengths):
    times = [each["t"] for each in block["results"]] + [each["tau"] for each in lengths]
    result = curelib.fit(data, model, method="aalen_johansen", landmark=block["s"], times=times)
    for expected in block["results"]:
        for key, column in COLUMNS.items():
            found = matrix(result, "transition_probabilities", column, expected["t"])
            close(found, expected[key][:-1])
    for expected in lengths:
        close(matrix(result, "length_of_stay", "estimate", expected["tau"]), expected["days"][:-1])
    return result


def assert_counts(result, counts):
    graph = result.document.model.graph
    for move, summary in zip(graph.transitions, result.document.transitions, strict=True):
        assert summary.events == counts["events"][move.source][move.target]
        # A censored stay of length zero is in no risk set; all of EBMT's follow a relapse.
        dropped = 23 if move.name == "Rel->Death" else 0
        assert summary.at_risk == counts["stays_in_state"][move.source] - dropped


@pytest.mark.parametrize("block", [0, 1])
def test_ebmt4_probabilities_and_length_of_stay(block):
    reference = shared.reference("ebmt4_nonparametric")
    lengths = [reference["length_of_stay"][block]]
    result = assert_aalen_johansen(*helpers.ebmt4(), reference["aalen_johansen"][block], lengths)
    assert_counts(result, reference["counts"])


def test_ebmt4_nelson_aalen():
    reference = shared.reference("ebmt4_nonparametric")["nelson_aalen"]
    times = [each["t"] for each in reference]
    result = curelib.fit(*helpers.ebmt4(), method="aalen_johansen", times=times)
    for expected in reference:
        for key, column in {
            "cumhaz": "estimate",
            "se_greenwood": "se",
            "se_aalen": "se_aalen",
        }.items():
            close(pick(result, "cumulative_hazard", column, time=expected["t"]), expected[key])


def test_ebmt4_with_relapse_absorbing():
    reference = shared.reference("ebmt4_nonparametric")["relapse_absorbing"]
    data, model = helpers.ebmt4()
    model["transitions"].pop()
    result = curelib.fit(
        data, model, method="aalen_johansen", times=[each["t"] for each in reference]
    )
    for expected in reference:
        close(pick(result, "occupancy", time=expected["t"]), expected["P"])
        close(pick(result, "occupancy", "se", time=expected["t"]), expected["se_greenwood"])


@pytest.mark.parametrize("block", [0, 1])
def test_sir_cont(block):
    reference = shared.reference("sir_cont_nonparametric")
    model = model_of("0->1", "0->2", "1->0", "1->2")
    own = reference["aalen_johansen"][block]
    result = assert_aalen_johansen(shared.data("sir_cont"), model, own, own["length_of_stay"])
    assert_counts(result, reference["counts"])
    if block == 0:
        initial = np.array(reference["counts"]["initial_state"])
        first = own["results"][0]
        close(pick(result, "occupancy", time=first["t"]), initial / initial.sum() @ first["P"])


@pytest.mark.parametrize("variant", ["zero_length_merged", "zero_length_dropped"])
def test_prothr(variant):
    reference = shared.reference("prothr_nonparametric_cox")[variant]
    for block in reference["aalen_johansen"]:
        result = assert_aalen_johansen(*helpers.prothr(variant), block, block["length_of_stay"])
        assert_counts(result, reference["counts"])


def test_ebmt4_landmark():
    reference = shared.reference("ebmt4_landmark")
    times = [each["t"] for each in reference["landmark"][0]["results"]]
    result = curelib.fit(
        *helpers.ebmt4(), method="landmark_aalen_johansen", landmark=reference["s"], times=times
    )
    for row, block in enumerate(reference["landmark"]):
        for expected in block["results"]:
            for key in ("P", "se_greenwood"):
                found = matrix(result, "transition_probabilities", COLUMNS[key], expected["t"])
                close(found[row], expected[key])


@pytest.mark.parametrize("landmark", [0, 30, 90])
def test_stanford_kaplan_meier_weighted(landmark):
    reference = shared.reference("stanford_nonmarkov")["original_2006"]
    own = [each for each in reference if each["s"] == landmark]
    result = curelib.fit(
        *helpers.stanford(),
        method="km_weighted",
        landmark=landmark,
        times=[each["t"] for each in own],
    )
    for key in ("p11", "p12", "p13", "p22", "p23"):
        found = pick(result, "transition_probabilities", source=key[1], to=key[2])
        close(found, [each[key] for each in own])
    assert "biased_estimator" in codes(result)


@pytest.mark.parametrize("group", ["all", "WW", "WM"])
def test_aidssi_cumulative_incidence(group):
    reference = shared.reference("aidssi_competing_risks")
    expected = reference["cumulative_incidence"][group]
    column, level = (None, None) if group == "all" else ("ccr5", group)
    data, model = helpers.aidssi()
    result = curelib.fit(
        data, model, method="aalen_johansen", times=reference["times"], group=column
    )
    for cause in ("AIDS", "SI"):
        where = {"to": cause, "group": level}
        close(pick(result, "cumulative_incidence", **where), expected[cause]["cif"])
        close(pick(result, "cumulative_incidence", "se", **where), expected[cause]["se_greenwood"])


def test_aidssi_gray_test():
    result = curelib.fit(*helpers.aidssi(), method="aalen_johansen", group="ccr5")
    for cause, expected in shared.reference("aidssi_competing_risks")["gray_test"].items():
        found = [
            pick(result, "gray_test", column, to=cause)[0] for column in ("statistic", "df", "p")
        ]
        close(found, [expected["chisq"], expected["df"], expected["p"]])
