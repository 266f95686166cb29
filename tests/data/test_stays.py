import pytest

from tests.data.builders import (
    codes,
    events,
    load,
    model,
    problems,
    refusal,
    stays,
    stays_of,
    table,
)

HEADER = "id,from,to,entry,exit"
LONG_HEADER = "id,from,to,Tstart,Tstop,status"
MOVES = "Well>Ill Well>Dead Ill>Well Ill>Dead"
STAYS, LONG = model({"format": "stays"}, MOVES), model({"format": "long"}, MOVES)
EXPECTED = [(1, "Well", "Ill", 0, 2), (1, "Ill", "Well", 2, 5), (1, "Well", None, 5, 9)]


@pytest.mark.parametrize(
    ("well", "ill", "censored", "settings"),
    [
        ("Well", "ill", "cens", {}),
        ("Well", "Ill", "", {}),
        ("Well", "Ill", "Well", {}),
        ("1", "2", "0", {}),
        ("0", "1", "9", {"codes": {"Well": 0, "Ill": 1, "Dead": 2}, "censored": 9}),
    ],
)
def test_ways_to_write_states(well, ill, censored, settings):
    rows = f"1,{well},{censored},5,9", f"1,{well},{ill},0,2", f"1,{ill},{well},2,5"
    assert stays(table(HEADER, *rows), model({"format": "stays"}, MOVES, **settings)) == EXPECTED


def test_numbers_from_zero_are_not_taken_for_numbers_from_one():
    found = problems(table(HEADER, "1,0,1,0,2", "1,1,2,2,5"), STAYS)
    assert all("`data.codes`" in problem.message for problem in found)


def test_delayed_entry_and_a_changing_covariate():
    rows = "1,Well,Ill,3,4,0", "1,Ill,,4,6,0", "1,Ill,Dead,6,8,1", "2,Ill,,2,5,1"
    cohort = load(table(f"{HEADER},dose", *rows), {**STAYS, "formula": "dose"})
    assert cohort.stays.arrival.tolist() == [0, 4, 4, 2]
    assert cohort.covariates.dose[cohort.stays.record].tolist() == [0, 0, 1, 1]
    assert cohort.first_record.tolist() == [0, 2]


def test_a_gap_is_time_not_at_risk():
    cohort = load(table(HEADER, "1,Well,Ill,0,2", "1,Ill,Dead,4,6"), STAYS)
    assert (cohort.stays.entry[1], cohort.stays.arrival[1]) == (4, 2)
    assert (codes(cohort), cohort.report.gaps) == (["gaps_between_stays"], 1)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("1,Well,Ill,0,4", "1,Ill,Dead,3,6", "overlaps that of row 2"),
        ("1,Well,Ill,0,4", "1,Well,Dead,4,6", "row 2 leaves the subject in Ill"),
        ("1,Well,,0,4", "1,Ill,Dead,4,6", "row 2 leaves the subject in Well"),
        ("1,Well,Dead,0,4", "1,Ill,,5,6", "row 2 leaves the subject in Dead"),
        ("1,Well,Dead,0,4", "1,Dead,,4,6", "no way out"),
        ("1,Well,Dead,0,4", "2,Dead,Ill,0,6", "the model has no Dead->Ill"),
        ("1,Well,Ill,0,4", "1,Ill,,4,3", "before its start"),
        ("1,Well,Ill,0,4", "1,Ill,Dead,4,", "`competing` format"),
        ("1,Well,Ill,0,4", "1,Ill,Gone,4,6", "'Gone' is not one of the codes"),
    ],
)
def test_stays_that_do_not_make_a_history(first, second, words):
    (problem,) = problems(table(HEADER, first, second), STAYS)
    assert problem.row == 3
    assert words in problem.message


def test_rounding_makes_neither_a_gap_nor_an_overlap():
    rows = "1,Well,Ill,0,2.000000000001", "1,Ill,Well,2,5", "1,Well,,5.000000000001,9"
    cohort = load(table(HEADER, *rows), STAYS)
    assert (stays_of(cohort), cohort.warnings) == (EXPECTED, ())


def test_instant_stays_are_ordered_by_where_they_lead():
    rows = "1,Well,Dead,4,4", "1,Ill,Well,4,4", "1,Well,Ill,0,4"
    assert [stay[2:] for stay in stays(table(HEADER, *rows), STAYS)] == [
        ("Ill", 0, 2),
        ("Well", 2, 3),
        ("Dead", 3, 4),
    ]


def test_skipping_a_round_trip_continues_the_visit():
    rows = "1,Well,Ill,0,4", "1,Ill,Well,4,4", "1,Well,Dead,4,7"
    cohort = load(table(HEADER, *rows), model({"format": "stays"}, MOVES, same_time="skip"))
    assert stays_of(cohort) == [(1, "Well", None, 0, 4), (1, "Well", "Dead", 4, 7)]
    assert cohort.stays.arrival.tolist() == [0, 0]
    assert events(cohort, "Well") == {"read": 1, "skipped": 1}


def test_an_event_as_a_covariate_changes_ends_the_stay_before():
    cohort = load(table(HEADER, "1,Well,,0,4", "1,Well,Dead,4,4"), STAYS)
    assert (stays_of(cohort), cohort.warnings) == ([(1, "Well", "Dead", 0, 4)], ())


def test_long_rows_become_stays():
    rows = [
        "1,1,2,0,2,1",
        "1,1,3,0,2,0",
        "1,2,1,2,5,1",
        "1,2,3,2,5,0",
        "1,1,2,5,9,0",
        "1,1,3,5,9,0",
    ]
    assert stays(table(LONG_HEADER, *rows[::-1]), LONG) == EXPECTED
    assert codes(load(table(LONG_HEADER, *rows[:-1]), LONG)) == ["long_rows_missing"]


def test_long_rows_that_contradict_each_other():
    both = problems(table(LONG_HEADER, "1,1,2,0,2,1", "1,1,3,0,2,1"), LONG)
    assert [problem.row for problem in both] == [2, 3]
    assert "duplicate" in refusal(table(LONG_HEADER, "1,1,2,0,2,0", "1,1,2,0,2,0"), LONG)
    expanded = table(f"{LONG_HEADER},x", "1,1,2,0,2,1,5", "1,1,3,0,2,0,0")
    assert "differs between the rows" in refusal(expanded, {**LONG, "formula": "x"})
