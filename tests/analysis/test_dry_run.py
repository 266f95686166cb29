import json

import pytest

import curelib
from curelib.analysis.dry_run import check
from curelib.data.profile import profile
from curelib.data.read import read_table
from tests.data.builders import HEADER, codes, model, table

ROWS = [f"{n},{n},{n % 2},{n + n % 2},1,{n % 7},{'abc'[n % 3]},5" for n in range(1, 41)]
COLUMNS = f"{HEADER},x,site,constant"


def test_events_per_parameter():
    cure = {"non_cure_states": ["Ill"], "formula": "x"}
    top = {"formula": "x + site", "baseline": "weibull", "cure": cure}
    outcome = check(table(COLUMNS, *ROWS), model(top=top))
    assert outcome.valid
    counts = [(part.events, part.parameters) for part in [*outcome.transitions, outcome.cure]]
    assert counts == [(20, 5), (20, 6), (20, 5), (20, 2)]
    assert outcome.transitions[0].events_per_parameter == 4
    assert codes(outcome) == ["few_events"]


def test_all_problems_come_at_once_with_counts_for_the_rest():
    source = table(COLUMNS, "41,-1,1,5,1,1,a,5", "42,4,2,5,1,many,a,5", "43,9,1,5,1,1,a,5", *ROWS)
    outcome = check(source, model(top={"formula": "x"}))
    places = {(problem.row, problem.column) for problem in outcome.problems}
    assert places == {(2, "ill_time"), (3, "ill"), (3, "x"), (4, "ill_time")}
    assert not outcome.valid
    assert [part.events for part in outcome.transitions] == [20, 20, 20]
    assert json.loads(json.dumps(outcome.to_dict()))["problems"][0]["row"] == 2


def test_a_bad_row_does_not_hide_a_later_check():
    outcome = check(table(COLUMNS, "41,-1,1,5,1,1,a,5", *ROWS), model(top={"formula": "constant"}))
    assert {problem.column for problem in outcome.problems} == {"ill_time", "constant"}


def test_a_bad_model_or_file_is_an_answer_too():
    assert check(table(COLUMNS, *ROWS), model(format="tall")).problems[0].field == "data.format"
    assert "empty" in check(b"", model()).problems[0].message


def test_what_the_fit_would_refuse_is_a_problem():
    visits = table("id,time,state", "1,0,1", "1,2,2", "1,3,3")
    assert check(visits, model({"format": "panel"}, top={"baseline": "exponential"})).valid
    assert not check(visits, model({"format": "panel"}, top={"baseline": "weibull"})).valid


def test_a_transition_without_events_is_pointed_out():
    assert codes(check(table(HEADER, "1,4,1,6,1"), model())) == ["no_events"]


def test_a_profile_describes_columns_and_their_doubts():
    rows = (
        "1;01/02/2020;1.234;m;2020-01-05;",
        "2;03/04/2020;2.500;M;;",
        "x;05/06/2020;;f;2020-01-09;",
    )
    columns = profile(read_table(table("n;day;dose;sex;seen;blank", *rows))).columns
    assert [column.kind for column in columns] == [
        "number",
        "date",
        "number",
        "text",
        "date",
        "empty",
    ]
    n, day, dose, sex, seen, _ = columns
    assert (n.minimum, n.maximum, n.distinct) == (1, 2, 3)
    assert (seen.missing, seen.median) == (1, "2020-01-07")
    assert "'x' in row 4" in n.notes[0]
    assert "`data.date_order`" in day.notes[0]
    assert "`data.decimal`" in dose.notes[0]
    assert "'m', 'M'" in sex.notes[0]


DEATHS = {"transitions": ["Well->Dead", "Ill->Dead"]}


@pytest.mark.parametrize(
    ("top", "count"),
    [
        ({"shared_coefficients": [DEATHS]}, 6),
        ({"shared_coefficients": [DEATHS | {"terms": ["site"]}]}, 7),
        ({"proportional_baselines": [DEATHS]}, 10),
        ({"shared_coefficients": [DEATHS], "cure": {"non_cure_states": ["Ill"]}}, 8),
        ({"baseline": "weibull", "cure": {"non_cure_states": ["Ill"], "effect": "separate"}}, 21),
    ],
)
def test_the_parameters_are_those_of_a_fit(top, count):
    source, document = table(COLUMNS, *ROWS), model(top={"formula": "x + site", **top})
    outcome = check(source, document)
    counted = sum(part.parameters for part in [*outcome.transitions, outcome.cure] if part)
    fit = curelib.fit(source, document, starts=1, max_iterations=20)
    assert counted == len(fit.coefficients) == count


def test_sharing_a_term_that_is_absent_is_a_problem():
    top = {"formula": "x", "shared_coefficients": [DEATHS | {"terms": ["y"]}]}
    (problem,) = check(table(COLUMNS, *ROWS), model(top=top)).problems
    assert problem.field == "shared_coefficients.0.terms"
