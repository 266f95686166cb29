import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.predict import predict
from tests import shared
from tests.estimators.missing_times.by_definition import Definition, derivative
from tests.estimators.missing_times.cohorts import TRUTH, competing_model, untimed_cohort
from tests.results import by_name, codes, column

BOTH = ["Well->Relapse", "Well->Death"]
OWN_FORMULAS = [
    {"from": "Well", "to": "Relapse", "formula": "x * arm"},
    {"from": "Well", "to": "Death", "clock": "reset"},
]
MODELS = {
    "two causes": {},
    "lower bounds": {"lower": 0.6},
    "three causes, one complete": {"causes": 3, "missing": (0.4, 0.0, 0.4), "formula": "x"},
    "one cause": {"causes": 1, "missing": (0.5,)},
    "no covariates": {"formula": None},
    "own formulas": {"formula": None, "transitions": OWN_FORMULAS},
    "shared": {"shared_coefficients": [{"transitions": BOTH, "terms": ["z"]}]},
    "proportional": {"proportional_baselines": [{"transitions": BOTH}], "per_year": 2},
}


def coarse_fit(**changes):
    """Whole years keep the jumps few enough for finite differences."""
    frame, model = untimed_cohort(200, 3, **{"per_year": 1} | changes)
    return frame, curelib.fit(frame, model, tolerance=1e-12).document


def small(time, cause, before, after=0):
    frame = pd.DataFrame({"time": time, "cause": cause, "before": before, "after": after})
    return frame.assign(id=range(len(frame)))


def jumps(result, baseline=0):
    return np.diff(result.document.baselines[baseline].steps.cumulative_hazard, prepend=0)


def test_reference():
    expected = shared.reference("missing_event_times")
    document = curelib.fit(
        shared.data("ebmt4_missing_times"), shared.model("missing_times")
    ).document
    assert (document.estimator, document.converged) == ("missing_times_em", True)
    assert not document.warnings
    assert document.data_report.untimed_events == expected["missing_times"]
    assert document.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert {(each.part, each.term): each.estimate for each in document.coefficients} == (
        pytest.approx(
            {(each["part"], each["term"]): each["estimate"] for each in expected["coefficients"]},
            abs=1e-5,
        )
    )
    patient = {"proph": "no", "match": "no gender mismatch"}
    answer = predict(document, {"covariates": patient, "times": expected["times"]})
    for state, incidence in expected["incidence"].items():
        assert answer.cumulative_incidence[state] == pytest.approx(incidence, abs=1e-5)
        assert np.all(np.less(answer.intervals.lower.cumulative_incidence[state], incidence))
        assert np.all(np.greater(answer.intervals.upper.cumulative_incidence[state], incidence))


def test_one_step_by_hand():
    # Relapses at 1 and 2, someone censored at 3, and a relapse before 3. The timed subjects give
    # jumps of 1/3 and 1/2, so the candidates weigh exp(-1/3) / 3 and exp(-5/6) / 2.
    frame = small([1, 2, 3, None], [1, 1, 0, 1], before=3)
    result = curelib.fit(frame, competing_model(1), max_iterations=1, variance="none")
    late = 1 / (1 + np.exp(1 / 2) * 2 / 3)
    assert jumps(result) == pytest.approx([(2 - late) / 4, (1 + late) / (2 + late)])
    start = np.log(1 / 3 * 1 / 2) - 2 + np.log(np.exp(-1 / 3) / 3 + np.exp(-5 / 6) / 2)
    assert result.document.trace[0] == pytest.approx(start)
    assert "not_converged" in codes(result)
    assert not result.document.converged


@pytest.mark.parametrize(
    ("after", "before", "relapse", "death"),
    [(0, 3, [2 / 5, 1 / 2], 1 / 3), (1, 9, [1 / 5, 2 / 3], 1 / 4)],
)
def test_bounds_are_strict_and_other_causes_are_no_candidates(after, before, relapse, death):
    frame = small([1, 2, 3, 4, None], [1, 2, 1, 0, 1], before, after)
    result = curelib.fit(frame, competing_model())
    assert jumps(result) == pytest.approx(relapse)
    assert jumps(result, 1) == pytest.approx([death])
    assert [each.events for each in result.document.transitions] == [3, 1]


@pytest.mark.parametrize("changes", MODELS.values(), ids=MODELS)
def test_maximum_and_information_against_finite_differences(changes):
    frame, document = coarse_fit(**changes)
    truth = Definition(frame, document)
    theta, count = truth.estimate, truth.count
    assert document.log_likelihood == pytest.approx(truth.log_likelihood(theta), abs=1e-9)
    assert np.abs(derivative(truth.log_likelihood, theta)).max() < 1e-4

    reported = derivative(lambda at: np.append(at[:count], truth.log_bin_means(at)), theta)
    expected = reported @ truth.covariance() @ reported.T
    spread = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    error = np.abs(np.array(document.uncertainty.covariance) - expected) / spread
    assert error.max() < 1e-4


