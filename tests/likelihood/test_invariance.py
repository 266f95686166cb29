"""What must not change a fit, and what a fit must never do."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import curelib
from curelib.likelihood import starts
from curelib.result import parts
from tests import cohorts
from tests.results import by_name, column

EFFECTS = ["none", "proportional", "covariates", "separate"]


@pytest.fixture(scope="module")
def fitted():
    frame, model = cohorts.illness_death(n=400, seed=2, effect="proportional", baseline="cox")
    return frame, model, curelib.fit(frame, model)


def test_row_order_changes_nothing(fitted):
    frame, model, result = fitted
    shuffled = curelib.fit(frame.sample(frac=1, random_state=1), model)
    assert shuffled.document.coefficients == result.document.coefficients


@pytest.mark.parametrize("unit", [1e-6, 1 / 365.25, 86400.0])
def test_the_time_unit_changes_nothing(fitted, unit):
    frame, model, result = fitted
    scaled = frame.assign(rec_time=frame["rec_time"] * unit, death_time=frame["death_time"] * unit)
    rescaled = curelib.fit(scaled, model)
    assert rescaled.document.log_likelihood == pytest.approx(result.document.log_likelihood)
    for field in ("estimate", "se"):
        assert column(rescaled, field) == pytest.approx(column(result, field), abs=1e-7)


def test_a_covariate_in_the_millions_only_rescales_its_coefficients(fitted):
    frame, model, result = fitted
    large = curelib.fit(frame.assign(x1=7e9 + 1e6 * frame["x1"]), model)
    for field in ("estimate", "se"):
        original = by_name(result, field)
        for (part, term), value in by_name(large, field).items():
            if term != "Intercept":
                assert value * (1e6 if term == "x1" else 1) == pytest.approx(original[part, term])
    fraction = result.document.cure.fraction
    assert large.document.cure.fraction.to_dict() == pytest.approx(fraction.to_dict())


def test_a_wild_outlier_does_not_pass_for_an_infinite_coefficient():
    frame, model = cohorts.illness_death(n=300, baseline="cox", cure=None, formula="x1")
    survivor = frame.index[(frame["rec"] == 0) & (frame["death"] == 0)][0]
    without = curelib.fit(frame.drop(survivor), model)
    frame.loc[survivor, "x1"] = -1e6  # so low a hazard that the subject is never really at risk
    result = curelib.fit(frame, model)
    assert result.document.warnings == []
    assert column(result) == pytest.approx(column(without), abs=1e-4)


def test_acceleration_finds_the_maximum_of_plain_em_sooner(fitted):
    frame, model, result = fitted
    plain = curelib.fit(frame, model, accelerate=False, starts=1, tolerance=1e-11)
    assert column(plain) == pytest.approx(column(result), abs=1e-3)
    assert result.document.iterations < plain.document.iterations / 3


@settings(max_examples=20)
@given(
    st.integers(0, 10_000),
    st.sampled_from(EFFECTS),
    st.sampled_from(["cox", "weibull"]),
    st.booleans(),
)
def test_the_likelihood_never_falls(seed, effect, baseline, accelerate):
    frame, model = cohorts.illness_death(n=80, seed=seed, effect=effect, baseline=baseline)
    options = {"accelerate": accelerate, "starts": 1, "max_iterations": 40, "variance": "none"}
    document = curelib.fit(frame, model, **options).document
    assert (np.diff(document.trace) >= 0).all()
    assert document.trace[-1] > document.trace[0]
    # A step that fell would end the run early, and unconverged.
    assert document.converged or document.iterations == 40


def test_the_truth_is_recovered_in_a_six_state_model():
    frame, model = cohorts.transplant(n=20_000)
    result = curelib.fit(frame, model, starts=1)
    errors = by_name(result, "se")
    z = [
        (estimate - cohorts.TRANSPLANT_TRUTH[part][term]) / errors[part, term]
        for (part, term), estimate in by_name(result).items()
    ]
    assert len(z) == 93
    assert np.abs(z).max() < 4
    assert 0.75 < np.std(z) < 1.25


def test_the_extended_long_table_adds_up_to_the_likelihood(fitted):
    result = fitted[2]
    rows = result.extended_long()
    paths = rows.groupby(["id", "cured"]).agg(
        product=("likelihood", "prod"),
        prior=("prior_cure_probability", "first"),
        weight=("weight", "first"),
    )
    is_cured = paths.index.get_level_values("cured") == 1
    joint = paths["product"] * np.where(is_cured, paths["prior"], 1 - paths["prior"])
    total = joint.groupby("id").transform("sum")
    assert list(joint / total) == pytest.approx(list(paths["weight"]))
    assert np.log(joint.groupby("id").sum()).sum() == pytest.approx(result.document.log_likelihood)


def test_exploring_a_sample_leads_to_the_same_maximum(fitted, monkeypatch):
    frame, model, result = fitted
    monkeypatch.setattr(starts, "LARGE_COHORT", 300)
    monkeypatch.setattr(starts, "SAMPLE", 200)
    sampled = curelib.fit(frame, model)
    assert [each.subjects for each in sampled.document.starts][:6] == [200] * 5 + [400]
    assert column(sampled) == pytest.approx(column(result), abs=1e-3)


def test_thinned_baselines_are_exact_where_kept_and_exports_stay_whole(fitted, monkeypatch):
    frame, model, result = fitted
    monkeypatch.setattr(parts, "MAX_STEPS", 20)
    thinned = curelib.fit(frame, model)
    few, whole = thinned.document.baselines[0].steps, result.document.baselines[0].steps
    assert few.thinned
    assert len(few.times) <= 20
    assert few.times[-1] == whole.times[-1]
    assert few.cumulative_hazard == list(np.interp(few.times, whole.times, whole.cumulative_hazard))
    assert sum(few.events) == pytest.approx(sum(whole.events))
    pd.testing.assert_frame_equal(thinned.subjects(), result.subjects(), atol=1e-3)
