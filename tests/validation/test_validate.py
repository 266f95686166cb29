"""`Result.validate` as an analyst uses it: landmarks, folds, comparisons and refusals."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.validation.folds import assign_folds
from tests import cohorts
from tests.estimators.missing_times.cohorts import untimed_cohort
from tests.estimators.monte_carlo.gaps import illness_death_with_gaps


def codes(validation):
    return {notice.code for notice in validation.warnings}


@pytest.fixture(scope="module")
def cure():
    frame, model = cohorts.illness_death(300, baseline="cox")
    return frame, model, curelib.fit(frame, model, starts=1, variance="none")


@pytest.fixture(scope="module")
def competing():
    frame, model = cohorts.competing_risks(200)
    return frame, model, curelib.fit(frame, model)


def test_the_true_model_is_calibrated_from_a_landmark():
    result = curelib.fit(*cohorts.illness_death(4000, baseline="cox"), starts=1, variance="none")
    frame = cohorts.illness_death(400, seed=2)[0]
    validation = result.validate(frame, times=[30], landmark=12)
    scores, groups = validation.scores.set_index("state"), validation.calibration
    assert scores["n"].to_dict() == {
        "Recurrence": (frame["rec_time"] > 12).sum(),
        "Death": (frame["death_time"] > 12).sum(),
    }
    assert scores.at["Death", "events"] == len(frame.query("death == 1 and 12 < death_time <= 30"))
    assert ((groups["mean_predicted"] - groups["observed"]).abs() < 3 * groups["se"] + 0.02).all()
    assert scores.at["Death", "brier_less_null_upper"] < 0
    assert validation.document.design == "external"


def test_each_fold_is_predicted_by_a_fit_to_the_others(competing):
    frame, model, _ = competing
    frame = frame[frame["cause"] > 0]  # without censoring, the score is a plain mean
    result = curelib.fit(frame, model)
    folds = assign_folds(result._analysis.cohort, 3, seed=5)
    assert np.ptp(np.bincount(folds[frame["cause"] == 1])) <= 2
    total = 0.0
    for fold in range(3):
        held_out = frame[folds == fold]
        scores = curelib.fit(frame[folds != fold], model).validate(held_out, times=[2]).scores
        total += len(held_out) * scores["brier"].to_numpy()
    validation = result.validate(times=[2], folds=3, seed=5)
    assert validation.scores["brier"].tolist() == pytest.approx(total / len(frame))
    loaded = curelib.load(result.to_dict()).validate(frame, times=[2], folds=3, seed=5)
    assert loaded.to_dict() == validation.to_dict()


@pytest.mark.parametrize("folds", [None, 2])
def test_no_cure_is_the_same_model_fitted_without_it(cure, folds):
    frame, model, result = cure
    plain = curelib.fit(frame, cohorts.changed(model, {"cure": None}))
    data = None if folds else cohorts.illness_death(200, seed=2)[0]
    named, given, alone = (
        fit.validate(data, times=[30], folds=folds, against=against)
        for fit, against in ((result, "no_cure"), (result, plain), (plain, None))
    )
    pd.testing.assert_frame_equal(named.difference, given.difference)
    brier = named.difference.query("score == 'brier'")
    assert brier["other"].tolist() == pytest.approx(alone.scores["brier"].tolist())
    assert brier["own"].tolist() == named.scores["brier"].tolist()
    assert (brier["se"].to_numpy() < named.scores["brier_se"] / 2).all()  # it is paired


def test_two_results_are_compared_on_the_subjects_that_both_can_score(competing):
    frame, model, _ = competing
    model = model | {"data": model["data"] | {"missing_covariates": "drop"}}
    full, small = (curelib.fit(frame, model | {"formula": one}) for one in ("x + arm", "arm"))
    data = cohorts.competing_risks(150, seed=2)[0].sample(frac=1, random_state=1)
    data["x"] = data["x"].where(data["id"] > 30)
    validation = small.validate(data, times=[3], against=full)
    expected = small.validate(data.dropna(), times=[3], against=full)
    pd.testing.assert_frame_equal(validation.difference, expected.difference)
    assert "not_scored" in codes(validation) - codes(expected)


def test_the_fitted_data_are_said_to_flatter(competing):
    frame, _, result = competing
    assert "apparent_validation" in codes(result.validate(frame, times=3))


def test_a_subgroup_without_the_reference_level_is_scored(competing):
    frame, model, _ = competing
    result = curelib.fit(frame, model | {"data": model["data"] | {"reference": {"arm": "control"}}})
    treated = frame[frame["arm"] == "treated"]
    expected = result.predict(cohort=treated, times=[3], intervals=False).cumulative_incidence
    found = result.validate(treated, times=[3]).scores["mean_predicted"]
    assert found.tolist() == pytest.approx([expected["Relapse"][0], expected["Death"][0]])


def test_fine_gray_is_scored_on_first_events(cure):
    frame, model, _ = cure
    result = curelib.fit(frame, model, method="fine_gray")
    events = result.validate(times=[30], folds=2).scores.set_index("state")["events"]
    assert events["Death"] == len(frame.query("death == 1 and rec == 0 and death_time <= 30"))
    with pytest.raises(curelib.InputError, match="landmark: a Fine-Gray fit"):
        result.validate(times=[30], landmark=5)


def test_late_entrants_join_at_later_landmarks_and_a_gap_censors():
    rows = [(1, 0, 4, 1), (2, 0, 9, 0), (3, 2, 5, 1), (4, 0, 3, 0), (4, 4, 5, 1), (5, 0, 8, 1)]
    frame = pd.DataFrame(rows, columns=["id", "start", "stop", "ill"])
    frame = frame.assign(state="Well", to=frame["ill"].map({0: None, 1: "Ill"}))
    layout = {"format": "stays", "entry": "start", "exit": "stop", "from": "state", "to": "to"}
    result = curelib.fit(frame, cohorts.two_states(data=layout))
    early, late = (result.validate(frame, times=[6], landmark=time) for time in (0, 2))
    assert early.scores.loc[0, ["n", "events", "censored"]].tolist() == [4, 1, 1]
    assert late.scores.loc[0, ["n", "events", "censored"]].tolist() == [5, 2, 1]
    assert "not_scored" in codes(early) - codes(late)


def test_a_fit_that_imputes_is_scored_on_what_was_seen():
    frame, model = illness_death_with_gaps(150, cure=None, baseline="exponential")
    result = curelib.fit(frame, model, variance="none", imputations=2)
    validation = result.validate(times=[20], folds=2)
    censoring = model | {"data": model["data"] | {"unequal_follow_up": "censor"}}
    censoring["data"]["missing_covariates"] = "drop"
    expected = curelib.fit(frame, censoring, starts=1).validate(frame, times=[20])
    columns = ["n", "events", "censored", "observed"]
    pd.testing.assert_frame_equal(validation.scores[columns], expected.scores[columns])


def test_a_state_that_is_not_followed_so_far_is_left_out(cure):
    frame, _, result = cure
    frame = frame[(frame["rec"] == 1) | ((frame["death"] == 0) & (frame["rec_time"] > 40))].copy()
    last = frame.loc[frame["rec"] == 1, "rec_time"].max() + 1
    frame.loc[frame["rec"] == 0, ["rec_time", "death_time"]] = last
    frame.loc[frame["rec"].idxmax(), ["death_time", "death"]] = last + 10, 0
    validation = result.validate(frame, times=[last + 5])
    assert validation.scores["state"].tolist() == ["Death"]
    assert {"horizon_not_scored", "few_at_horizon"} <= codes(validation)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"times": [3, 500]}, r"times: 500 is past the end of follow-up in these data, 1\d"),
        ({"times": [3], "landmark": 3}, "times: 3 is not after the landmark"),
        ({"times": [60], "landmark": 50}, "landmark: no subject can be scored from time 50"),
        ({"times": []}, "times: "),
        ({"times": [3], "folds": 1}, "folds: "),
        ({"times": [3], "against": "no_cure"}, "against: this fit has no cure"),
        ({"times": [3], "against": "other"}, "against: give another result"),
    ],
)
def test_bad_settings(competing, settings, message):
    with pytest.raises(curelib.InputError, match=message):
        competing[2].validate(**settings)


def test_data_and_results_that_do_not_fit_together(competing):
    frame, model, result = competing
    half = curelib.fit(frame[:100], model)
    swapped = model["data"] | {"causes": {"Relapse": 2, "Death": 1}}
    refused = {
        "data: The covariate 'arm' has no level 'new'": (result, frame.assign(arm="new"), {}),
        "'x'": (result, frame.drop(columns="x"), {}),
        "folds: cross-validation is on the fitted data": (half, frame, {"folds": 2}),
        "fitted to different data": (result, None, {"against": half}),
        "need the fitted data": (curelib.load(result.to_dict()), None, {}),
        "read different outcomes": (
            result,
            frame,
            {"against": curelib.fit(frame, model | {"data": swapped})},
        ),
    }
    for message, (fit, data, settings) in refused.items():
        with pytest.raises(curelib.InputError, match=message):
            fit.validate(data, times=[3], **settings)


def test_outcomes_without_times_are_refused():
    with pytest.raises(curelib.InputError, match=r"the time of \d+ events is missing"):
        curelib.fit(*untimed_cohort(100), variance="none").validate(times=[1])
    model = cohorts.two_states(data={"format": "panel"})
    truth = {"Well->Ill": {"log_rate": -1.0}}
    frame = curelib.simulate(model, truth, pd.DataFrame(index=range(50)), visits=[0, 1, 2])
    with pytest.raises(curelib.InputError, match="panel data do not show"):
        curelib.fit(frame, model).validate(frame, times=[1])


def with_design(model, **columns):
    return model | {"data": model["data"] | columns}


def test_weights_are_repeated_rows_that_form_a_cluster(competing):
    frame, model, _ = competing
    frame = frame.assign(weight=1 + frame["id"] % 3, family=frame["id"])
    repeated = frame.loc[frame.index.repeat(frame["weight"])]
    repeated = repeated.assign(id=range(len(repeated)))
    weighted, clustered = (
        curelib.fit(data, with_design(model, **design)).validate(data, times=[4])
        for data, design in ((frame, {"weights": "weight"}), (repeated, {"cluster": "family"}))
    )
    scores = (one.scores.drop(columns=["n", "events", "censored"]) for one in (weighted, clustered))
    pd.testing.assert_frame_equal(*scores, atol=1e-7)
    groups = (
        one.calibration[["mean_predicted", "observed", "se"]] for one in (weighted, clustered)
    )
    pd.testing.assert_frame_equal(*groups, atol=1e-7)


def test_clusters_stay_in_one_fold_and_other_data_need_none(competing):
    frame, model, _ = competing
    sampled = frame.assign(centre=frame["id"] % 6, weight=1 + frame["id"] % 2)
    result = curelib.fit(sampled, with_design(model, cluster="centre", weights="weight"))
    folds = assign_folds(result._analysis.cohort, 3, seed=0)
    assert sampled.assign(fold=folds).groupby("fold")["centre"].nunique().tolist() == [2, 2, 2]
    assert result.validate(times=[3], folds=3).document.clusters == 6
    with pytest.raises(curelib.InputError, match="there are only 6; use fewer folds"):
        result.validate(times=[3])
    one_centre = result.validate(frame.assign(centre=9), times=[3])
    assert "sampling_not_used" in codes(one_centre)
    assert (one_centre.scores["brier_se"] > 0.005).all()


def test_a_model_that_fails_does_not_get_a_clear_verdict():
    result = curelib.fit(*cohorts.illness_death(3000, baseline="cox"), starts=1, variance="none")
    others = cohorts.illness_death(1500, seed=5)[0]
    failures = {"worse_than_null", "miscalibrated"}
    assert not failures & codes(result.validate(others, times=[10, 20]))
    mirrored = others.assign(x1=-others["x1"], x2=-others["x2"])
    assert "worse_than_null" in codes(result.validate(mirrored, times=[20]))
    slower = others.assign(rec_time=2 * others["rec_time"], death_time=2 * others["death_time"])
    assert "miscalibrated" in codes(result.validate(slower, times=[20]))
