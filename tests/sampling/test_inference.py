"""Tests, criteria and intervals that are adjusted or withheld under weights and clusters."""

import numpy as np
import pytest

import curelib
from curelib.base.errors import InputError
from curelib.likelihood.follow_up import measure_plateau
from tests import cohorts
from tests.results import by_name, close, codes, pick
from tests.sampling.designs import design, repeated, with_keys

COPIES = 4


def once_and_copied(frame, model, **options):
    """Two robust fits with the same information: by subject, and of clusters of copies."""
    copies = repeated(frame, np.full(len(frame), COPIES))
    return (
        curelib.fit(frame, with_keys(model, cluster="id"), **options),
        curelib.fit(copies, with_keys(model, cluster="original"), **options),
    )


def test_copies_add_no_evidence_of_cure():
    frame, model = cohorts.illness_death(200, censoring=(10, 50))
    plain = curelib.fit(frame, model, starts=1)
    once, copied = once_and_copied(frame, model, starts=1)
    statistics = [pick(each, "cure_evidence", "statistic") for each in (plain, once, copied)]
    assert statistics[0].max() > 1
    # The design effects are 1 or somewhat less for single subjects, where they are raised to 1.
    assert (statistics[1] <= statistics[0] + 1e-9).all()
    np.testing.assert_allclose(statistics[2], statistics[1], rtol=0.5, atol=0.1)


def test_a_profile_interval_is_scaled_by_the_design_effect():
    frame, model = cohorts.illness_death(200, effect="proportional", censoring=(5, 40))
    copies = repeated(frame, np.full(len(frame), COPIES))
    plain = curelib.fit(copies, model, starts=1).document
    robust = curelib.fit(copies, with_keys(model, cluster="original"), starts=1).document
    single = curelib.fit(frame, model, starts=1).document

    def width(fit):
        return fit.cure.fraction.upper - fit.cure.fraction.lower

    assert robust.cure.fraction.method == "profile"
    assert robust.design_effects.cure_fraction == pytest.approx(COPIES, rel=0.35)
    assert width(robust) == pytest.approx(width(single), rel=0.2)
    assert width(robust) > 1.6 * width(plain)
    table = robust.table("cure_profile")
    assert "divided by the design effect" in table.note
    inner = [deviance for _, deviance in table.rows[1:-1]]
    assert 1 < max(inner) < 3.84


def test_aic_counts_each_parameter_by_its_design_effect():
    frame, model = cohorts.competing_risks(200, formula="x")
    once, copied = (each.document for each in once_and_copied(frame, model))
    for fit in (once, copied):
        # Each transition has one coefficient, so the trace is the sum of the design effects.
        close(fit.aic, 2 * sum(fit.design_effects.coefficients) - 2 * fit.log_likelihood)
        assert fit.bic is None
    close(copied.design_effects.coefficients, COPIES * np.array(once.design_effects.coefficients))


@pytest.mark.parametrize("cure", [False, True])
def test_copies_do_not_change_the_choice_of_baseline(cure):
    frame, model = cohorts.illness_death(150, formula=None, **{} if cure else {"cure": None})
    model["transitions"][0]["baseline"] = "aic"
    once, copied = once_and_copied(frame, model, starts=1)
    chosen = [pick(each, "baseline_choice", "chosen") for each in (once, copied)]
    close(*chosen)
    best = [pick(each, "baseline_choice", "aic", chosen=True) for each in (once, copied)]
    close(best[1], COPIES * best[0], 1e-3)


def test_a_comparison_has_aic_but_no_ratio_test():
    frame, model, _ = design("cox", weights="weight")
    small, large = (curelib.fit(frame, model | {"formula": each}) for each in ("x", "x + arm"))
    table = curelib.compare(small, large)
    close(table["delta_aic"].max(), abs(small.document.aic - large.document.aic))
    assert table[["bic", "delta_bic", "statistic", "p"]].isna().all(axis=None)
    assert "the likelihood ratio is not chi-square" in table["note"][1]
    unweighted = curelib.fit(frame, with_keys(model, weights=None))
    assert curelib.compare(unweighted, large)["group"].tolist() == [1, 2]


@pytest.mark.parametrize("check", ["markov", "homogeneity", "proportional_hazards"])
def test_the_checks_are_robust_wald_tests(check):
    frame, model = cohorts.illness_death(200, baseline="cox", cure=None)
    once, copied = once_and_copied(frame, model, checks=[check])
    assert set(copied.tables[f"{check}_test"]["test"]) == {"wald"}
    close(*(pick(each, f"{check}_test", "statistic") for each in (once, copied)), 1e-5)


