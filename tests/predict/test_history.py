"""The probability of cure given a history, worked by hand, and the histories that are refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curelib.base.errors import InputError
from curelib.predict import predict
from tests.predict.documents import exponential, stored, table, weibull

STEPS = {
    "A->B": {"jumps": {1: 0.2, 3: 0.3}, "cured": np.log(2)},
    "A->R": {"jumps": {2: 0.4, 6: 0.5}},
    "B->R": {"jumps": {1: 0.25}, "clock": "reset"},
    "B->D": {"jumps": {5: 0.1}},
    "R->D": {"jumps": {7: 0.5}},
}


def ask(document, landmark=None, times=(20,), **arrivals):
    history = [{"state": state, "time": time} for state, time in ({"A": 0} | arrivals).items()]
    query = {"history": history, "landmark": landmark, "times": list(times)}
    return predict(document, query | {"transition_probabilities": True})


def odds(answer):
    return answer.cure_probability / (1 - answer.cure_probability)


def test_without_a_history_the_prior_mixes_the_two_groups():
    answer = ask(stored(STEPS, ["R"], 3.0), times=[1.5])
    assert answer.cure_probability == pytest.approx(0.75)
    assert answer.occupancy["B"] == pytest.approx([0.75 * 0.4 + 0.25 * 0.2])


def test_a_move_may_happen_between_the_jumps_of_a_shared_baseline():
    answer = ask(stored(STEPS, ["R"], 3.0), B=2.5, landmark=4)
    cured, not_cured = 2 * np.exp(-0.4), np.exp(-0.2 - 0.4 - 0.25)
    assert odds(answer) == pytest.approx(3 * cured / not_cured)


def test_smooth_hazards_enter_at_their_own_clock():
    hazards = {
        "A->B": weibull(0.1, 2, cured=-1.0),
        "A->R": exponential(0.3),
        "B->R": weibull(0.2, 0.5, clock="reset", entry_time=0.1),
    }
    ratio = -1 + 0.4 * (1 - np.exp(-1)) + 0.6 + 0.2 * 4**0.5 * np.exp(0.2)
    assert np.log(odds(ask(stored(hazards, ["R"]), B=2, landmark=6))) == pytest.approx(ratio)


def test_separate_step_baselines_are_compared_over_nearby_jumps():
    far = dict.fromkeys(range(100, 130), 0.01)
    near = dict.fromkeys(range(1, 21), 0.01)
    cured = {time + 0.25: 3 * size for time, size in near.items()}
    hazards = {"A->B": {"jumps": near | far, "cured_jumps": cured}, "A->R": {"jumps": {50: 0.5}}}
    assert odds(ask(stored(hazards, ["R"]), B=10.6)) == pytest.approx(3 * np.exp(0.1 - 0.3))


def test_a_non_cure_state_rules_cure_out_even_after_it_is_left():
    assert ask(stored(STEPS, ["R"], zero_tail=6), R=2, D=7).cure_probability == 0


def test_follow_up_past_the_zero_tail_proves_cure():
    document = stored(STEPS, ["R"], zero_tail=6)
    assert ask(document, landmark=6).cure_probability < 1
    assert ask(document, landmark=6.1).cure_probability == 1
    assert ask(document, B=1, D=5, landmark=9).cure_probability < 1


def test_matrix_rows_weigh_cure_by_who_is_in_each_state():
    document = stored(STEPS, ["R"])
    answer = ask(document, landmark=1.5, times=[2.5])
    matrix = answer.transition_probabilities
    assert matrix["A"] == answer.occupancy
    assert matrix["B"]["R"] == pytest.approx([0.2 / (0.2 + 0.4) * 0.25])
    assert_allclose([table(row).sum() for row in matrix.values()], 1)


@pytest.mark.parametrize(
    ("history", "more", "field", "words"),
    [
        ([("A", 0), ("Bb", 1)], {}, "history.1.state", "Did you mean 'B'"),
        ([("A", 0), ("D", 1)], {}, "history.1.state", "no transition A->D"),
        ([("A", 0), ("R", 1), ("D", 2), ("R", 3)], {}, "history.3.state", "no transition D->R"),
        ([("A", 0), ("B", 2), ("R", 1)], {}, "history.2.time", "in order"),
        ([("B", 1)], {}, "history.0.state", "begin it with 'A' at time 0"),
        ([("A", 0), ("B", 2)], {"landmark": 1}, "landmark", "before the history"),
        ([("A", 0)], {"landmark": 10}, "times", "before the landmark"),
        ([("A", -1)], {}, "history.0.time", "greater than or equal to 0"),
    ],
)
def test_impossible_histories_are_refused(history, more, field, words):
    query = {"history": [{"state": s, "time": t} for s, t in history], "times": [9], **more}
    with pytest.raises(InputError, match=words) as caught:
        predict(stored(STEPS, ["R"]), query)
    assert caught.value.problems[0].field == field
