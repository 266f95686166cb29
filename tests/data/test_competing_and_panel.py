import numpy as np
import pytest

from curelib.spec.model import ModelSpec
from tests.data.builders import events, load, model, problems, refusal, stays, table

COMPETING = {"format": "competing", "id": "id", "causes": {"Ill": 1, "Dead": [2, 3]}}
BOUNDED = {**COMPETING, "missing_time_before": "before", "missing_time_after": "after"}
FIRST_EVENTS = "Well>Ill Well>Dead"
TIMED = ("id,time,cause,after,before", "1,2,1,,", "2,5,3,,", "3,7,0,,")
PANEL = model({"format": "panel"})


def test_causes_by_code_and_by_name():
    expected = [(1, "Well", "Ill", 0, 2), (2, "Well", "Dead", 0, 5), (3, "Well", None, 0, 7)]
    assert stays(table(*TIMED), model(COMPETING, FIRST_EVENTS)) == expected
    named = table("id,time,cause", "1,2,ill", "2,5,Dead", "3,7,censored")
    assert stays(named, model(COMPETING, FIRST_EVENTS, causes=None)) == expected


def test_cause_numbers_are_not_guessed():
    found = problems(table(*TIMED), model(COMPETING, FIRST_EVENTS, causes=None))
    assert [problem.row for problem in found] == [2, 3]
    assert "`data.causes`" in found[0].message


def test_missing_times_in_several_causes_keep_their_windows():
    cohort = load(table(*TIMED, "5,,2,4,6", "4,,1,,3"), model(BOUNDED, FIRST_EVENTS))
    untimed = cohort.untimed
    columns = [untimed.subject, untimed.to, untimed.after, untimed.before]
    assert np.transpose(columns).tolist() == [[3, 1, 0, 3], [4, 2, 4, 6]]
    assert (cohort.size, len(cohort.stays), cohort.report.untimed_events) == (5, 3, 2)
    assert events(cohort, "Dead") == {"read": 2, "used": 2}


@pytest.mark.parametrize("window", [",2", "2,9", "3,4"])
def test_a_subject_with_no_candidate_time_is_named(window):
    message = refusal(table(*TIMED, f"44,,1,{window}"), model(BOUNDED, FIRST_EVENTS))
    assert "(id '44')" in message
    assert "widen the bounds" in message


@pytest.mark.parametrize(
    "document",
    [
        model(COMPETING, FIRST_EVENTS),
        model(BOUNDED, FIRST_EVENTS, top={"baseline": "weibull"}),
        model(BOUNDED, FIRST_EVENTS, top={"cure": {"non_cure_states": ["Ill"]}}),
    ],
)
def test_a_model_that_cannot_use_a_missing_time_says_which_can(document):
    assert "missing_time_before" in refusal(table(*TIMED, "4,,1,,3"), document)


def test_visits_are_sorted_and_carry_covariates_forward():
    rows = "2,0,1,5", "1,3,2,7", "1,0,1,6", "1,4,3,", "2,2,1,5", "3,0,1,5"
    cohort = load(table("id,time,state,x", *rows), {**PANEL, "formula": "x"})
    visits = cohort.visits
    assert visits.subject.tolist() == [0, 0, 0, 1, 1]
    assert visits.time.tolist() == [0, 3, 4, 0, 2]
    assert visits.state.tolist() == [0, 1, 2, 0, 0]
    assert cohort.covariates.x[visits.record].tolist() == [6, 7, 7, 5, 5]
    assert (len(cohort.stays), cohort.report.subjects.no_follow_up) == (0, 1)


def test_an_examination_on_the_day_of_death_moves_back():
    visits = load(table("id,time,state", "1,0,1", "1,4,3", "1,4,2"), PANEL).visits
    assert (visits.time.tolist(), visits.state.tolist()) == ([0, 2, 4], [0, 1, 2])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (("1,0,2", "1,1,1"), "no visit in Well can follow the one in Ill of row 2"),
        (("1,0,3", "1,1,3"), "no visit in Dead can follow"),
        (("1,0,1", "1,0,1"), "duplicate of row 2"),
        (("1,0,1", "1,,3"), "`competing` format"),
    ],
)
def test_visits_that_cannot_be(rows, words):
    assert words in refusal(table("id,time,state", *rows), PANEL)


def test_absorbing_states_are_exactly_timed_unless_the_model_says_otherwise():
    for settings, expected in (({}, {2}), ({"exact_states": []}, set())):
        spec = ModelSpec.parse(model({"format": "panel"}, **settings))
        assert spec.data.exactly_timed(spec.graph) == expected
