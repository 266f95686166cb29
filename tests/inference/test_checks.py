import numpy as np
import pandas as pd
import pytest

import curelib
from tests import cohorts
from tests.estimators.helpers import model_of, stays_of
from tests.results import close, pick

PH = "proportional_hazards_test"
CHECKS = ["markov", "homogeneity", "proportional_hazards"]


def test_a_semi_markov_process_fails_the_markov_check_on_the_forward_clock_only():
    frame, model = cohorts.illness_death(600, baseline="cox", cure=None)
    reset = curelib.fit(frame, model, checks=["markov"])
    assert (pick(reset, "markov_test", "p") > 0.01).all()
    assert "semi-Markov" in reset.document.table("markov_test").note
    model["transitions"][2]["clock"] = "forward"
    forward = curelib.fit(frame, model, checks=["markov"])
    assert list(pick(forward, "markov_test", "p", part="Recurrence->Death") < 1e-6) == [True, True]


def test_the_markov_check_of_curves_is_that_of_an_empty_cox_model():
    frame, model = cohorts.transplant(300)
    curves = curelib.fit(frame, model, method="aalen_johansen", times=[1], checks=["markov"])
    cox = curelib.fit(
        frame, cohorts.changed(model, {"cure": None, "formula": None}), checks=["markov"]
    )
    close(pick(curves, "markov_test", "statistic"), pick(cox, "markov_test", "statistic"))
    assert pick(cox, "markov_test", "df", part="all") == 9


def test_the_markov_check_of_a_cure_fit_reads_the_refitted_coefficient():
    frame, model = cohorts.illness_death(300)
    checked = curelib.fit(frame, model, checks=["markov"], starts=1)
    model["transitions"][2]["formula"] = "x1 + x2 + entry_time"
    added = curelib.fit(frame, model, starts=1).document.coefficients[-1]
    close(pick(checked, "markov_test", "p"), [added.p], 1e-6)


def test_a_refit_keeps_the_families_that_aic_chose():
    frame, model = cohorts.illness_death(150, baseline="aic", cure=None)
    model["transitions"][2]["clock"] = "forward"
    chosen = curelib.fit(frame, model, checks=["markov"])
    for move, baseline in zip(model["transitions"], chosen.document.baselines, strict=True):
        move["baseline"] = baseline.family
    named = curelib.fit(frame, model, checks=["markov"])
    close(pick(chosen, "markov_test", "statistic"), pick(named, "markov_test", "statistic"), 1e-5)


def test_homogeneity_by_hand():
    # Up to the cut, 2 deaths in 9; after it, 1 in 12.
    frame = stays_of(
        *((0, "well", time, "dead") for time in (1, 2, 6)), (0, "well", 10), (0, "well", 2)
    )
    model = model_of("well->dead", baseline="piecewise", cuts=[2])
    result = curelib.fit(frame, model, checks=["homogeneity"])
    ratio = 2 * (2 * np.log(2 / 9) + np.log(1 / 12) - 3 * np.log(3 / 21))
    close(pick(result, "homogeneity_test", "statistic", test="likelihood_ratio"), [ratio], 1e-6)
    close(pick(result, "homogeneity_test", term="after_2"), [np.log(9 / 24)], 1e-5)


def test_homogeneity_tells_a_constant_hazard_from_a_rising_one():
    truth = {"Well->Relapse": cohorts.weibull(0.05, 2), "Well->Death": cohorts.weibull(0.2, 1)}
    model = cohorts.competing_risks(5, formula=None, baseline="weibull")[1]
    frame = curelib.simulate(model, truth, 600, censoring=8, seed=1)
    result = curelib.fit(frame, model | {"baseline": "cox"}, checks=["homogeneity"])
    relapse, death, overall = pick(result, "homogeneity_test", "p", test="likelihood_ratio")
    assert max(relapse, overall) < 1e-6 < 0.01 < death