def test_grays_test_is_withheld():
    frame, model, _ = design("cox", weights="weight")
    table = curelib.fit(frame, model, method="aalen_johansen", group="arm").document.table(
        "gray_test"
    )
    assert not table.rows
    assert table.note.startswith("Not done: Gray's test does not hold with weights or clusters.")


def test_a_wald_test_is_robust_and_needs_enough_clusters():
    frame, model, _ = design("cox", cluster="centre")
    result, key = curelib.fit(frame, model), ("Well->Death", "x")
    test = result.wald_test(terms=["x"], parts=["Well->Death"])
    close(test["statistic"][0], (by_name(result)[key] / by_name(result, "se")[key]) ** 2)
    few = curelib.fit(frame.assign(centre=frame["id"] % 4), model)
    with pytest.raises(InputError, match="4 contrasts needs more clusters"):
        few.wald_test(terms=["x", "arm"])


def test_the_plateau_is_that_of_repeated_rows():
    rng = np.random.default_rng(1)
    exit, event, times = rng.uniform(1, 9, 60), rng.random(60) < 0.5, rng.integers(1, 4, 60)
    # The last subjects set the end of follow-up, and tied events enter the hazard one by one.
    exit[:12], event[:12], times[event] = 10, False, 1
    weighted = measure_plateau(np.zeros(60), exit, event, weights=times * 0.37)
    plain = measure_plateau(*(each.repeat(times) for each in (np.zeros(60), exit, event)))
    close([weighted.share, weighted.effective_events], [plain.share, plain.events])
    assert abs(measure_plateau(np.zeros(60), exit, event).share - plain.share) > 0.005


@pytest.mark.parametrize("method", ["likelihood", "fine_gray", "aalen_johansen"])
def test_the_intervals_of_a_prediction_are_those_of_the_table_of_curves(method):
    frame, model = cohorts.competing_risks(600, formula=None)
    frame["weight"] = np.random.default_rng(1).lognormal(size=len(frame))
    model, times = with_keys(model, weights="weight"), [1, 2, 4, 7]
    curves = curelib.fit(frame, model, method="aalen_johansen", times=times)
    intervals = curelib.fit(frame, model, method=method).predict(times=times).intervals
    assert intervals.method == "sandwich"
    expected = pick(curves, "cumulative_incidence", "se", to="Relapse")
    np.testing.assert_allclose(intervals.se.cumulative_incidence["Relapse"], expected, rtol=0.15)


def test_a_cohort_average_is_weighted(tmp_path):
    frame, model, _ = design("weibull", weights="weight")
    frame["weight"] = (frame["id"] % 3) * np.where(frame["x"] > 0, 3, 1)
    frame.to_csv(tmp_path / "cohort.csv", index=False)
    result, query = curelib.fit(frame, model), {"times": [4], "intervals": False}
    copies = repeated(frame, frame["weight"]).drop(columns="weight")
    expected = result.predict(query, cohort=copies)
    assert "unweighted_average" in {each.code for each in expected.warnings}
    rows = frame[["x", "arm", "weight"]].to_dict("records")
    for answer in (
        result.predict(query, cohort=frame),
        result.predict(query, cohort=tmp_path / "cohort.csv"),
        result.predict(query | {"cohort": rows}),
    ):
        close(answer.survival, expected.survival, 1e-6)
        assert not answer.warnings
    with pytest.raises(InputError, match="cohort: in row 1, the weight 'weight' is missing"):
        result.predict(query, cohort=frame.assign(weight=-1))


def test_prevalence_is_weighted():
    frame, model, _ = design("weibull")
    frame["weight"] = np.where(frame["x"] > 0, 3, 1)
    options = {"checks": ["prevalence"], "times": [2, 5]}
    weighted = curelib.fit(frame, with_keys(model, weights="weight"), **options)
    plain = curelib.fit(repeated(frame, frame["weight"]), model, **options)
    for heading in ("observed", "expected"):
        close(pick(weighted, "prevalence", heading), pick(plain, "prevalence", heading), 1e-6)


def test_the_sensitivity_check_and_the_extended_long_table():
    frame, model, _ = design("cure", weights="weight")
    model["cure"]["effect"] = "none"
    result = curelib.fit(frame, model, checks=["sensitivity"], starts=1)
    assert not codes(result) & {"not_converged", "not_a_maximum"}
    assert result.document.table("cure_sensitivity").note.endswith("The AIC is design-based.")
    assert np.isfinite(pick(result, "cure_sensitivity", "aic_difference")).sum() > 4
    rows = result.extended_long().query("transition == 'Remission->Death'")
    close(rows.groupby("id")["weight"].sum(), frame["weight"])
    close(rows.groupby("id")["case_weight"].first(), frame["weight"])
