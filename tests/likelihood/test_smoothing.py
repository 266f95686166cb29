"""Penalised splines: their degrees of freedom, their tests, and their curves."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib import InputError
from curelib.analysis.dry_run import check
from curelib.spec.penalised_splines import basis
from tests import shared
from tests.cohorts import two_states, weibull
from tests.results import close, column, message, pick

ILL = "Well->Ill"
CURE = {"non_cure_states": ["Ill"]}


@cache
def cohort(bend=0.5, n=800, seed=1, cured=False):
    """The log hazard is x / 2 + bend x^2, and the log odds of cure are 0.3 - x^2 / 2."""
    x = np.random.default_rng(seed).uniform(-2, 2, n)
    cure = {"cure": CURE | {"formula": "I(x^2)"}} if cured else {}
    truth = {ILL: weibull(0.1, 1.3, x=0.5) | {"I(x^2)": bend}}
    truth |= {"cure": {"Intercept": 0.3, "I(x^2)": -0.5}} if cured else {}
    model = two_states(formula="x + I(x^2)", baseline="weibull", **cure)
    return curelib.simulate(model, truth, pd.DataFrame({"x": x}), censoring=(5, 40), seed=seed)


def assert_covers(curve, truth):
    """The true log ratio is within three standard errors of the curve, everywhere."""
    expected = truth(curve.value) - truth(curve.reference)
    se = np.log(curve.upper / curve.lower) / 3.92
    assert (np.abs(np.log(curve.ratio) - expected) <= 3 * se).all()
    assert se.median() < 0.3


def test_the_curve_goes_on_as_a_straight_line():
    columns = np.array(basis(np.array([0.999999, 1.0, 2.0, 3.0]), 0.0, 1.0, 4))
    slopes = np.diff(columns) / [1e-6, 1, 1]
    close(slopes[:, :2], slopes[:, 1:], 1e-4)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_finds_a_bend_with_the_degrees_of_freedom_asked_for(baseline):
    result = curelib.fit(cohort(), two_states(formula="pspline(x)", baseline=baseline))
    document = result.document
    assert [smooth.df for smooth in document.smooths] == [4]
    assert document.parameters == (4 if baseline == "cox" else 6)
    close(document.aic, 2 * document.parameters - 2 * document.log_likelihood)
    assert pick(result, "linearity_test", "p", test="nonlinear") < 1e-6
    assert_covers(result.effect_curves(), lambda x: x / 2 + x**2 / 2)
    assert result.wald_test(terms=["pspline(x, 4)"]).df[0] == 4
    line = curelib.fit(cohort(), two_states(formula="x", baseline=baseline))
    assert curelib.compare(line, result).df[1] == 3
    assert not document.warnings


def test_the_test_of_linearity_keeps_its_level():
    fits = [
        curelib.fit(cohort(0.0, 150, seed), two_states(formula="pspline(x, 3)"))
        for seed in range(60)
    ]
    statistics = [pick(fit, "linearity_test", "statistic", test="nonlinear")[0] for fit in fits]
    assert 1.5 < np.mean(statistics) < 2.6  # it has 2 degrees of freedom


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_cure_model_can_smooth_both_parts(baseline):
    cure = CURE | {"formula": "pspline(x, 3)"}
    model = two_states(formula="pspline(x, 4)", baseline=baseline, cure=cure)
    result = curelib.fit(cohort(cured=True), model, starts=2, checks=["proportional_hazards"])
    assert [smooth.df for smooth in result.document.smooths] == [3, 4]
    curves = result.effect_curves()
    assert_covers(curves.query("part == 'cure'"), lambda x: -(x**2) / 2)
    assert_covers(curves.query("part != 'cure'"), lambda x: x / 2 + x**2 / 2)
    assert result.tables["proportional_hazards_test"].term.tolist() == ["pspline(x, 4)[linear]"]
    fraction = result.document.cure.fraction
    assert fraction.lower < 0.42 < fraction.upper


def test_a_stored_fit_keeps_its_penalty():
    result = curelib.fit(cohort(), two_states(formula="pspline(x, 4)"))
    analysis = curelib.load(result.to_dict(), cohort())._analysis
    estimator = analysis._estimator
    again = estimator.replicate(result.document, analysis.cohort.weights, None, lambda _: None)
    close(again.values[:12], column(result), 1e-6)
    resampled, curve = result.bootstrap(60, seed=1).effect_curves(), result.effect_curves()
    ratios = np.log(resampled.upper / resampled.lower) / np.log(curve.upper / curve.lower)
    assert 0.7 < ratios.median() < 1.15


def test_predictions_follow_the_curve():
    result = curelib.fit(cohort(), two_states(formula="pspline(x, 4)", baseline="weibull"))
    point = result.effect_curves().iloc[80]
    at, usual = (
        result.predict(covariates={"x": x}, times=[2]).survival[0]
        for x in (point.value, point.reference)
    )
    close(np.log(at) / np.log(usual), point.ratio, 1e-6)


def test_each_level_and_each_period_has_its_own_curve():
    frame = cohort().assign(arm=np.resize(["a", "b"], 800))
    by_arm = curelib.fit(frame, two_states(formula="pspline(x, 3):each(arm)", strata="arm"))
    assert [smooth.df for smooth in by_arm.document.smooths] == [3, 3]
    assert by_arm.effect_curves().setting.unique().tolist() == ["arm = a", "arm = b"]
    by_period = curelib.fit(frame, two_states(formula="pspline(x, 3)", time_varying={"x": [3]}))
    assert by_period.document.parameters == 6
    assert by_period.effect_curves().setting.unique().tolist() == ["", "after 3"]


def test_polynomials_and_natural_splines_have_curves_too():
    frame = cohort().assign(dose=np.exp(cohort().x))
    for formula in ("poly(x, 2)", "ns(x, 3)"):
        curve = curelib.fit(frame, two_states(formula=formula)).effect_curves()
        assert_covers(curve, lambda x: x / 2 + x**2 / 2)
    curve = curelib.fit(frame, two_states(formula="poly(log(dose), 2)")).effect_curves()
    assert_covers(curve, lambda dose: np.log(dose) / 2 + np.log(dose) ** 2 / 2)


def test_few_values_and_few_events_are_handled():
    coarse = cohort().assign(x=cohort().x.round() ** 3)  # five values, and wide gaps
    result = curelib.fit(coarse, two_states(formula="pspline(x, 3)"))
    assert result.document.smooths[0].df == 3
    assert not result.document.warnings
    with pytest.raises(InputError, match="needs at least 6 different values"):
        curelib.fit(coarse, two_states(formula="pspline(x, 5)"))
    tiny = cohort().head(12).assign(status=[1, 1] + [0] * 10)
    starved = curelib.fit(tiny, two_states(formula="pspline(x, 10)"))
    assert "Ask for fewer" in message(starved, "spline_df_not_reached")


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("pspline(x, 1)", "from 2 to 10"),
        ("x + pspline(x, 3)", "collinear"),
        ("pspline(x, 3):pspline(time, 3)", "only one pspline"),
        ("log(pspline(x, 3))", "cannot be applied"),
    ],
)
def test_bad_formulas_are_refused(formula, text):
    with pytest.raises(InputError, match=text):
        curelib.fit(cohort(), two_states(formula=formula))


def test_methods_that_cannot_choose_a_penalty_refuse():
    model = two_states(formula="pspline(x, 3)")
    with pytest.raises(InputError, match=r"fine_gray cannot choose the penalty.*Write ns"):
        curelib.fit(cohort(), model, method="fine_gray")
    model["data"] |= {"missing_covariates": "impute"}
    frame = cohort().assign(x=cohort().x.mask(cohort().index < 5))
    assert "a fit that imputes cannot" in check(frame, model).problems[0].message


def test_stanford_curves_are_those_of_r():
    """From survival 3.5-3: coxph(Surv(death_time, death_status) ~ pspline(age, 4, eps = 1e-7) +
    pspline(year, 3, eps = 1e-7) + surgery, ties = "breslow"), against the median age."""
    events = {"Ill": {"time": "death_time", "status": "death_status"}}
    model = two_states(formula="pspline(age, 4) + pspline(year, 3) + surgery")
    result = curelib.fit(
        shared.data("stanford_heart"), model | {"data": {"format": "wide", "events": events}}
    )
    curve = result.effect_curves().query("variable == 'age'")
    at = [-30, -15, 5, 15]
    estimate = np.interp(at, curve.value, np.log(curve.ratio))
    close(estimate, [-0.17219908, -0.72090608, 0.27088842, 0.78473313], 1e-3)
    se = np.interp(at, curve.value, np.log(curve.upper / curve.ratio)) / 1.959964
    close(se, [0.61078743, 0.38786440, 0.19613525, 0.60979005], 1e-3)
    close(result.document.transitions[0].log_likelihood, -282.99730, 1e-6)
    # R's split leaves the first B-spline out of the line, so its statistics differ a little.
    close(pick(result, "linearity_test", "p", test="nonlinear"), [0.1977, 0.0211], 1e-2)


def test_copies_within_a_cluster_add_no_information():
    frame, model = cohort(0.2, n=400), two_states(formula="pspline(x, 3)")
    twice = pd.concat([frame, frame.assign(id=-frame["id"])]).assign(pair=np.tile(frame["id"], 2))
    plain = curelib.fit(frame, model)
    once, copied = (
        curelib.fit(rows, model | {"data": model["data"] | {"cluster": "pair"}})
        for rows in (twice[: len(frame)], twice)
    )
    close(column(once), column(plain), 1e-6)
    assert copied.document.parameters == plain.document.parameters == 3
    assert once.document.aic == pytest.approx(plain.document.aic, abs=1)
    tests = [pick(each, "linearity_test", "statistic") for each in (plain, once, copied)]
    np.testing.assert_allclose(tests[1:], [tests[0]] * 2, rtol=0.2)
    widths = [np.log(each.effect_curves().eval("upper / lower")) for each in (plain, once, copied)]
    np.testing.assert_allclose(widths[1:], [widths[0]] * 2, rtol=0.2)