def test_incidence_has_the_delta_method_error():
    frame, document = coarse_fit(per_year=2, missing=(0.6, 0.3))
    truth, times, patient = Definition(frame, document), [1, 2, 5, 10], frame.iloc[:1]
    query = {"covariates": patient[["x", "z", "arm"]].to_dict("records")[0], "times": times}
    answer = predict(document, query)
    slopes = derivative(lambda theta: truth.incidence(theta, patient, 1, times), truth.estimate)
    expected = np.sqrt(np.diag(slopes @ truth.covariance() @ slopes.T))
    assert answer.intervals.se.cumulative_incidence["Relapse"] == pytest.approx(expected, rel=0.03)


def test_ridge_is_subtracted_from_the_likelihood():
    frame, document = coarse_fit(formula="arm", ridge=5.0)
    truth = Definition(frame, document)
    ridge = 5.0 * (np.arange(len(truth.estimate)) < truth.count)
    score = derivative(truth.log_likelihood, truth.estimate)
    assert score == pytest.approx(ridge * truth.estimate, abs=1e-4)
    errors = np.sqrt(np.diag(truth.covariance(ridge)))[: truth.count]
    assert [each.se for each in document.coefficients] == pytest.approx(errors, rel=1e-4)
    assert "penalised" in {each.code for each in document.warnings}


def test_without_missing_times_it_is_the_ordinary_fit():
    frame, model = untimed_cohort(missing=(0, 0))
    ordinary = curelib.fit(
        frame,
        model
        | {"data": {**model["data"], "missing_time_before": None, "missing_time_after": None}},
    )
    for option in ("em", "draw"):
        result = curelib.fit(frame, model, missing_times=option)
        assert result.document.coefficients == ordinary.document.coefficients
        assert result.document.baselines == ordinary.document.baselines
        assert result.document.estimator == "maximum_likelihood"


def test_bounds_that_leave_one_candidate_give_the_ordinary_fit():
    frame, model = untimed_cohort(400, per_year=1)
    frame = frame[frame["true_time"] <= 5]
    tight = frame.assign(after=frame["true_time"] - 1, before=frame["true_time"] + 1)
    ours, ordinary = (
        curelib.fit(tight, model),
        curelib.fit(frame.assign(time=frame["true_time"]), model),
    )
    assert ours.document.estimator == "missing_times_em"
    assert ours.document.log_likelihood == pytest.approx(ordinary.document.log_likelihood)
    for field in ("estimate", "se"):
        assert column(ours, field) == pytest.approx(column(ordinary, field), abs=1e-5)


def test_row_order_time_unit_seed_and_acceleration_change_nothing():
    frame, model = untimed_cohort(lower=0.3, per_year=12)
    result = curelib.fit(frame, model)
    shuffled = frame.sample(frac=1, random_state=0)
    assert (
        curelib.fit(shuffled, model, seed=5).document.coefficients == result.document.coefficients
    )
    rescaled = frame.assign(**{name: frame[name] / 365.25 for name in ("time", "after", "before")})
    for other in (curelib.fit(rescaled, model), curelib.fit(frame, model, accelerate=False)):
        assert other.document.log_likelihood == pytest.approx(result.document.log_likelihood)
        assert column(other) == pytest.approx(column(result), abs=1e-4)
        assert np.diff(other.document.trace).min() >= 0


def test_the_truth_is_recovered():
    result = curelib.fit(*untimed_cohort(6000, missing=(0.6, 0.3), lower=0.2, per_year=365))
    estimates, errors = by_name(result), by_name(result, "se")
    for (part, term), estimate in estimates.items():
        assert abs(estimate - TRUTH[part][term]) < 3.5 * errors[part, term]


def test_flags_are_those_of_the_other_fits():
    frame, model = untimed_cohort()
    frame.loc[(frame["arm"] == "treated") & (frame["cause"] == 2), ["time", "cause"]] = [1.5, 0]
    result = curelib.fit(frame, competing_model(3, formula=model["formula"]))
    flags = {key: flag for key, flag in by_name(result, "flag").items() if flag}
    assert flags == {("Well->Death", "arm[treated]"): "infinite"} | {
        ("Well->Graft", term): "no_events" for term in ("x", "z", "arm[treated]")
    }
    assert codes(result) == {"infinite_coefficient", "no_events"}
    assert result.document.converged
    assert by_name(result, "se")["Well->Death", "x"] > 0


def test_an_outlier_with_an_infinite_coefficient_does_not_overflow():
    frame, model = untimed_cohort(
        25, 0, causes=4, missing=(0.189, 0.029, 0.012, 0.569), per_year=12
    )
    frame.loc[0, "x"] = 300.0
    result = curelib.fit(frame, model | {"proportional_baselines": [{"transitions": BOTH}]})
    assert "infinite_coefficient" in codes(result)
    assert result.bootstrap(4).document.bootstrap.failed <= 2


def test_progress_is_reported_within_iterations():
    seen = []
    result = curelib.fit(*untimed_cohort(), progress=seen.append)
    assert {each.stage for each in seen} == {"fit", "standard errors"}
    assert seen[-1].iteration == result.document.iterations < len(seen) / 3