def crossing_hazards(n, cured_share=0.0):
    """`arm` changes the Weibull shape, so its effect is not proportional; that of `x` is."""
    rng = np.random.default_rng(1)
    arm, x = np.arange(n) % 2, rng.standard_normal(n)
    time = (rng.exponential(size=n) / np.exp(0.4 * x)) ** np.where(arm, 0.35, 0.8)
    time[rng.random(n) < cured_share] = np.inf
    end = rng.uniform(0.5, 12, n)
    frame = pd.DataFrame(
        {"time": np.minimum(time, end), "cause": 1 * (time < end), "arm": arm, "x": x}
    )
    data = {"format": "competing", "causes": {"ill": 1}}
    return frame, model_of("well->ill", data=data, formula="arm + x")


@pytest.mark.parametrize(
    ("changes", "test"),
    [
        ({}, "score"),
        ({"ties": "efron", "ridge": 1}, "score"),
        ({"baseline": "weibull"}, "wald"),
        ({"cure": {"non_cure_states": ["ill"]}}, "wald"),
    ],
)
def test_the_term_whose_effect_changes_is_found(changes, test):
    frame, model = crossing_hazards(800, 0.4 * ("cure" in changes))
    result = curelib.fit(frame, model | changes, checks=["proportional_hazards"], starts=1)
    assert pick(result, PH, "p", term="arm", test=test)[0] < 1e-6
    assert pick(result, PH, "p", term="x", test=test)[0] > 1e-3
    assert pick(result, PH, "df", term=None) == 2


def test_the_score_test_by_hand():
    # Both events have one subject of each arm at risk, and go to different arms: the estimate is
    # 0, the score for g = (0, 1) is 1/2, and its variance 1/4 - (1/4)^2 / (1/2) = 1/8.
    frame = stays_of(
        (0, "well", 1, "dead"),
        (0, "well", 1),
        (1, "well", 2),
        (1, "well", 2, "dead"),
        x=[0, 1, 0, 1],
    )
    result = curelib.fit(
        frame, model_of("well->dead", formula="x"), checks=["proportional_hazards"]
    )
    close(pick(result, PH, "statistic"), [2, 2])


def test_a_cure_fit_gets_the_score_test_after_relapse_and_a_refit_before():
    frame, model = cohorts.illness_death(400, baseline="cox", effect="proportional")
    result = curelib.fit(frame, model, checks=["proportional_hazards"], starts=1)
    table = result.tables[PH]
    assert dict(zip(table.part, table.test, strict=True)) == {
        "Recurrence->Death": "score",
        "Remission->Recurrence": "wald",
        "Remission->Death": "wald",
        "all": "wald",
    }
    plain = curelib.fit(
        frame, cohorts.changed(model, {"cure": None}), checks=["proportional_hazards"]
    )
    after = {"part": "Recurrence->Death"}
    close(pick(result, PH, "statistic", **after), pick(plain, PH, "statistic", **after), 1e-6)


@pytest.mark.parametrize(
    ("check", "changes", "options", "reason"),
    [
        ("markov", {}, {}, "This model has none"),
        ("proportional_hazards", {"formula": None}, {}, "no hazard ratios"),
        ("proportional_hazards", {"baseline": "lognormal"}, {}, "no hazard ratios"),
        ("proportional_hazards", {}, {"method": "aalen_johansen"}, "no hazard ratios"),
        *((check, {}, {"method": "fine_gray"}, "likelihood") for check in CHECKS),
    ],
)
def test_a_check_that_does_not_apply_says_why(check, changes, options, reason):
    result = curelib.fit(*cohorts.competing_risks(60, **changes), checks=[check], **options)
    table = result.document.table(f"{check}_test")
    assert not table.rows
    assert reason in table.note


def test_panel_data_have_no_entry_or_event_times_to_test():
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 2], "state": [*"aaab"]})
    result = curelib.fit(frame, model_of("a->b", data={"format": "panel"}), checks=CHECKS)
    for check in CHECKS:
        assert result.document.table(f"{check}_test").note.startswith("Not done.")
