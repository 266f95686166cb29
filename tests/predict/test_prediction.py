"""Queries as a whole: batches, cohorts, contrasts, warnings, limits and what always holds."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import curelib
from curelib.base.errors import InputError
from curelib.predict import predict, typical_covariates
from tests import cohorts
from tests.predict.documents import exponential, stored, table, weibull

HAZARDS = {
    "A->R": weibull(0.1, 1.5, x=0.6),
    "A->D": {"jumps": {1: 0.1, 4: 0.2}, "x": -0.3, "cured": -0.5},
    "R->D": weibull(0.4, 0.8, clock="reset", x=0.2),
}
DOCUMENT = stored(HAZARDS, ["R"])
TIMES = [2, 5]


def one(x, **more):
    return predict(DOCUMENT, {"covariates": {"x": x}, "times": TIMES, **more})


def codes(answer):
    return [notice.code for notice in answer.warnings]


@st.composite
def hazards(draw):
    more = {"x": draw(st.floats(-3, 3)), "clock": draw(st.sampled_from(["forward", "reset"]))}
    jumps = st.dictionaries(st.sampled_from([0.5, 1, 1.7, 3]), st.floats(0.01, 1), min_size=1)
    return draw(
        st.builds(lambda found: {"jumps": dict(sorted(found.items())), **more}, jumps)
        | st.builds(lambda *a: weibull(*a, **more), st.floats(0.01, 3), st.floats(0.3, 4))
    )


@settings(max_examples=15)
@given(
    st.lists(hazards(), min_size=5, max_size=5),
    st.sampled_from([-2.0, 0.0, 1.5, 40.0, 1e6]),
    st.sampled_from([0.0, 0.5, 1.2]),
    st.sampled_from([None, ["R"]]),
)
def test_probabilities_lie_in_the_unit_interval_and_sum_to_one(drawn, x, landmark, non_cure):
    times = landmark + np.array([0, 0.3, 1, 4])
    query = {"covariates": {"x": x}, "landmark": landmark, "times": times.tolist()}
    named = dict(zip(("A->B", "A->R", "B->R", "B->D", "R->D"), drawn, strict=True))
    answer = predict(stored(named, non_cure), query)
    occupancy, incidence = table(answer.occupancy), table(answer.cumulative_incidence)
    assert ((occupancy >= 0) & (occupancy <= 1)).all()
    assert_allclose(occupancy.sum(axis=0), 1, atol=1e-9)
    assert_allclose(table(answer.length_of_stay).sum(axis=0), times - landmark, atol=1e-8)
    assert (np.diff(incidence) > -1e-7).all()
    assert (incidence >= occupancy[1:] - 1e-7).all()


def test_a_batch_answers_as_each_patient_alone_would():
    relapsed = {"history": [{"state": "A", "time": 0}, {"state": "R", "time": 1}]}
    patients = [{"covariates": {"x": 1}}, {"covariates": {"x": -1}, **relapsed}, {}]
    batch = one(0.5, patients=patients).patients
    for found, alone in zip(batch, [one(1), one(-1, **relapsed), one(0.5)], strict=True):
        assert (found.cure_probability, found.landmark) == (alone.cure_probability, alone.landmark)
        assert_allclose(table(found.occupancy), table(alone.occupancy), atol=1e-12)


def test_a_cohort_is_the_mean_of_its_rows_as_a_list_or_a_frame():
    rows = [{"x": 1, "id": 1}, {"x": -1, "id": 2}, {"x": 1, "id": 3}]
    expected = (2 * table(one(1).occupancy) + table(one(-1).occupancy)) / 3
    listed = predict(DOCUMENT, {"cohort": rows, "times": TIMES})
    assert_allclose(table(listed.occupancy), expected, atol=1e-12)
    assert listed.cohort_size == 3
    assert predict(DOCUMENT, {"times": TIMES}, pd.DataFrame(rows[::-1])) == listed


def test_the_coarser_grid_of_a_large_cohort_stays_accurate():
    rows = [{"x": x} for x in np.linspace(-2, 2, 60).tolist()]
    each = one(0, patients=[{"covariates": row} for row in rows]).patients
    averaged = predict(DOCUMENT, {"cohort": rows, "times": TIMES})
    expected = np.mean([table(patient.occupancy) for patient in each], axis=0)
    assert_allclose(table(averaged.occupancy), expected, atol=1e-4)


def test_a_contrast_is_the_changed_patient_minus_the_given_one():
    answer = one(0, contrast={"x": 1})
    assert answer.occupancy == one(0).occupancy
    assert answer.contrast.alternative.occupancy == one(1).occupancy
    difference = np.subtract(one(1).survival, one(0).survival)
    assert_allclose(answer.contrast.difference.survival, difference)


def test_a_standardised_contrast_sets_one_covariate_for_the_whole_data_file(tmp_path):
    frame, model = cohorts.competing_risks(40)
    frame.to_csv(tmp_path / "data.csv", index=False)
    document = curelib.fit(frame, model).document
    query = {"covariates": {"arm": "control"}, "contrast": {"arm": "treated"}, "times": TIMES}
    answer = predict(document, query, tmp_path / "data.csv")
    treated = predict(document, {"times": TIMES}, frame.assign(arm="treated"))
    assert_allclose(answer.contrast.alternative.survival, treated.survival)
    assert_allclose(
        answer.contrast.alternative.intervals.se.survival, treated.intervals.se.survival, rtol=1e-6
    )


def test_one_row_with_a_factor_and_a_spline_needs_only_the_saved_result(tmp_path):
    frame, model = cohorts.competing_risks(300, formula="ns(x, 3) + arm")
    curelib.fit(frame, model).save(tmp_path / "result.json")
    document = curelib.load(tmp_path / "result.json").document
    rows = frame[["x", "arm"]].head(30).to_dict("records")
    batch = predict(document, {"patients": [{"covariates": r} for r in rows], "times": TIMES})
    alone = predict(document, {"covariates": rows[7], "times": TIMES})
    assert_allclose(alone.survival, batch.patients[7].survival, atol=1e-12)
    assert alone.survival != batch.patients[8].survival
    assert typical_covariates(document) == {"x": frame.x.median(), "arm": "control"}
    json.dumps(alone.to_dict(), allow_nan=False)
    with pytest.raises(InputError, match="no level 'placebo'"):
        predict(document, {"covariates": {"x": 0, "arm": "placebo"}, "times": TIMES})


def test_an_aalen_johansen_fit_predicts_each_group_from_its_own_subjects():
    frame, model = cohorts.competing_risks(80)
    frame["cause"] = frame["cause"].clip(lower=1)
    document = curelib.fit(frame, model, method="aalen_johansen", group="arm").document
    for arm, own in frame.groupby("arm"):
        answer = predict(document, {"covariates": {"arm": arm}, "times": [3]})
        assert answer.survival == pytest.approx([np.mean(own.time > 3)])
        binomial = np.sqrt(np.var(own.time > 3) / len(own))
        assert answer.intervals.se.survival == pytest.approx([binomial], rel=0.05)
    with pytest.raises(InputError, match="no level 'both'"):
        predict(document, {"covariates": {"arm": "both"}, "times": [3]})


def test_warnings_name_late_times_unused_covariates_and_missing_intervals():
    query = {"covariates": {"x": 0, "sex": "f"}, "times": [2e4]}
    expected = ["beyond_follow_up", "no_intervals", "unused_covariates"]
    assert codes(predict(DOCUMENT, query)) == expected
    assert codes(one(0, intervals=False)) == []


def test_a_coefficient_without_a_value_counts_as_zero_and_is_named_when_used():
    document = stored({"A->B": exponential(0.1, x=None)})
    untouched, leaning = (
        predict(document, {"covariates": {"x": x}, "times": [1], "intervals": False})
        for x in (0, 1)
    )
    assert leaning.survival == untouched.survival
    assert (codes(untouched), codes(leaning)) == ([], ["unstable_coefficient"])


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ({"covariates": {}}, "'x' is needed"),
        ({"covariates": {"x": None}}, "missing"),
        ({"covariates": {"x": "old"}}, "must be a number"),
        ({"covariates": {"x": [1]}}, "^covariates.x: give a finite number"),
        ({"covariates": {"x": 10**400}}, "must be a number"),
        ({"covariates": {}, "cohort": [{"x": 1}, {}]}, "cohort: .* missing"),
        ({"contrast": {"y": 1}}, "does not use 'y'"),
        ({"contrast": {"x": "old"}}, "contrast: .* must be a number"),
        ({"patients": [{}], "cohort": [{}]}, "not both"),
        ({"patients": [{}, {"history": [{"state": "Z", "time": 0}]}]}, "patients.1.history"),
        ({"times": []}, "at least 1"),
        ({"times": [float("nan")]}, "finite"),
        ({"landmarks": 1}, "Did you mean 'landmark'"),
        ({"patients": [{}] * 1000, "times": list(range(1000))}, "too large"),
    ],
)
def test_bad_queries_are_refused(query, words):
    with pytest.raises(InputError, match=words):
        predict(DOCUMENT, {"covariates": {"x": 0}, "times": TIMES} | query)


def test_too_much_work_is_refused_before_it_starts():
    cohort = pd.DataFrame({"x": np.linspace(0, 1, 50_000)})
    with pytest.raises(InputError, match="fewer times or subjects"):
        predict(DOCUMENT, {"times": TIMES}, cohort, max_seconds=0.05)


def test_fits_that_cannot_answer_say_what_to_do():
    with pytest.raises(InputError, match="Its tables hold"):
        predict(DOCUMENT.model_copy(update={"hazards": []}), {"times": TIMES})
    fine_gray = stored({"A->B": {"jumps": {1: 0.5}}}, estimator="fine_gray")
    with pytest.raises(InputError, match="only from time 0"):
        predict(fine_gray, {"times": TIMES, "landmark": 1})
