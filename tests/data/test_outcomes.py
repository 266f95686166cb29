"""Statuses and times that are worded, inverted, unknown, or spread over several rows."""

import pytest

from tests.data.builders import HEADER, codes, events, load, model, problems, refusal, stays, table


def one_event(status, **settings):
    data = {"format": "wide", "events": {"Dead": {"time": "time", "status": status}}}
    return model(data, "Well>Dead", **settings)


@pytest.mark.parametrize(
    ("yes", "no"),
    [("Dead", "Alive"), ("1:DECEASED", "0:LIVING"), ("1:Tumour", "0:Clear"), ("died", "censored")],
)
def test_worded_statuses(yes, no):
    cohort = load(table("time,status", f"1,{yes}", f"2,{no}", f"3,{yes}"), one_event("status"))
    assert (events(cohort, "Dead")["used"], codes(cohort)) == (2, [])


@pytest.mark.parametrize("words", [("Relapse", "Dead"), ("1:Recurred/Progressed", "2:DECEASED")])
def test_words_for_two_events_are_not_read_as_one(words):
    source = table("time,status", "1,censored", f"2,{words[0]}", f"3,{words[1]}")
    assert [problem.row for problem in problems(source, one_event("status"))] == [3, 4]


@pytest.mark.parametrize("name", ["CNSR", "censor", "Censored", "os_cens", "isAlive", "FAILCENS"])
def test_a_flag_named_for_censoring_is_not_flipped_but_warned_of(name):
    source = table(f"time,{name}", "1,1", "2,0", "3,1")
    cohort = load(source, one_event(name))
    (warning,) = cohort.warnings
    assert (warning.code, warning.severity) == ("status_may_be_inverted", "serious")
    assert events(cohort, "Dead")["used"] == 2
    settled = load(source, one_event(name, status_codes={"event": 0, "censored": 1}))
    assert (events(settled, "Dead")["used"], codes(settled)) == (1, [])


def test_words_need_no_warning_whatever_the_name():
    assert codes(load(table("time,censor", "1,event", "2,censored"), one_event("censor"))) == []


def test_an_unknown_outcome_is_an_error_that_names_the_setting():
    message = refusal(table(HEADER, "1,4,,6,1"))
    assert "`data.missing_outcomes`" in message
    assert '""' not in message


def test_unknown_outcomes_are_dropped_and_the_report_reconciles():
    rows = ["1,4,1,6,1,1", "2,4,,6,1,2", "3,,1,6,1,", "4,4,99,6,0,3", "5,,0,,0,4", "6,5,0,5,1,"]
    document = model(missing_outcomes="drop", missing_values={"ill": [99]}, top={"formula": "x"})
    cohort = load(table(f"{HEADER},x", *rows, "7,7,0,7,0,2"), document)
    subjects = cohort.report.subjects
    assert (subjects.used, subjects.missing_outcomes, subjects.missing_covariates) == (2, 4, 1)
    assert (subjects.no_follow_up, codes(cohort)) == (0, ["missing_outcomes", "missing_covariates"])
    assert events(cohort, "Dead") == {"read": 4, "used": 1, "subject_left_out": 3}
    assert events(cohort, "Ill") == {"read": 2, "used": 1, "subject_left_out": 1}


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("competing", ["id,time,cause", "1,2,Dead", "2,,Dead", "3,4,"]),
        ("stays", ["id,from,to,entry,exit", "1,1,2,0,2", "2,1,2,0,", "3,1,,0,1", "3,,,1,4"]),
        ("long", ["id,from,to,entry,exit,status", "1,1,2,0,2,1", "2,1,2,0,,1", "3,1,2,0,4,"]),
    ],
)
def test_every_format_can_drop_unknown_outcomes(kind, rows):
    assert len(problems(table(*rows), model({"format": kind, "id": "id"}, "Well>Dead"))) == 2
    document = model({"format": kind, "id": "id"}, "Well>Dead", missing_outcomes="drop")
    cohort = load(table(*rows), document)
    assert (cohort.ids.tolist(), cohort.report.subjects.missing_outcomes) == ([1], 2)
    assert events(cohort, "Dead") == {"read": 2, "used": 1, "subject_left_out": 1}


def test_dropping_unknown_outcomes_hides_no_wrong_code():
    assert "'2' is not one of" in refusal(
        table(HEADER, "1,4,2,6,1"), model(missing_outcomes="drop")
    )


def test_a_visit_without_a_state_is_passed_over_with_its_covariates():
    source = table("id,time,state,x", "1,0,1,5", "1,1,,", "1,2,2,5", "2,0,1,6", "2,,,", "2,3,1,6")
    cohort = load(source, model({"format": "panel"}, top={"formula": "x"}))
    assert (cohort.visits.time.tolist(), codes(cohort)) == ([0, 2, 0, 3], ["missed_visits"])


def by_endpoint(**settings):
    columns = {"time": "t", "status": "s"}
    found = {
        "Ill": columns | {"where": {"what": "rel"}},
        "Dead": columns | {"where": {"what": "os"}},
    }
    return model({"format": "wide", "id": "id", "events": found}, **settings)


def test_a_row_for_each_endpoint():
    rows = ["id,what,t,s", "1,os,9,1", "2,rel,7,0", "1,rel,4,1", "1,other,,", "2,os,7,0"]
    assert stays(table(*rows), by_endpoint()) == [
        (1, "Well", "Ill", 0, 4),
        (1, "Ill", "Dead", 4, 9),
        (2, "Well", None, 0, 7),
    ]
    assert "another row for Dead" in refusal(table(*rows, "2,os,8,0"), by_endpoint())
    assert "the status is missing" in refusal(table(*rows, "3,os,8,0"), by_endpoint())
    assert "no row matches" in refusal(table(*rows[:2]), by_endpoint())


def test_start_stop_rows_need_no_from_column():
    data = {"format": "stays", "to": "dead", "codes": {"Dead": 1}}
    source = table("id,entry,exit,dead", "1,0,2,0", "1,2,5,1")
    assert stays(source, model(data, "Well>Dead"))[-1] == (1, "Well", "Dead", 2, 5)
    assert "is missing" in refusal(table("entry,exit,dead", "0,2,"), model(data, "Well>Dead"))


@pytest.mark.parametrize(
    "top",
    [{"formula": "log(TIME)"}, {"cure": {"non_cure_states": ["Ill"], "formula": "I(id * ill)"}}],
)
def test_an_outcome_in_a_formula_is_a_serious_warning(top):
    (warning,) = load(table(HEADER, "1,4,1,6,1", "2,7,0,7,0"), model(top=top)).warnings
    assert (warning.code, warning.severity) == ("outcome_in_formula", "serious")
