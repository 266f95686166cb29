import numpy as np
import pytest

from curelib.data.ties import merge_ties, reset_clock
from tests.data.builders import HEADER, codes, events, load, model, refusal, stays, stays_of, table

ONE_DAY = table(HEADER, "1,6,1,6,1", "2,4,0,4,0")


def test_the_earlier_state_moves_back_by_half_the_smallest_gap():
    cohort = load(ONE_DAY)
    assert stays_of(cohort)[:2] == [(1, "Well", "Ill", 0, 5), (1, "Ill", "Dead", 5, 6)]
    assert cohort.stays.arrival[1] == 5
    assert (codes(cohort), cohort.report.shifted_events) == (["same_time_shifted"], 1)


def test_the_shift_can_be_chosen_but_must_fit():
    assert stays(ONE_DAY, model(same_time_shift=0.25))[0] == (1, "Well", "Ill", 0, 5.75)
    assert "`data.same_time_shift`" in refusal(ONE_DAY, model(same_time_shift=6))


def test_the_earlier_state_can_be_skipped():
    cohort = load(ONE_DAY, model(same_time="skip"))
    assert stays_of(cohort)[0] == (1, "Well", "Dead", 0, 6)
    assert events(cohort, "Ill") == {"read": 1, "skipped": 1}
    assert codes(cohort) == ["same_time_skipped"]


def test_skipping_needs_the_direct_transition():
    assert "Well->Dead" in refusal(
        ONE_DAY, model(transitions="Well>Ill Ill>Dead", same_time="skip")
    )


def test_events_at_one_time_can_be_an_error():
    assert "Ill and Dead are entered at the same time, 6" in refusal(
        ONE_DAY, model(same_time="error")
    )


def test_the_order_of_the_states_list_does_not_lose_an_event():
    document = model(transitions="Well>Dead Well>Ill Ill>Dead")
    assert [stay[2] for stay in stays(ONE_DAY, document)] == ["Ill", "Dead", None]


def test_three_events_at_one_time_share_the_shift():
    times = {name: {"time": name} for name in "ABC"}
    document = model(transitions="Tx>A A>B B>C", events=times)
    found = stays(table("id,A,B,C", "1,8,8,8"), document)
    assert [stay[3:] for stay in found] == [(0, 4), (4, 6), (6, 8)]


@pytest.mark.parametrize("rule", ["shift", "skip"])
def test_events_at_time_zero_move_forward(rule):
    cohort = load(table(HEADER, "1,0,1,4,1", "2,0,0,0,1"), model(same_time=rule))
    assert stays_of(cohort) == [
        (1, "Well", "Ill", 0, 1),
        (1, "Ill", "Dead", 1, 4),
        (2, "Well", "Dead", 0, 1),
    ]
    assert codes(cohort) == ["event_at_time_zero"]


def test_censoring_as_a_stay_begins_drops_the_stay_and_keeps_the_event():
    cohort = load(table(HEADER, "1,4,1,4,0", "2,0,0,0,0"))
    assert stays_of(cohort) == [(1, "Well", "Ill", 0, 4)]
    assert (cohort.report.zero_length_stays, cohort.report.subjects.no_follow_up) == (2, 1)
    assert codes(cohort) == ["no_follow_up"]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e9])
def test_the_tolerance_is_relative(unit):
    times = np.array([1e-13, 1 + 1e-12, 1, 1.0001, np.nan, 2]) * unit
    (merged,) = merge_ties(times)
    np.testing.assert_array_equal(merged, np.array([0, 1, 1, 1.0001, np.nan, 2]) * unit)


def test_the_reset_clock_restores_ties_and_keeps_short_stays():
    arrival = np.array([0.1, 0.2, 0.5])
    entry, exit = reset_clock(arrival, np.array([0.3, 0.4, 0.5 + 1e-13]), arrival)
    assert 0.3 - 0.1 != 0.4 - 0.2
    assert exit[0] == exit[1]
    assert (entry < exit).all()
