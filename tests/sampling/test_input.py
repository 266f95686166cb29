"""Bad weights and clusters, and methods that cannot use them, get a precise message."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis.dry_run import check
from curelib.base.errors import InputError
from curelib.result.provenance import model_sha256
from curelib.spec.model import ModelSpec
from tests import cohorts
from tests.r_references.files import cohort
from tests.results import codes, message
from tests.sampling.designs import design, with_keys

BOTH = {"weights": "weight", "cluster": "centre"}


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("weight", -0.5, "the weight '-0.5' is negative"),
        ("weight", np.nan, "the weight is missing. Fill it in, or use 0"),
        ("weight", np.inf, "'inf' is not a number. A weight must be a finite number"),
        ("weight", "heavy", "'heavy' is not a number"),
        ("centre", np.nan, "the cluster is missing"),
    ],
)
def test_a_bad_cell(column, value, words):
    frame, model, _ = design("cox", **BOTH)
    frame[column] = frame[column].astype(object).mask(frame["id"] == 7, value)
    with pytest.raises(InputError) as caught:
        curelib.fit(frame, model)
    [problem] = caught.value.problems
    assert problem.message.startswith(f"Row 7 (id '7'), column '{column}': {words}")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"weight": 0}, "data.weights: every weight in 'weight' is zero"),
        ({"centre": "Leiden"}, "data.cluster: all the subjects are in one cluster of 'centre'"),
    ],
)
def test_a_useless_column(changes, words):
    frame, model, _ = design("cox", **BOTH)
    with pytest.raises(InputError, match=words):
        curelib.fit(frame.assign(**changes), model)
    assert words in check(frame.assign(**changes), model).problems[0].message


@pytest.mark.parametrize("key", BOTH)
def test_an_absent_column(key):
    frame, model, _ = design("cox", **{key: "hospital"})
    with pytest.raises(InputError) as caught:
        curelib.fit(frame, model)
    [problem] = caught.value.problems
    assert problem.message.startswith(f"data.{key}: the data have no column 'hospital'")


@pytest.mark.parametrize(("column", "what"), [("weight", "weight"), ("centre", "cluster")])
def test_a_change_within_a_subject(column, what):
    frame, model = cohort("illness_death")
    frame = frame.assign(weight=2, centre=frame["id"] % 40 + 1)
    frame.loc[1, column] = 3
    words = f"Row 2 .*the {what} changes within the subject: it is '3' here and '2' in row 1"
    with pytest.raises(InputError, match=words):
        curelib.fit(frame, with_keys(model, **BOTH))


def test_a_table_with_a_row_for_each_endpoint():
    frame = pd.DataFrame({"id": [1, 1, 2, 2], "end": ["OS", "PFS"] * 2, "time": 3, "status": 1})
    events = {"Ill": {"time": "time", "status": "status", "where": {"end": "OS"}}}
    model = with_keys(cohorts.two_states(), id="id", events=events, weights="w")
    blanks = curelib.fit(frame.assign(w=[1, None, 3, None]), model)
    assert blanks.document.data_report.sampling.mean_weight == 2
    with pytest.raises(InputError, match=r"Row 4 .*the weight changes within the subject"):
        curelib.fit(frame.assign(w=[1, 1, 3, 2]), model)


def test_a_subject_of_weight_zero_needs_no_covariates():
    frame, model, _ = design("cox", weights="weight", missing_covariates="error")
    frame.loc[:49, ["weight", "x"]] = [0, np.nan]
    counts = curelib.fit(frame, model).document.data_report.subjects
    assert (counts.used, counts.zero_weight, counts.missing_covariates) == (150, 50, 0)


def _imputed():
    frame, model, _ = design("cure", missing_covariates="impute")
    return frame.assign(x1=frame["x1"].mask(frame["id"] < 9)), model


def _untimed():
    frame, model, _ = design("cox", missing_time_before="end")
    lost = (frame["cause"] == 1) & (frame["id"] < 30)
    return frame.assign(end=99, time=frame["time"].mask(lost)), model


@pytest.mark.parametrize("key", BOTH)
@pytest.mark.parametrize(
    ("make", "method"),
    [
        (_imputed, "the imputation of covariates"),
        (_untimed, "the EM for events without a time"),
        (lambda: cohort("panel"), "the Markov model for panel data"),
    ],
)
def test_a_method_that_cannot_honour_them(make, method, key):
    frame, model = make()
    with pytest.raises(InputError, match=f"data.{key}: {method} cannot use"):
        curelib.fit(frame, with_keys(model, **{key: "id"}))


def test_errors_from_the_information_are_refused():
    with pytest.raises(InputError, match=r"variance: with `data\.cluster`, only robust errors"):
        curelib.fit(*design("cox", cluster="centre")[:2], variance="information")


@pytest.mark.parametrize(("count", "severity"), [(9, "serious"), (25, "caution"), (40, None)])
def test_few_clusters(count, severity):
    frame, model, _ = design("cox", cluster="centre")
    warnings = curelib.fit(frame.assign(centre=frame["id"] % count), model).document.warnings
    assert [(each.code, each.severity) for each in warnings] == [("few_clusters", severity)] * bool(
        severity
    )


def test_one_large_cluster_makes_the_others_count_for_few():
    frame, model, _ = design("cox", cluster="centre")
    result = curelib.fit(frame.assign(centre=frame["id"].clip(lower=100)), model)
    assert "101 clusters, so unequal in size that they count as about 4." in message(
        result, "few_clusters"
    )


def test_a_level_that_lies_in_two_clusters():
    frame, model, _ = design("cox", cluster="centre")
    frame = frame.assign(centre=frame["id"] % 40, arm=np.where(frame["id"] % 40 < 2, "new", "old"))
    words = message(curelib.fit(frame, model), "few_clusters")
    assert "A level of 'arm' occurs in fewer than 5 clusters" in words


def test_a_level_of_one_weighted_subject():
    frame, model, _ = design("cox", weights="weight")
    frame["arm"] = np.where(frame["id"] == 1, "new", "old")
    words = message(curelib.fit(frame, model), "few_clusters")
    assert "A level of 'arm' occurs in fewer than 5 subjects" in words


def test_a_level_that_is_rare_only_in_a_later_state():
    frame, model = cohorts.illness_death(200, baseline="cox", cure=None, formula=None)
    model = with_keys(model, cluster="id")
    frame["x"] = np.where(frame["rec"] == 1, frame["rec"].cumsum() <= 2, frame["id"] % 2)
    assert not codes(curelib.fit(frame, model))
    model["transitions"][2]["formula"] = "x"
    assert "'x' in the state Recurrence" in message(curelib.fit(frame, model), "few_clusters")


def test_events_that_only_two_clusters_record():
    frame, model, _ = design("cox", cluster="centre")
    frame["centre"] = frame["id"] % 40
    frame.loc[(frame["cause"] == 2) & (frame["centre"] > 1), "cause"] = 0
    words = message(curelib.fit(frame, model), "few_clusters")
    assert words.startswith("The events of Well->Death occur in fewer than 5 clusters")
    model["transitions"][1]["formula"] = ""
    assert not codes(curelib.fit(frame, model))


@pytest.mark.parametrize(
    ("baseline", "kind", "severity"), [("cox", str, "caution"), ("exponential", int, "serious")]
)
def test_centres_that_are_both_clusters_and_strata(baseline, kind, severity):
    frame, model = cohorts.competing_risks(900, baseline=baseline, formula="x", strata="centre")
    frame["centre"] = (frame["id"] % 30).astype(kind)
    result = curelib.fit(frame, with_keys(model, cluster="centre"))
    answer = result.predict(covariates={"x": 0, "centre": kind(3)}, times=[2])
    for warnings, expected in ((result.document.warnings, severity), (answer.warnings, "serious")):
        assert ("strata_in_few_clusters", expected) in {(w.code, w.severity) for w in warnings}
    assert "few_clusters" not in codes(result)
    assert not codes(curelib.fit(frame, with_keys(model, cluster="id")))


def test_very_unequal_weights():
    frame, model, _ = design("cox", weights="weight")
    assert not codes(curelib.fit(frame, model))
    frame["weight"] = np.where(frame["id"] <= 4, 1000.0, 1.0)
    assert "200 subjects count as about 4." in message(curelib.fit(frame, model), "unequal_weights")


def test_the_keys_change_a_hash_only_when_they_are_used():
    model = cohorts.two_states()
    plain, null, weighted = (
        model_sha256(ModelSpec.parse(with_keys(model, **keys)))
        for keys in ({}, {"weights": None, "cluster": None}, {"weights": "w"})
    )
    assert plain == null != weighted
