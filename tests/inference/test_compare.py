import json
from functools import cache

import pytest
from scipy.stats import chi2

import curelib
from curelib.inference.compare import compare_fits
from tests.cohorts import illness_death

DEATHS = ["Remission->Death", "Recurrence->Death"]
SHARED = {"shared_coefficients": [{"transitions": DEATHS}]}
COX = {"baseline": "cox", "cure": None}


@cache
def _fitted(settings):
    settings = json.loads(settings)
    options = settings.pop("options", {})
    return curelib.fit(*illness_death(300, **settings), starts=1, **options).document


def compare(*settings):
    table = compare_fits([_fitted(json.dumps(each)) for each in settings])
    return [dict(zip(table.columns, row, strict=True)) for row in table.rows]


def cure(**settings):
    return {
        "cure": {"non_cure_states": ["Recurrence"], "formula": "x1 + x2", "effect": "none"}
        | settings
    }


@pytest.mark.parametrize(
    ("small", "large", "df"),
    [
        ({"formula": "x1"}, {}, 3),
        (cure(formula=None), {}, 2),
        ({}, {"effect": "proportional"}, 1),
        ({}, {"effect": "covariates"}, 2),
        ({"effect": "proportional"}, {"effect": "separate"}, 3),
        ({"baseline": "exponential"}, {}, 3),
        ({}, {"baseline": "rp2"}, 3),
        ({"baseline": "rp2", "cure": None}, {"baseline": "rp4", "cure": None}, 6),
        ({"baseline": "piecewise", "cuts": [3]}, {"baseline": "piecewise", "cuts": [3, 5]}, 3),
        (COX | SHARED, COX, 2),
    ],
)
def test_nested_fits_get_a_test_in_either_order(small, large, df):
    first, second = compare(small, large)
    statistic = 2 * (second["log_likelihood"] - first["log_likelihood"])
    expected = pytest.approx((statistic, df, chi2.sf(statistic, df)))
    assert (second["statistic"], second["df"], second["p"]) == expected
    assert second["delta_aic"] - first["delta_aic"] == pytest.approx(2 * df - statistic)
    assert min(first["delta_bic"], second["delta_bic"]) == 0
    assert compare(large, small)[1]["p"] == second["p"]


@pytest.mark.parametrize(
    ("first", "second", "reason"),
    [
        ({"cure": None}, {}, "boundary"),
        ({}, {"baseline": "lognormal"}, "restriction"),
        ({"formula": "x1"}, {"formula": "x2 + x1:x2"}, "restriction"),
        ({"effect": "proportional"}, {"effect": "covariates"}, "restriction"),
        ({"baseline": "rp2", "cure": None}, {"baseline": "rp3", "cure": None}, "restriction"),
        (COX | {"formula": "x1"}, COX | SHARED, "restriction"),
        ({"cure": None, "formula": "x1"}, {"cure": None, "baseline": "aic"}, "chosen by AIC"),
    ],
)
def test_fits_that_are_not_nested_get_only_criteria(first, second, reason):
    row = compare(first, second)[1]
    assert (row["group"], row["p"]) == (1, None)
    assert row["delta_aic"] >= 0
    assert reason in row["note"]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"seed": 2}, "different data"),
        ({"baseline": "cox"}, "Cox baselines"),
        (cure(zero_tail=40), "zero tail"),
    ],
)
def test_likelihoods_on_different_scales_are_kept_apart(other, reason):
    rows = compare({}, other, {"formula": "x1"})
    assert [row["group"] for row in rows] == [1, 2, 1]
    assert (rows[1]["delta_aic"], rows[1]["p"]) == (None, None)
    assert reason in rows[1]["note"]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        ({"ridge": 1.0}, "ridge"),
        ({"options": {"max_iterations": 1}}, "did not reach a maximum"),
        (COX | {"formula": None, "options": {"method": "aalen_johansen"}}, "no likelihood"),
    ],
)
def test_a_fit_without_a_maximised_likelihood_gets_no_figures(other, reason):
    _, row, after = compare({}, other, {"formula": "x1"})
    assert (row["aic"], row["p"], after["p"]) == (None, None, None)
    assert reason in row["note"]


def test_dropping_subjects_for_a_covariate_changes_the_data():
    frame, model = illness_death(200, cure=None)
    frame.loc[:4, "x2"] = None
    fits = [curelib.fit(frame, model | {"formula": f}).document for f in ("x1", "x1 + x2")]
    assert "different data, subjects" in compare_fits(fits).rows[1][-1]


def test_one_fit_is_refused():
    with pytest.raises(curelib.InputError, match="from 2 to 50 fits"):
        compare({})
