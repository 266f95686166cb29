"""The profile interval of the cure fraction, and bootstrap replicates that can leave a boundary."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import curelib
from curelib.analysis import Analysis
from curelib.base.progress import ignore_progress
from curelib.estimators.choice import choose_estimator
from curelib.estimators.maximum_likelihood.refits import Refit
from curelib.inference.cure import intervals
from curelib.likelihood.observations import Observations
from curelib.likelihood.structure import ModelStructure
from curelib.spec.options import Options
from tests import cohorts, shared
from tests.likelihood.weibull_cure import WeibullCure
from tests.relapse_cohorts import Scenario, relapse_model
from tests.results import by_name, codes, column, message, pick

CRITICAL = stats.chi2.ppf(0.95, 1)
EARLY_DEATH = Scenario(400, death="heavy")


def first_fit(scenario, wanted, model=None):
    """The first of a scenario's data sets on which the fit is as `wanted`."""
    for seed in range(40):
        frame = scenario.draw(seed)
        if wanted(result := curelib.fit(frame, model or relapse_model())):
            return frame, result
    raise AssertionError("no data set gave such a fit")


def cured(result):
    return next(each for each in result.document.coefficients if each.term == "cured")


def test_limits_and_p_values_are_those_of_constrained_maxima(monkeypatch):
    monkeypatch.setattr(intervals, "_variance_from_covariates", lambda *_: 0.0)
    frame, result = first_fit(
        EARLY_DEATH,
        lambda fit: "not_quadratic" in codes(fit) and not cured(fit).flag,
        relapse_model(baseline="weibull"),
    )
    names, values = list(by_name(result)), column(result)
    direct, document = WeibullCure(frame, names), result.document

    def deviance(held):
        return 2 * (document.log_likelihood - direct.maximum(values, held)[0])

    assert document.cure.fraction.method == "profile"
    for limit in (document.cure.fraction.lower, document.cure.fraction.upper):
        found = deviance(lambda v, limit=limit: direct.probabilities(v).mean() - limit)
        assert found == pytest.approx(CRITICAL, abs=0.1)
    at = names.index(("cure", "x"))
    slope = document.coefficients[at]
    assert slope.method == "profile"
    for limit in (slope.lower, slope.upper):
        assert deviance(lambda v, limit=limit: v[at] - limit) == pytest.approx(CRITICAL, abs=0.1)
    assert stats.chi2.isf(slope.p, 1) == pytest.approx(deviance(lambda v: v[at]), rel=0.02)
    drawn = zip(*(pick(result, "cure_profile", n) for n in ("fraction", "deviance")), strict=True)
    for fraction, height in drawn:
        found = deviance(lambda v, fraction=fraction: direct.probabilities(v).mean() - fraction)
        assert found == pytest.approx(height, abs=0.1)


def test_an_infinite_cure_effect_gets_an_interval_that_reaches_the_truth():
    _, result = first_fit(EARLY_DEATH, lambda fit: cured(fit).flag == "infinite")
    fraction, effect = result.document.cure.fraction, cured(result)
    assert abs(fraction.estimate - EARLY_DEATH.fraction) > 2 * fraction.se
    assert fraction.lower < EARLY_DEATH.fraction < fraction.upper
    assert effect.lower_is_infinite if effect.estimate < 0 else effect.upper_is_infinite
    assert "cure_fraction_unstable" in codes(result)
    assert "all of these events to the cured" in message(result, "infinite_coefficient")


def test_a_step_onto_a_lower_ridge_does_not_pull_the_limit_back_to_the_estimate():
    """The first step upwards lands on another ridge. Many small steps cross the limit at 0.608."""
    analysis = Analysis(*cohorts.transplant(600, seed=13))
    estimator = choose_estimator(analysis.cohort, analysis.model, analysis.options)
    fit = estimator.estimate(ignore_progress)
    fit = intervals.with_intervals(estimator, fit, ignore_progress, coefficients=False)
    assert fit.cure.fraction.estimate == pytest.approx(0.516, abs=0.002)
    assert fit.cure.fraction.upper == pytest.approx(0.608, abs=0.003)


