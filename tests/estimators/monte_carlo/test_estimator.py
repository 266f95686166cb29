"""Monte Carlo EM as the service and an analyst use it."""

import json

import numpy as np
import pytest

import curelib
from curelib.analysis import Analysis
from curelib.result.document import ResultDocument
from tests.cohorts import competing_risks
from tests.estimators.monte_carlo.gaps import illness_death_with_gaps, imputing, without_some
from tests.results import codes, column

QUICK = {"variance": "none", "starts": 1}
OPTIONS = {"seed": 3, "imputations": 4, "starts": 2}


@pytest.fixture(scope="module")
def case():
    frame, model = illness_death_with_gaps(300, baseline="cox")
    return frame, model, curelib.fit(frame, model, **OPTIONS)


def through_json(content):
    return json.loads(json.dumps(content, allow_nan=False))


def test_chains_run_apart_and_in_any_order_give_the_same_result(case):
    frame, model, result = case
    stored = through_json(Analysis(frame, model, OPTIONS).estimate().to_dict())
    assert stored["uncertainty"] is None
    pieces = {
        number: through_json(
            Analysis(frame, model, OPTIONS).chain(ResultDocument.parse(stored), number)
        )
        for number in (2, 0, 3, 1)
    }
    pooled = Analysis(frame, model, OPTIONS).pool_chains(
        ResultDocument.parse(stored), [pieces[number] for number in range(4)]
    )
    assert pooled.to_dict() == result.to_dict()


def test_the_reported_monte_carlo_error_is_the_spread_over_seeds():
    frame, model = illness_death_with_gaps(200, unequal=False, cure=None)
    results = [curelib.fit(frame, model, seed=seed, **QUICK) for seed in range(6)]
    spread = np.std([column(each) for each in results], axis=0, ddof=1)
    reported = np.mean([each.tables["monte_carlo_error"]["error"] for each in results], axis=0)
    assert 0.5 < np.median(spread / reported) < 2


def test_the_order_of_the_rows_changes_nothing(case):
    frame, model, result = case
    shuffled = frame.sample(frac=1, random_state=1)
    again = curelib.fit(shuffled, model, **OPTIONS, variance="none")
    assert column(again).tolist() == column(result).tolist()


def test_the_result_counts_subjects_and_not_copies(case):
    frame, _, result = case
    document, table = result.document, result.subjects().set_index("id").loc[frame["id"]]
    assert document.transitions[0].events == document.cure.known_not_cured == frame["rec"].sum()
    assert sum(document.cure.posterior_histogram) == len(frame)
    assert len(document.trace) == document.iterations
    posterior = table["posterior_cure_probability"].to_numpy()
    assert (posterior[frame["rec"] == 1] == 0).all()
    # At a maximum, the cure model's intercept makes the two means equal.
    assert posterior.mean() == pytest.approx(document.cure.fraction.estimate, abs=0.005)
    assert table["prior_cure_probability"].mean() == pytest.approx(posterior.mean(), abs=0.005)
    rows = result.extended_long().query("transition == 'Remission->Death'")
    assert rows.groupby("id")["weight"].sum().to_numpy() == pytest.approx(np.ones(len(frame)))


def test_predictions_and_the_cure_fraction_have_intervals(case):
    result = case[2]
    document, fraction = result.document, result.document.cure.fraction
    bins = sum(len(each.steps.bins) for each in document.baselines)
    assert document.uncertainty.method == "rubin"
    assert (np.linalg.eigvalsh(document.uncertainty.covariance) > 0).sum() == 9 + bins
    assert fraction.lower < fraction.estimate < fraction.upper
    answer = result.predict(covariates={"x1": 0, "x2": 0}, times=[20])
    lower, upper = answer.intervals.lower, answer.intervals.upper
    assert answer.intervals.method == "rubin"
    assert lower.occupancy["Death"] < answer.occupancy["Death"] < upper.occupancy["Death"]


