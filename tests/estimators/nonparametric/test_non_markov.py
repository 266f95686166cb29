"""Landmark Aalen-Johansen and the Kaplan-Meier-weighted estimator."""

import numpy as np
import pytest

import curelib
from tests import cohorts
from tests.estimators.helpers import ILLNESS_DEATH, model_of, stays_of
from tests.results import close, codes, pick

P = "transition_probabilities"
METHODS = ["landmark_aalen_johansen", "km_weighted"]
PROGRESSIVE = model_of("a->b", "b->c", "c->end")
BIVARIATE = model_of("a->b", "a->c", "b->end", "c->end")


def dependent_histories(paths, n, censoring=np.inf):
    """A frailty scales all of a subject's stays, so the process is far from Markov.

    Returns the frame, and a function that gives everyone's true state at a time.
    """
    rng = np.random.default_rng(1)
    path = np.array(paths)[rng.integers(len(paths), size=n)]
    ends = (rng.uniform(0.2, 2, (n, 1)) * rng.uniform(0.5, 1.5, (n, path.shape[1] - 1))).cumsum(1)
    histories = []
    for states, times, last in zip(path, ends, rng.random(n) * censoring, strict=True):
        history = [0, states[0]]
        for state, time in zip(states[1:], times[times <= last], strict=False):
            history += [time, state]
        histories.append(history if history[-1] == "end" else [*history, last])
    return stays_of(*histories), lambda time: path[np.arange(n), (ends <= time).sum(axis=1)]


SHAPES = {
    "progressive": (PROGRESSIVE, [["a", "b", "c", "end"]]),
    "bivariate": (BIVARIATE, [["a", "b", "end"], ["a", "c", "end"]]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("n", "censoring", "tolerance"), [(80, np.inf, 1e-12), (6000, 12, 0.025)])
def test_shares_of_those_in_a_state_are_recovered(method, shape, n, censoring, tolerance):
    model, paths = SHAPES[shape]
    frame, state_at = dependent_histories(paths, n, censoring)
    table = curelib.fit(frame, model, method=method, landmark=1.2, times=[1.2, 2, 3]).tables[P]
    truth = [
        (state_at(time)[state_at(1.2) == source] == target).mean()
        for source, target, time in table[["from", "to", "time"]].to_numpy()
    ]
    np.testing.assert_allclose(table.estimate, truth, atol=tolerance)


def test_plain_aalen_johansen_misses_what_they_recover():
    frame, state_at = dependent_histories(SHAPES["progressive"][1], 6000, 12)
    result = curelib.fit(frame, PROGRESSIVE, method="aalen_johansen", landmark=1.2, times=[2])
    truth = (state_at(2)[state_at(1.2) == "b"] == "b").mean()
    assert abs(pick(result, P, source="b", to="b")[0] - truth) > 0.1


def test_kaplan_meier_weights_by_hand():
    # The death at 3 precedes the censoring at 3, so the deaths weigh 1/4, then 3/8 and 3/8.
    frame = stays_of(
        (0, "well", 1, "ill", 3, "dead"),
        (0, "well", 1, "ill", 3),
        (0, "well", 1, "ill", 5, "dead"),
        (0, "well", 4, "ill", 6, "dead"),
    )
    result = curelib.fit(frame, ILLNESS_DEATH, method="km_weighted", times=[2, 3])
    close(pick(result, P, source="well", to="ill"), [5 / 8, 3 / 8])
    close(pick(result, P, source="well", to="dead"), [1 / 8, 3 / 8])
    assert "biased_estimator" not in codes(result)
    later = curelib.fit(frame, ILLNESS_DEATH, method="km_weighted", landmark=2, times=[4])
    close(pick(later, P, source="ill"), [3 / 5, 2 / 5])
    # The one subject who is well weighs 3/8 out of 1/4, which is cut back to 1.
    close(pick(later, P, source="well"), [0, 1, 0])


@pytest.mark.parametrize("method", METHODS)
def test_a_landmark_that_empties_a_transition_or_a_state(method):
    frame = stays_of(
        (0, "well", 1, "ill", 2, "dead"), (0, "well", 4, "dead"), (0, "well", 6, "dead")
    )
    result = curelib.fit(frame, ILLNESS_DEATH, method=method, landmark=2, times=[5])
    close(pick(result, P, source="well"), [0.5, 0, 0.5])
    close(pick(result, P, source="ill"), [None, None])
    assert "empty_state" in codes(result)


def test_a_subject_who_moves_at_the_landmark_is_in_the_new_state():
    frame = stays_of(
        (0, "well", 2, "ill", 3, "dead"), (0, "well", 2), (0, "well", 9), (3, "well", 4, "dead")
    )
    result = curelib.fit(
        frame, ILLNESS_DEATH, method="landmark_aalen_johansen", landmark=2, times=[5]
    )
    close(pick(result, P), [1, 0, 0, 0, 1])


def test_cure_brings_the_warning_about_bias():
    result = curelib.fit(*cohorts.illness_death(200, censoring=(10, 30)), method="km_weighted")
    [notice] = [each for each in result.document.warnings if each.code == "biased_estimator"]
    assert "landmark_aalen_johansen" in notice.message


@pytest.mark.parametrize("method", METHODS)
def test_bootstrap_errors_are_binomial_without_censoring(method):
    frame, state_at = dependent_histories(SHAPES["bivariate"][1], 400)
    result = curelib.fit(frame, BIVARIATE, method=method, landmark=1, times=[2]).bootstrap(300)
    where = {"source": "a", "to": "b"}
    share, lower, upper, se = (
        pick(result, P, column, **where)[0] for column in ("estimate", "lower", "upper", "se")
    )
    assert se == pytest.approx(np.sqrt(share * (1 - share) / (state_at(1) == "a").sum()), rel=0.15)
    assert lower < share < upper


@pytest.mark.parametrize(
    ("model", "history", "message"),
    [
        (model_of("well->ill", "ill->well", "ill->dead"), (0, "well", 2), "entered twice"),
        (model_of("well->ill", "well->dead"), (0, "well", 2), "one absorbing state"),
        (ILLNESS_DEATH, (1, "well", 2), "followed from time 0"),
        (ILLNESS_DEATH, (0, "ill", 2), "followed from time 0"),
    ],
)
def test_kaplan_meier_weights_refuse_what_they_do_not_cover(model, history, message):
    with pytest.raises(curelib.InputError, match=f"{message}.*landmark_aalen_johansen"):
        curelib.fit(stays_of((0, "well", 1, "ill"), history), model, method="km_weighted")
