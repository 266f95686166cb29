"""Whether anyone is cured, whether follow-up is long enough, and how much assumptions matter."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import curelib
from tests import cohorts, shared
from tests.relapse_cohorts import Scenario, relapse_model
from tests.results import codes, message, pick


def two_states(**cure):
    return cohorts.two_states(cure={"non_cure_states": ["Ill"], **cure})


def mixture(rng, size, cured, times, censoring):
    event = np.where(rng.random(size) < cured, np.inf, times)
    return pd.DataFrame({"time": np.minimum(event, censoring), "status": 1 * (event < censoring)})


def severity(result, code):
    return next(each.severity for each in result.document.warnings if each.code == code)


def test_a_falling_hazard_is_not_taken_for_cure():
    rng = np.random.default_rng(1)
    for _ in range(8):
        frame = mixture(rng, 200, 0.0, 3 * rng.weibull(0.7, 200), rng.uniform(0, 10, 200))
        assert severity(curelib.fit(frame, two_states()), "no_evidence_of_cure") == "serious"


def test_the_boundary_test_is_half_a_chi_square_on_likelihoods_written_out():
    rng = np.random.default_rng(2)
    frame = mixture(rng, 200, 0.2, rng.weibull(1.0, 200), rng.uniform(0, 4, 200))
    time, status = frame["time"].to_numpy(), frame["status"].to_numpy() == 1

    def falls(values):
        scale, shape, cured = *np.exp(values[:2]), values[2]
        law = stats.weibull_min(shape, scale=scale)
        each = np.where(status, (1 - cured) * law.pdf(time), cured + (1 - cured) * law.sf(time))
        return -np.log(each).sum()

    without, within = (
        -optimize.minimize(falls, [0, 0, 0], bounds=[(-3, 3), (-3, 3), (0, most)]).fun
        for most in (0, 0.9)
    )
    result = curelib.fit(frame, two_states())
    [p] = pick(result, "cure_evidence", "p", baseline="weibull")
    assert p == pytest.approx(stats.chi2.sf(2 * (within - without), 1) / 2, rel=0.02)


def test_a_clear_plateau_raises_nothing():
    assert not codes(curelib.fit(Scenario(1000).draw(1), relapse_model())) - {"not_quadratic"}


def test_a_strong_covariate_of_cure_hides_neither_the_cure_nor_the_plateau():
    for seed in range(5):
        result = curelib.fit(Scenario(500, slope=2.5).draw(seed), relapse_model())
        assert not codes(result) & {"no_evidence_of_cure", "short_follow_up"}


@pytest.mark.parametrize("era_is_number", [False, True])
def test_a_short_followed_level_is_named(era_is_number):
    rng = np.random.default_rng(3)
    early = mixture(rng, 1500, 0.4, rng.weibull(1.5, 1500), rng.uniform(5, 15, 1500))
    recent = mixture(rng, 500, 0.4, 2.5 * rng.weibull(1.5, 500), rng.uniform(0.5, 3, 500))
    names = (0, 1) if era_is_number else ("early", "recent")
    frame = pd.concat([early.assign(era=names[0]), recent.assign(era=names[1])])
    found = message(curelib.fit(frame, two_states(formula="era")), "short_follow_up")
    assert f"era = {names[1]}" in found
    assert f"era = {names[0]}" not in found


def test_events_after_the_zero_tail_are_serious_if_they_are_many():
    rng = np.random.default_rng(4)
    frame = mixture(rng, 1000, 0.4, 3.5 * rng.weibull(1.3, 1000), rng.uniform(10, 25, 1000))
    late = np.sort(frame["time"][frame["status"] == 1])
    five_years = curelib.fit(frame, two_states(zero_tail=5))
    assert f"{(late > 5).sum()} subjects" in message(five_years, "events_after_zero_tail")
    assert severity(five_years, "events_after_zero_tail") == "serious"
    nearly_all = curelib.fit(frame, two_states(zero_tail=late[-2]))
    assert severity(nearly_all, "events_after_zero_tail") == "caution"


def test_each_sensitivity_row_is_the_fit_of_that_model():
    frame, model = Scenario(500).draw(1), relapse_model()
    result = curelib.fit(frame, model, checks=["sensitivity"])
    assert "sensitive_to_assumptions" not in codes(result)
    model["cure"]["effect"] = "none"
    plain = curelib.fit(frame, model).document
    for name, expected in {
        "estimate": plain.cure.fraction.estimate,
        "upper": plain.cure.fraction.upper,
        "aic_difference": plain.aic - result.document.aic,
    }.items():
        found = pick(result, "cure_sensitivity", name, varied="cure effect", setting="none")
        assert found == pytest.approx([expected], abs=1e-3)


def test_baselines_that_fit_alike_and_disagree_are_serious():
    rng = np.random.default_rng(5)
    frame = mixture(rng, 1500, 0.3, np.exp(rng.normal(0.5, 1.1, 1500)), rng.uniform(0, 7, 1500))
    result = curelib.fit(frame, two_states() | {"baseline": "weibull"}, checks=["sensitivity"])
    assert "baseline lognormal" in message(result, "sensitive_to_assumptions")
    assert result.document.warnings[0].severity == "serious"


def test_sensitivity_without_cure_says_why_it_was_not_done():
    result = curelib.fit(*cohorts.competing_risks(100), checks=["sensitivity"])
    assert "this fit has none" in result.document.table("cure_sensitivity").note


@pytest.mark.parametrize(
    ("case", "model", "code"),
    [
        ("no-cure", "model", "no_evidence_of_cure"),
        ("short-followed-subgroup", "model", "short_follow_up"),
        ("short-followed-subgroup", "model_cure_only", "short_follow_up"),
    ],
)
def test_the_shared_cases_get_a_serious_warning(case, model, code):
    folder = shared.shared_path(f"cases/{case}")
    result = curelib.fit(next(folder.glob("*.csv")), folder / f"{model}.json")
    assert severity(result, code) == "serious"
