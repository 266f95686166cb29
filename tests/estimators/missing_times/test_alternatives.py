"""The random draw, incidence by group, the bootstrap, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.base.errors import InputError
from curelib.base.progress import ignore_progress
from curelib.data.load import load_cohort
from curelib.estimators.choice import choose_estimator
from curelib.estimators.missing_times.candidates import complete
from curelib.predict import predict
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from tests.estimators.missing_times.cohorts import competing_model, untimed_cohort
from tests.results import codes, column, message

BY_ARM = {"method": "aalen_johansen", "group": "arm", "times": [1, 2, 4]}


def incidence(result, group=None):
    table = result.tables["cumulative_incidence"]
    return table if group is None else table[table["group"] == group]


def test_a_draw_is_one_of_the_timed_events_of_its_cause_within_the_bounds():
    time = [1, 2, 3, 3, 3, 4, 5, 2.5, *[None] * 5]
    frame = pd.DataFrame({"id": range(13), "time": time, "cause": 1, "after": 1, "before": 5})
    frame.loc[7, "cause"] = 2
    cohort = load_cohort(frame, ModelSpec.parse(competing_model()))
    quantile = np.append(np.zeros(8), [0.1, 0.3, 0.5, 0.7, 0.9])
    completion = complete(cohort, np.ones(13), quantile)
    assert completion.cohort.stays.exit[8:].tolist() == [2, 3, 3, 3, 4]
    assert not completion.adjustment

    frequency = np.ones(13)
    frequency[1:6] = [0, 1, 0, 0, 4]
    assert complete(cohort, frequency, quantile).cohort.stays.exit[8:].tolist() == [3, 4, 4, 4, 4]
    frequency[1:6] = 0
    stranded = complete(cohort, frequency, quantile)
    assert stranded.cohort.stays.exit[8:].tolist() == [2, 3, 3, 3, 4]
    assert stranded.adjustment
    assert not stranded.placed.any()


def test_the_draw_is_seeded_and_warned_of():
    frame, model = untimed_cohort(ties="efron")
    first = curelib.fit(frame, model, missing_times="draw", seed=1)
    again = curelib.fit(frame.iloc[::-1], model, missing_times="draw", seed=1)
    other = curelib.fit(frame, model, missing_times="draw", seed=2)
    assert first.document.estimator == "missing_times_draw"
    assert first.document.coefficients == again.document.coefficients
    assert 0 < np.abs(column(first) - column(other)).max() < 0.2
    assert f"{frame['time'].isna().sum()} missing times" in message(first, "missing_times_drawn")
    by_group = curelib.fit(frame, model, missing_times="draw", **BY_ARM)
    assert "missing_times_drawn" in codes(by_group)
    assert len(by_group.tables["gray_test"]) == 2


def test_a_replicate_is_the_fit_of_the_resampled_subjects():
    frame, model = untimed_cohort(per_year=4, lower=0.2)
    rng, spec = np.random.default_rng(1), ModelSpec.parse(model)
    cohort = load_cohort(frame, spec)
    frequency = np.bincount(rng.integers(len(frame), size=len(frame)), minlength=len(frame))
    estimator = choose_estimator(cohort, spec, Options())
    estimates = estimator.estimate(ignore_progress)
    replicate = estimator.replicate(estimates, frequency.astype(float), rng, ignore_progress)
    resample = frame.set_index("id").loc[cohort.ids.repeat(frequency)].assign(id=range(len(frame)))
    expected = column(curelib.fit(resample.reset_index(drop=True), model))
    assert not replicate.adjustment
    assert replicate.values[: len(expected)] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("option", ["em", "draw"])
def test_the_bootstrap_agrees_with_the_information(option):
    result = curelib.fit(*untimed_cohort(per_year=2), missing_times=option)
    resampled = result.bootstrap(60, seed=1)
    assert resampled.document.bootstrap.failed == 0
    assert column(resampled, "se") == pytest.approx(column(result, "se"), rel=0.3)


@pytest.mark.parametrize("options", [{}, {"missing_times": "draw"}, BY_ARM])
def test_replicates_that_lose_a_subjects_candidates_are_kept_and_counted(options):
    frame, model = untimed_cohort(200, missing=(0, 0))
    donor = frame[frame["cause"] == 1].iloc[:1]
    tight = donor.assign(id=0, time=np.nan, after=donor["time"] - 1e-6, before=donor["time"] + 1e-6)
    result = curelib.fit(pd.concat([frame, tight], ignore_index=True), model, **options)
    resampled = result.bootstrap(20, seed=1)
    assert resampled.document.bootstrap.failed == 0
    # The subject is drawn and the one candidate is not in about 23% of resamples.
    assert 1 <= int(message(resampled, "bootstrap_adjusted").split()[1]) <= 10


def test_each_group_has_its_own_em():
    frame, model = untimed_cohort(formula=None)
    treated = frame["arm"] == "treated"
    frame.loc[~treated, "time"] = frame["true_time"]
    result = curelib.fit(frame, model, **BY_ARM)
    assert codes(result) == {"gray_test_not_done"}
    assert sum(each.events for each in result.document.transitions) == (frame["cause"] > 0).sum()

    ordinary = incidence(curelib.fit(frame[~treated], model, **BY_ARM))
    control = incidence(result, "control")
    assert control["estimate"].tolist() == pytest.approx(ordinary["estimate"].tolist())
    assert control["se"].tolist() == pytest.approx(ordinary["se"].tolist(), rel=0.03)

    alone = predict(curelib.fit(frame[treated], model).document, {"times": BY_ARM["times"]})
    stored = predict(result.document, {"times": BY_ARM["times"], "covariates": {"arm": "treated"}})
    table = incidence(result, "treated").query("to == 'Relapse'")
    for answer in (alone, stored):
        assert answer.occupancy["Relapse"] == pytest.approx(table["estimate"].tolist())
        errors = answer.intervals.se.occupancy["Relapse"]
        assert errors == pytest.approx(table["se"].tolist(), rel=0.03)


def test_incidence_from_a_landmark_with_a_group_that_has_no_events():
    frame, model = untimed_cohort(formula=None, per_year=2)
    # The one event of "gone" comes before the landmark, and many resamples lack it.
    arms = ["gone", "quiet"]
    quiet = pd.DataFrame({"id": [-1, -2], "time": [1, 5], "cause": [1, 0], "arm": arms})
    frame = pd.concat([frame, quiet], ignore_index=True)
    result = curelib.fit(frame, model, landmark=2, **BY_ARM | {"times": [2, 4]})
    whole = incidence(curelib.fit(frame, model, **BY_ARM | {"times": [2, 4]}), "treated")
    early, late = whole["estimate"].to_numpy().reshape(2, 2).T
    expected = (late - early) / (1 - early.sum())
    assert incidence(result, "treated")["estimate"].tolist()[1::2] == pytest.approx(expected)
    assert (incidence(result, "quiet")["estimate"] == 0).all()
    assert incidence(result, "gone")["estimate"].isna().all()
    resampled = incidence(result.bootstrap(30, seed=1), "treated")
    errors = incidence(result, "treated")["se"].tolist()
    assert resampled["se"].tolist() == pytest.approx(errors, rel=0.4)


def test_a_subject_without_a_candidate_is_named():
    frame, model = untimed_cohort()
    row = frame.index[frame["time"].isna() & (frame["arm"] == "treated")][0]
    frame.loc[row, ["id", "before"]] = [9999, 1e-6]
    with pytest.raises(InputError, match=r"id .9999.*no candidate.*widen the bounds"):
        curelib.fit(frame, model)
    timed = frame[(frame["arm"] == "control") & (frame["cause"] == frame.loc[row, "cause"])]
    frame.loc[row, ["after", "before"]] = timed["time"].min() + np.array([-1e-6, 1e-6])
    with pytest.raises(InputError, match=r"group 'treated'.*9999\. Merge small groups"):
        curelib.fit(frame, model, **BY_ARM)


@pytest.mark.parametrize(
    ("changes", "options", "advice"),
    [
        ({"ties": "efron"}, {}, "use breslow"),
        ({"baseline": "weibull"}, {}, "Cox baselines"),
        ({"cure": {"non_cure_states": ["Relapse"]}}, {}, "no cure"),
        ({}, {"variance": "rubin"}, 'use "auto"'),
        ({}, {"method": "fine_gray"}, "spreads missing times by EM"),
        ({}, {"method": "km_weighted"}, "spreads missing times by EM"),
        ({}, {"method": "landmark_aalen_johansen"}, "spreads missing times by EM"),
    ],
)
def test_what_cannot_use_an_untimed_event_says_what_can(changes, options, advice):
    with pytest.raises(InputError, match=advice):
        curelib.fit(*untimed_cohort(100, **changes), **options)


@pytest.mark.parametrize("options", [{}, {"missing_times": "draw"}, {"method": "aalen_johansen"}])
def test_checks_are_not_done_and_the_fit_is_kept(options):
    checks = ["markov", "homogeneity", "proportional_hazards", "prevalence"]
    document = curelib.fit(*untimed_cohort(100), checks=checks, **options).document
    assert document.converged
    for name in ("markov_test", "homogeneity_test", "proportional_hazards_test", "prevalence"):
        assert not document.table(name).rows
        assert document.table(name).note.startswith("Not done.")
        assert "time" in document.table(name).note


def test_missing_covariates_are_dropped_but_not_imputed():
    frame, model = untimed_cohort()
    frame.loc[frame.index[frame["time"].isna()][:3], "x"] = np.nan
    assert column(curelib.fit(frame, model)) == pytest.approx(
        column(curelib.fit(frame.dropna(subset="x"), model))
    )
    model["data"]["missing_covariates"] = "impute"
    with pytest.raises(InputError, match='Use "drop"'):
        curelib.fit(frame, model)
