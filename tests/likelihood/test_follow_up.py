import numpy as np
import pytest

import curelib
from curelib.data.load import load_cohort
from curelib.likelihood.follow_up import check_follow_up, measure_plateau
from curelib.spec.model import ModelSpec
from tests.cohorts import illness_death, transitions, transplant
from tests.results import message


def warns(frame, model):
    spec = ModelSpec.parse(model)
    return bool(check_follow_up(load_cohort(frame, spec), spec.graph))


def test_by_hand_with_delayed_entry_and_a_tie():
    # Three are at risk at time 2. The last quarter is (6, 8]: one event in 1 + 2 units of time.
    entry, exit = np.array([0, 0, 0, 3, 0.0]), np.array([2, 2, 7, 8, 1.0])
    plateau = measure_plateau(entry, exit, np.array([1, 1, 1, 0, 0], bool))
    before, after = np.exp(-1 / 3 - 1 / 2), np.exp(-1 / 3 - 1 / 2 - 2 / 3)
    assert plateau.events == 1
    assert plateau.share == pytest.approx((before - after) / (1 - after))


@pytest.mark.parametrize("seed", range(5))
def test_it_tells_short_follow_up_from_long(seed):
    assert not warns(*illness_death(1000, seed))
    assert warns(*illness_death(1000, seed, censoring=(5, 20)))


def test_several_ways_into_the_non_cure_state_are_pooled():
    assert not warns(*transplant(1000))


def test_the_fit_carries_the_warning():
    result = curelib.fit(*illness_death(300, censoring=(5, 20), baseline="cox"), starts=1)
    assert "the incidence of Recurrence has no plateau" in message(result, "short_follow_up")


def test_time_after_the_follow_up_of_recurrence_is_no_plateau():
    frame, model = illness_death(1000)
    model["data"]["unequal_follow_up"] = "impute"
    unwatched = frame["rec_time"] > 15
    frame.loc[unwatched, ["rec_time", "rec"]] = 15.0, 0
    assert warns(frame, model)


def test_a_second_relapse_says_nothing_about_cure():
    model = {
        "states": ["Well", "Ill"],
        "transitions": transitions("Well->Ill", "Ill->Well"),
        "data": {"format": "stays", "id": "id"},
        "baseline": "exponential",
        "cure": {"non_cure_states": ["Ill"]},
    }
    truth = {"cure": {"Intercept": 0}, "Well->Ill": {"log_rate": 0}, "Ill->Well": {"log_rate": 0}}
    assert not warns(curelib.simulate(model, truth, 300, censoring=20), model)
    assert warns(curelib.simulate(model, truth, 300, censoring=1), model)


def test_without_events_there_is_nothing_to_say():
    frame, model = illness_death(50)
    assert not warns(frame.assign(rec=0, rec_time=frame["death_time"]), model)