def test_the_bootstrap_agrees_with_rubins_rules():
    frame, model = competing_risks(200, baseline="weibull")
    result = curelib.fit(without_some(frame, "arm", 0.4), imputing(model), imputations=3)
    resampled = result.bootstrap(20)
    assert resampled.document.bootstrap.failed == 0
    assert np.mean(column(resampled, "se") / column(result, "se")) == pytest.approx(1, abs=0.2)


def test_a_replicate_of_everyone_once_returns_to_the_estimates(case):
    frame, model, result = case
    estimator = Analysis(frame, model, OPTIONS)._estimator
    rng, everyone = np.random.default_rng(1), np.ones(len(frame))
    values = estimator.replicate(result.document, everyone, rng, lambda _: None).values
    assert np.abs((values[:9] - column(result)) / column(result, "se")).max() < 0.3
    assert values[-1] == pytest.approx(result.document.cure.fraction.estimate, abs=0.01)


def test_a_baseline_is_chosen_by_aic():
    frame, model = illness_death_with_gaps(300, cure=None)
    model["transitions"][2]["baseline"] = "aic"
    result = curelib.fit(frame, model, **QUICK)
    chosen = result.tables["baseline_choice"].query("chosen")["family"].item()
    assert result.document.baselines[-1].family == chosen != "exponential"


def test_an_infinite_coefficient_is_flagged_and_the_rest_keep_their_errors():
    frame, model = competing_risks(200)
    frame.loc[(frame["arm"] == "treated") & (frame["cause"] == 2), "cause"] = 0
    result = curelib.fit(without_some(frame, "x", 0.2), imputing(model), imputations=2)
    assert "infinite_coefficient" in codes(result)
    assert [each.flag for each in result.document.coefficients] == [None, None, None, "infinite"]
    assert np.isfinite(column(result, "se")).tolist() == [True, True, True, False]


def test_a_check_that_needs_complete_data_does_not_cost_the_fit():
    frame, model = illness_death_with_gaps(100, cure=None)
    result = curelib.fit(frame, model, checks=["markov", "prevalence"], **QUICK)
    assert result.document.table("markov_test").note.startswith("Not done. It needs complete data")
    assert "missing covariate" in result.document.table("prevalence").note


def test_a_run_cut_short_says_so(case):
    result = curelib.fit(*case[:2], max_iterations=1, **QUICK)
    assert not result.document.converged
    assert {"monte_carlo_error", "not_converged"} <= codes(result)
    assert through_json(result.to_dict())["iterations"] == 1


@pytest.mark.parametrize("stage", ["fit", "standard errors"])
def test_the_progress_callback_can_stop_each_stage(case, stage):
    def cancel(progress):
        if progress.stage == stage and progress.iteration != 0:
            raise InterruptedError

    frame, model, result = case
    analysis = Analysis(frame, model, OPTIONS)
    with pytest.raises(InterruptedError):
        analysis.estimate(cancel) if stage == "fit" else analysis.chain(result.document, 0, cancel)


@pytest.mark.parametrize(
    ("changes", "options", "field"),
    [
        ({}, {"variance": "information"}, "variance"),
        ({"ties": "efron"}, {}, "ties"),
        ({}, {"method": "fine_gray"}, "data.missing_covariates"),
        ({}, {"method": "aalen_johansen"}, "data.unequal_follow_up"),
    ],
)
def test_refusals(changes, options, field):
    frame, model = illness_death_with_gaps(100, cure=None, baseline="cox")
    with pytest.raises(curelib.InputError) as caught:
        Analysis(frame, model | changes, options)
    assert caught.value.problems[0].field == field


def test_a_regression_too_large_to_fit_is_refused():
    frame, model = competing_risks(2000, formula="C(site) + C(ward)")
    frame = frame.assign(site=np.arange(2000) % 40, ward=np.arange(2000) % 41)
    with pytest.raises(curelib.InputError, match=r"imputing 'site'.*limit"):
        Analysis(without_some(frame, "site", 0.1), imputing(model))
