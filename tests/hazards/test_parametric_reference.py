"""Parametric fits against flexsurv, Poisson regression and an independent cure likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curelib
from curelib.inference.compare import compare_fits
from curelib.inference.wald import wald_test
from tests import shared
from tests.cohorts import transitions
from tests.results import by_name, codes

FAMILIES = ["exponential", "weibull", "gompertz", "loglogistic", "lognormal", "gengamma"]
FAMILIES += ["rp2", "rp3", "rp4", "rp5"]
# flexsurv's name -> our term, and whether ours is its logarithm.
TERMS = {
    "rate": ("log_rate", True),
    "scale": ("log_scale", True),
    "shape": ("log_shape", True),
    "meanlog": ("mu", False),
    "sdlog": ("log_sigma", True),
    "sigma": ("log_sigma", True),
    ("weibull", "scale"): ("log_rate", True),
    ("gompertz", "shape"): ("shape", False),
}


def illness_death(second, third, **settings):
    events = {
        state: {"time": time, "status": status}
        for state, (time, status) in {"2": second, "3": third}.items()
    }
    return {
        "states": ["1", "2", "3"],
        "transitions": transitions("1->2", "1->3", "2->3"),
        "data": {"format": "wide", "id": "id", "events": events},
        **settings,
    }


def ebmt3(**settings):
    frame = pd.read_csv(shared.data("ebmt3"))
    frame["age_over_40"] = (frame["age"] == ">40") * 1
    return curelib.fit(
        frame, illness_death(("prtime", "prstat"), ("rfstime", "rfsstat"), **settings)
    )


def stanford(**settings):
    columns = [(f"{event}_time", f"{event}_status") for event in ("transplant", "death")]
    return curelib.fit(shared.data("stanford_heart"), illness_death(*columns, **settings))


def check_against_flexsurv(result, name, fits):
    estimates, errors = by_name(result), by_name(result, "se")
    assert result.document.converged
    assert not result.document.warnings
    for summary, baseline in zip(
        result.document.transitions, result.document.baselines, strict=True
    ):
        fit = fits[summary.name]
        assert summary.log_likelihood == pytest.approx(fit["loglik"], abs=1e-5)
        assert_allclose(baseline.knots, fit.get("knots", []), atol=1e-9)
        for theirs, value, se in zip(fit["parameters"], fit["estimate"], fit["se"], strict=True):
            term, is_log = TERMS.get((name, theirs), TERMS.get(theirs, (theirs, False)))
            expected = (np.log(value), se / value) if is_log else (value, se)
            found = estimates[summary.name, term], errors[summary.name, term]
            assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_ebmt3(name):
    fits = shared.reference("ebmt3_parametric")["fits"]
    check_against_flexsurv(ebmt3(baseline=name), name, {move: fits[move][name] for move in fits})


@pytest.mark.parametrize("name", ["weibull", "rp3"])
def test_ebmt3_with_a_covariate(name):
    fits = shared.reference("ebmt3_parametric")["with_covariate"][name]["fits"]
    check_against_flexsurv(ebmt3(baseline=name, formula="age_over_40"), name, fits)


def test_ebmt3_by_aic():
    reference = shared.reference("ebmt3_parametric")
    result = ebmt3(baseline="aic")
    assert {each.name: each.family for each in result.document.baselines} == reference["lowest_aic"]
    table = result.tables["baseline_choice"]
    assert len(table) == 30
    for row in table.itertuples():
        assert row.aic == pytest.approx(
            reference["fits"][row.transition][row.family]["aic"], abs=1e-4
        )


@pytest.mark.parametrize(
    ("baseline", "effect"),
    [("weibull", effect) for effect in ("none", "proportional", "covariates", "separate")]
    + [("cox", effect) for effect in ("none", "proportional", "covariates")],
)
def test_illness_death_with_cure(baseline, effect):
    wanted = ("illness_death_complete.csv", baseline, effect)
    fits = shared.reference("cure_illness_death")["fits"]
    (fit,) = (each for each in fits if (each["data"], each["baseline"], each["effect"]) == wanted)
    model = shared.model("illness_death") | {"baseline": baseline}
    model["cure"]["effect"] = effect
    result = curelib.fit(shared.data("illness_death_complete"), model)
    for field, tolerance in (("estimate", {"abs": 0.002}), ("se", {"rel": 0.01})):
        expected = {(each["part"], each["term"]): each[field] for each in fit["coefficients"]}
        assert by_name(result, field) == pytest.approx(expected, **tolerance)
    assert result.document.log_likelihood == pytest.approx(fit["log_likelihood"], abs=0.001)
    assert "short_follow_up" not in codes(result)


@pytest.mark.parametrize(
    ("suffix", "formula"), [("", None), ("_covariates", "age + year + surgery")]
)
def test_stanford_markov_models_and_the_test_between_them(suffix, formula):
    reference = shared.reference("stanford_markov")
    results = {
        "homogeneous": stanford(baseline="exponential", formula=formula),
        "piecewise": stanford(baseline="piecewise", cuts=[90], formula=formula),
    }
    for name, result in results.items():
        fits = reference[name + suffix]
        assert -2 * result.document.log_likelihood == pytest.approx(fits["minus2loglik"], abs=1e-6)
        for field, theirs in (("estimate", "coef"), ("se", "se")):
            expected = {
                (move, term): value
                for move, fit in fits["transitions"].items()
                for term, value in zip(fit["terms"], fit[theirs], strict=True)
            }
            assert by_name(result, field) == pytest.approx(expected, rel=1e-5)
    test = reference["lr_test" + suffix]
    row = compare_fits([result.document for result in results.values()]).rows[1]
    assert row[-4:-1] == pytest.approx([test["chisq"], test["df"], test["p"]], rel=1e-5, abs=0)


def test_stanford_wald_tests_of_the_thesis():
    """Meira-Machado's own optimiser stops a little short, which moves the third digit."""
    document = stanford(baseline="exponential", formula="age + year + surgery").document
    for term, expected in {"age": 0.4884893, "year": 8.112579, "surgery": 7.608883}.items():
        row = wald_test(document, {"hypothesis": "equal", "terms": [term]}).rows[0]
        assert row[1:3] == pytest.approx([expected, 2], rel=0.005)
    means = shared.reference("stanford_markov")["homogeneous_covariates"]
    at = means["rates_at_mean_of_275_observations"]["covariates"]
    request = {"hypothesis": "equal_rates", "parts": ["1->3", "2->3"]}
    request["covariates"] = dict(zip(("age", "year", "surgery"), at, strict=True))
    assert wald_test(document, request).rows[0][1] == pytest.approx(18.50131, rel=0.005)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_stanford_cox_tests_of_entry_time(ties):
    expected = shared.reference("stanford_cox")["markov_check"][ties]["adjusted"]
    moves = transitions("1->2", "1->3", "2->3")
    small = stanford(formula="age + year + surgery", ties=ties).document
    moves[2]["formula"] = "age + year + surgery + entry_time"
    large = stanford(formula="age + year + surgery", ties=ties, transitions=moves).document
    assert wald_test(large, {"terms": ["entry_time"]}).rows[0][3] == pytest.approx(
        expected["wald_p"], abs=1e-6
    )
    row = compare_fits([large, small]).rows[1]
    assert row[-4:-1] == pytest.approx([expected["lr_chisq"], 1, expected["lr_p"]], abs=1e-6)
