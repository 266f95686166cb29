"""What weights and clusters must not change, and what they must equal."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis.analysis import Analysis
from curelib.base.progress import ignore_progress
from curelib.estimators.choice import choose_estimator
from tests import cohorts
from tests.results import by_name, close, codes, pick
from tests.sampling.designs import FITS, design, estimates, numbers, repeated, with_keys

WITH_ERRORS = [name for name in FITS if name != "km_weighted"]


# Efron's ties count a subject once whatever their weight, and a ridge is per unit of mean weight.
@pytest.mark.parametrize("name", [n for n in FITS if n != "efron" and "ridge" not in n])
def test_whole_weights_give_the_estimates_of_repeated_rows(name):
    frame, model, options = design(name)
    times = frame["id"] % 4  # some are 0
    weighted = estimates(frame.assign(weight=times), with_keys(model, weights="weight"), options)
    plain = estimates(repeated(frame, times), model, options)
    close(numbers(weighted), numbers(plain), 1e-6)
    for own, other in zip(
        [weighted, *weighted.transitions], [plain, *plain.transitions], strict=True
    ):
        close(own.log_likelihood or 0.0, other.log_likelihood or 0.0, 1e-9)


@pytest.mark.parametrize("name", [n for n in WITH_ERRORS if n != "efron" and "ridge" not in n])
def test_copies_of_a_subject_in_one_cluster_add_no_precision(name):
    frame, model, options = design(name)
    times = 1 + frame["id"] % 3
    weighted = estimates(frame.assign(weight=times), with_keys(model, weights="weight"), options)
    copied = estimates(repeated(frame, times), with_keys(model, cluster="original"), options)
    np.testing.assert_allclose(numbers(copied, "se"), numbers(weighted, "se"), 1e-4, 1e-10)


def test_fine_gray_by_subject_is_the_usual_sandwich():
    frame, model, options = design("fine_gray")
    robust = estimates(frame, with_keys(model, cluster="id"), options)
    close(numbers(robust, "se"), numbers(estimates(frame, model, options), "se"))


@pytest.mark.parametrize("name", FITS)
def test_the_unit_of_the_weights_changes_nothing(name):
    frame, model, options = design(name, weights="weight", cluster="centre")
    options |= {"tolerance": 1e-8}
    usual, *others = (
        curelib.fit(frame.assign(weight=frame["weight"] * unit), model, **options).document
        for unit in (1, 1000, 0.001)
    )
    for other in others:
        for field in (
            "coefficients",
            "cure",
            "warnings",
            "tables",
            "baselines",
            "uncertainty",
            "aic",
        ):
            assert getattr(other, field) == getattr(usual, field), field


@pytest.mark.parametrize("name", ["efron", "cox_cure", "fine_gray", "aalen_johansen"])
def test_a_weight_of_zero_is_the_same_as_no_row(name):
    frame, model, options = design(name, weights="weight", cluster="centre")
    kept = (frame["id"] % 3 > 0) & (frame["centre"] != 2)
    result = curelib.fit(frame.assign(weight=frame["weight"] * kept), model, **options).document
    without = curelib.fit(frame[kept], model, **options).document
    for field in ("coefficients", "cure", "warnings", "baselines", "uncertainty"):
        assert getattr(result, field) == getattr(without, field), field
    counts = result.data_report.subjects
    assert (counts.used, counts.zero_weight) == (kept.sum(), (~kept).sum())
    assert result.data_report.sampling.clusters == 7


def test_the_order_of_rows_without_ids_changes_no_resample():
    frame, model, options = design("cox", weights="weight", cluster="centre", id=None)
    frame = frame.assign(centre="centre " + frame["centre"].astype(str))
    first, second = (
        curelib.fit(rows, model | {"formula": "arm"}, **options).bootstrap(5, seed=1)
        for rows in (frame, frame.sample(frac=1, random_state=1))
    )
    assert first.document.coefficients == second.document.coefficients


@pytest.mark.parametrize(
    "name", ["efron", "cox_cure", "fine_gray", "aalen_johansen", "km_weighted"]
)
def test_a_subject_drawn_twice_is_two_subjects(name):
    frame, model, options = design(name, weights="weight")
    times = frame["id"] % 3
    analysis = Analysis(frame, model, options)
    estimator = choose_estimator(analysis.cohort, analysis.model, analysis.options)
    fit, frequency = estimator.estimate(ignore_progress), analysis.cohort.weights * times.to_numpy()
    values = estimator.replicate(fit, frequency, None, ignore_progress).values
    expected = numbers(estimates(repeated(frame, times), model, options))
    count = len(fit.coefficients) or len(expected)
    close(values[:count], expected[:count], 2e-3 if fit.cure else 1e-6)


def test_the_bootstrap_resamples_clusters():
    frame, model = cohorts.competing_risks(120)
    copies = repeated(frame, np.full(len(frame), 4))
    once = curelib.fit(frame, model).bootstrap(20, seed=2)
    copied = curelib.fit(copies, with_keys(model, cluster="original")).bootstrap(20, seed=2)
    close(list(by_name(copied, "se").values()), list(by_name(once, "se").values()), 1e-6)


@pytest.mark.parametrize("settings", [{}, {"baseline": "weibull"}, {"method": "fine_gray"}])
def test_a_group_of_small_weights_has_a_finite_coefficient(settings):
    frame, model = cohorts.competing_risks(300, formula="arm")
    options = {"method": settings.pop("method", "likelihood")} if "method" in settings else {}
    frame["weight"] = np.where(frame["arm"] == "treated", 1e-5, 1.0)
    result = curelib.fit(frame, with_keys(model | settings, weights="weight"), **options)
    assert not codes(result) & {"infinite_coefficient", "not_estimable", "weakly_identified"}
    assert 0.1 < by_name(result, "se")["Well->Relapse", "arm[treated]"] < 0.4


def test_a_group_without_events_is_infinite_whatever_its_weights():
    frame, model = cohorts.competing_risks(300, formula="arm")
    treated = frame["arm"] == "treated"
    frame.loc[treated & (frame["cause"] == 1), "cause"] = 0
    for weight in (1e-4, 1e4):
        data = frame.assign(weight=np.where(treated, weight, 1.0))
        flags = by_name(curelib.fit(data, with_keys(model, weights="weight")), "flag")
        assert list(flags.values()) == ["infinite", None]


def test_a_risk_set_of_fractional_weights_empties_exactly():
    frame = pd.DataFrame({"time": [1, 2, 3, 3, 3], "status": 1, "w": [0.1, 0.7, 0.2, 0.1, 0.3]})
    model = with_keys(cohorts.two_states(), weights="w")
    result = curelib.fit(frame, model, method="aalen_johansen", times=[1, 3])
    well = [pick(result, "occupancy", field, state="Well") for field in ("estimate", "se")]
    # The first subject's influence is -w (1 - p) / W, and each other's is w p / W, with p = 1 / 14.
    se = np.sqrt((0.1 * 13) ** 2 + 0.63) / 14 / 1.4
    np.testing.assert_allclose(well, [[13 / 14, 0.0], [se, 0.0]], rtol=1e-9)
    assert "biased_estimator" not in codes(curelib.fit(frame, model, method="km_weighted"))