def test_a_profile_that_levels_off_just_inside_has_no_finite_limit():
    frame = Scenario(150, "heavy", hazard="falling").draw(89)
    effect = cured(curelib.fit(frame, relapse_model()))
    assert effect.upper_is_infinite
    assert effect.method == "profile"


def test_a_quadratic_likelihood_keeps_the_wald_interval():
    result = curelib.fit(Scenario(4000).draw(1), relapse_model(), starts=1)
    assert result.document.cure.fraction.method == "wald"
    assert not codes(result)


def test_the_error_allows_for_the_sampling_of_covariates():
    """If every status is known, the fraction is a plain proportion, whatever the covariates do."""
    frame = Scenario(1000, slope=3.0).draw(1)
    well = frame[(frame["from"] == "Well") & (frame["to"] != "Death")]
    relapsed = (well["to"] == "Relapse").to_numpy()
    well = well.assign(exit=np.where(relapsed, well["exit"], 50.0))
    model = relapse_model(
        states=["Well", "Relapse"], transitions=[{"from": "Well", "to": "Relapse"}]
    )
    fraction = curelib.fit(well, model).document.cure.fraction
    share = 1 - relapsed.mean()
    binomial = np.sqrt(share * (1 - share) / len(well))
    assert (fraction.estimate, fraction.se) == pytest.approx((share, binomial), rel=0.01)
    assert fraction.upper - fraction.lower == pytest.approx(2 * 1.96 * binomial, rel=0.03)


def test_replicates_climb_as_high_as_ordinary_fits_of_the_same_resamples():
    frame, result = first_fit(Scenario(150, "heavy"), lambda fit: cured(fit).flag == "infinite")
    analysis = Analysis(frame, relapse_model())
    structure = ModelStructure(Observations(analysis.cohort, analysis.model))
    rng, stuck = np.random.default_rng(1), 0
    for _ in range(15):
        counts = rng.multinomial(150, np.full(150, 1 / 150))
        drawn = pd.DataFrame({"id": np.repeat(frame["id"].unique(), counts), "draw": range(150)})
        sample = frame.merge(drawn).drop(columns="id").rename(columns={"draw": "id"})
        ordinary = curelib.fit(sample, relapse_model(), variance="none").document.log_likelihood
        refit = Refit(
            structure, result.document, 1.0 * counts, Options(), ignore_progress, fuse=True
        )
        assert refit.best_run().point.log_likelihood > ordinary - 0.05
        stuck += refit.resumed_run().point.log_likelihood < ordinary - 0.05
    assert stuck  # a climb from the stored estimates alone does fall short


def test_a_bootstrap_marks_its_bounds_and_stops_advising_one():
    _, result = first_fit(
        EARLY_DEATH, lambda fit: "not_quadratic" in codes(fit) and (cured(fit).se or 0) > 1.2
    )
    after = result.bootstrap(60, seed=1)
    assert after.document.cure.fraction.method == "bootstrap"
    assert cured(after).lower_is_infinite or cured(after).upper_is_infinite
    assert by_name(after, "p_is_bound")["cure", "x"]
    assert "Bootstrap for" in " ".join(each.message for each in result.document.warnings)
    assert "Bootstrap for" not in " ".join(each.message for each in after.document.warnings)


def test_the_marrow_transplant_interval_holds_the_fit_without_a_cure_effect():
    model = shared.model("bmt")
    result = curelib.fit(shared.data("bmt"), model)
    model["cure"]["effect"] = "none"
    other = curelib.fit(shared.data("bmt"), model).document.cure.fraction.estimate
    assert result.document.cure.fraction.lower < other < result.document.cure.fraction.upper
    assert cured(result).p == pytest.approx(0.06, abs=0.005)
    fraction = result.bootstrap(200, seed=1).document.cure.fraction
    assert (fraction.lower, fraction.upper) == pytest.approx((0.36, 0.71), abs=0.03)


def test_the_shared_weak_cure_effect_is_covered():
    case = shared.shared_path("cases/weak-cure-effect")
    fraction = curelib.fit(next(case.glob("*.csv")), case / "model.json").document.cure.fraction
    assert fraction.lower < 0.5 < fraction.upper
