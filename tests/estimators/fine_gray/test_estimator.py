import numpy as np
import pytest
from scipy.optimize import minimize

import curelib
from tests import cohorts
from tests.estimators import helpers
from tests.estimators.helpers import model_of, stays_of
from tests.results import close, codes, column, pick

TWO_CAUSES = model_of("well->ill", "well->dead", formula="x")


def fit(frame, model, **options):
    return curelib.fit(frame, model, method="fine_gray", **options)


def pseudo_log_likelihood(frame, design, coefficients):
    """For cause 1, with the weights written out for each subject and event."""
    time, cause = frame.time.to_numpy(), frame.cause.to_numpy()
    censorings = np.unique(time[cause == 0])
    factors = [1 - ((time == at) & (cause == 0)).sum() / (time >= at).sum() for at in censorings]
    uncensored = np.append(1, np.cumprod(factors))[np.searchsorted(censorings, time)]
    events = np.flatnonzero(cause == 1)
    lingering = (cause == 2) * uncensored[events, None] / uncensored
    weights = np.where(time >= time[events, None], 1, lingering)
    linear = design @ coefficients
    return (linear[events] - np.log(weights @ np.exp(linear))).sum()


def test_it_maximises_the_weighted_partial_likelihood_with_ties():
    frame, model = cohorts.competing_risks(150)
    frame["time"] = np.ceil(frame.time * 2)
    design = np.column_stack([frame.x, frame.arm == "treated"])
    best = minimize(lambda beta: -pseudo_log_likelihood(frame, design, beta), [0, 0], tol=1e-9)
    result = fit(frame, model)
    close(column(result, part="Well->Relapse"), best.x, 1e-5)
    close(result.document.transitions[0].log_likelihood, -best.fun)


def test_by_hand_a_competing_event_stays_at_risk_with_a_weight():
    # G falls to 2/3 at 2, so at 3 the risk set holds 2 + 2/3.
    frame = stays_of((0, "well", 1, "dead"), (0, "well", 2), (0, "well", 3, "ill"), (0, "well", 4))
    result = fit(frame, model_of("well->ill", "well->dead"), times=[2.5, 3])
    close(pick(result, "cumulative_incidence", to="ill"), [0, 1 - np.exp(-3 / 8)])


def test_sandwich_errors_are_those_of_the_infinitesimal_jackknife():
    frame, model = cohorts.competing_risks(150)
    analysis = helpers.Analysis(
        frame, model, {"method": "fine_gray", "times": [2, 6], "group": "arm"}
    )
    result = curelib.Result(analysis.run())
    estimator = helpers.choose_estimator(analysis.cohort, analysis.model, analysis.options)

    def refit(weights):
        return estimator.replicate(result.document, weights, None, lambda _: None).values

    slopes = (np.array([refit(1 + 1e-5 * row) for row in np.eye(150)]) - refit(np.ones(150))) / 1e-5
    stored = np.sqrt(np.diag(result.document.uncertainty.covariance))
    found = np.concatenate([stored, pick(result, "cumulative_incidence", "se")])
    np.testing.assert_allclose(found, np.sqrt((slopes**2).sum(axis=0)), rtol=2e-3)


def test_a_replicate_is_the_fit_to_repeated_subjects():
    frame, model = cohorts.competing_risks(120, formula="arm")
    options = {"method": "fine_gray", "times": [2, 6], "group": "arm"}
    replicate, copied = helpers.replicate_and_copy(frame, model, **options)
    close(replicate.values[:2], column(copied), 1e-7)
    close(replicate.values[-8:], helpers.table_estimates(copied), 1e-7)


def test_a_prediction_from_the_stored_result_equals_the_table():
    frame, model = cohorts.competing_risks(200)
    result = fit(frame, model, group="arm", times=[1, 5])
    query = {"covariates": {"x": frame.x.median(), "arm": "treated"}, "times": [1, 5]}
    answer = curelib.load(result.to_dict()).predict(query).to_dict()
    expected = pick(result, "cumulative_incidence", group="treated", to="Relapse")
    close(answer["occupancy"]["Relapse"], expected)


def test_a_level_or_a_cause_without_events_is_flagged():
    frame, model = cohorts.competing_risks(200)
    frame.loc[(frame.cause == 2) | ((frame.cause == 1) & (frame.arm == "treated")), "cause"] = 0
    result = fit(frame, model, group="arm", times=[5])
    flags = [each.flag for each in result.document.coefficients]
    assert flags == [None, "infinite", "no_events", "no_events"]
    assert "infinite_coefficient" in codes(result)
    close(pick(result, "cumulative_incidence", to="Death"), [0, 0])
    assert result.bootstrap(5).document.coefficients[1].infinite_replicates == 5


def test_a_multistate_model_gives_the_fit_of_its_first_events():
    frame, model = cohorts.illness_death(200)
    result = fit(frame, model)
    first = frame.assign(time=frame.rec_time, cause=np.where(frame.rec, 1, 2 * frame.death))
    competing = cohorts.competing_risks(5, formula="x1 + x2")[1]
    close(column(result), column(fit(first, competing)))
    assert {"first_event_only", "settings_ignored"} <= codes(result)


def test_an_iteration_limit_is_reported():
    result = fit(*cohorts.competing_risks(100), max_iterations=1)
    assert not result.document.converged
    assert "not_converged" in codes(result)


def test_delayed_entry_and_changing_covariates_are_refused():
    late = stays_of((0, "well", 1, "ill"), (1, "well", 3, "dead"), x=[0, 1])
    with pytest.raises(curelib.InputError, match="from time 0"):
        fit(late, TWO_CAUSES)
    with pytest.raises(curelib.InputError, match="'x' changes over time"):
        fit(late.assign(id=1).replace({"ill": "cens"}), TWO_CAUSES)
