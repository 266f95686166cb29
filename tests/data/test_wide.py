import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.data.builders import (
    HEADER,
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

FOUR = table(HEADER, "3,2,1,9,0", "1,4,1,6,1", "2,5,0,5,1", "4,7,0,7,0")
FOUR_STAYS = [
    (1, "Well", "Ill", 0, 4),
    (1, "Ill", "Dead", 4, 6),
    (2, "Well", "Dead", 0, 5),
    (3, "Well", "Ill", 0, 2),
    (3, "Ill", None, 2, 9),
    (4, "Well", None, 0, 7),
]
SHORT_FOLLOW_UP = table(HEADER, "1,3,0,8,1", "2,4,1,6,1", "3,9,0,9,0")
CURE = {"cure": {"non_cure_states": ["Ill"]}}


def test_paths_follow_the_earliest_event():
    cohort = load(FOUR)
    assert stays_of(cohort) == FOUR_STAYS
    assert cohort.stays.arrival.tolist() == [0, 4, 0, 0, 2, 0]
    assert [(t.events, t.at_risk) for t in cohort.report.transitions] == [(2, 4), (1, 4), (1, 2)]
    assert cohort.warnings == ()


def test_a_data_frame_gives_the_same_and_is_left_unchanged():
    frame = pd.read_csv(io.BytesIO(FOUR)).astype({"time": float, "dead": bool, "ill": "Int64"})
    before = frame.copy()
    assert stays(frame) == stays(frame.set_index("id")) == FOUR_STAYS
    pd.testing.assert_frame_equal(frame, before)


def test_the_hash_of_a_data_frame_follows_its_content():
    frame = pd.read_csv(io.BytesIO(FOUR)).assign(site=list("abab"))
    hashes = [
        load(variant).report.sha256
        for variant in (frame, frame.copy(), frame.assign(site=list("abac")), frame.assign(time=9))
    ]
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3


def test_without_a_status_an_empty_time_is_not_seen():
    times = {"Ill": {"time": "ill"}, "Dead": {"time": "dead"}}
    source = table("id,ill,dead,last", "1,4,6,", "2,,5,5", "3,2,,9", "4,,,7")
    assert stays(source, model(events=times, follow_up="last")) == FOUR_STAYS
    assert [problem.row for problem in problems(source, model(events=times))] == [4, 5]


def test_follow_up_of_another_state_does_not_extend_the_subjects():
    assert stays(table(HEADER, "1,12,0,7,0")) == [(1, "Well", None, 0, 7)]


@pytest.mark.parametrize(("yes", "no"), [("yes", "No"), ("TRUE", "false"), ("1.0", "0.0")])
def test_usual_spellings_of_a_status(yes, no):
    source = table(HEADER, f"1,4,{yes},6,{no}")
    assert stays(source) == [(1, "Well", "Ill", 0, 4), (1, "Ill", None, 4, 6)]


def test_declared_status_codes_replace_the_usual_ones():
    document = model(status_codes={"event": [2, "died"], "censored": [1, ""]})
    source = table(HEADER, "1,5,1,5,Died", "2,4,2,6,")
    assert [stay[2] for stay in stays(source, document)] == ["Dead", "Ill", None]


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("2,-1,1,6,1", "ill_time", "'-1' is negative"),
        ("2,4,2,6,1", "ill", "status '2'"),
        ("2,4,,6,1", "ill", "status is missing"),
        ("1,4,1,6,1", "id", "duplicate of row 2"),
        (",4,1,6,1", "id", "id is missing"),
        ("2,soon,1,6,1", "ill_time", "'soon' is not a number"),
        ("2,4,1,inf,0", "time", "'inf' is not a number"),
        ("2,,1,6,1", "ill_time", "`competing` format"),
        ("2,7,1,6,1", "ill_time", "impossible transition: Ill at time 7"),
        ("2,7,1,6,0", "ill_time", "after the end of follow-up"),
    ],
)
def test_a_bad_cell_is_named_by_row_and_column(row, column, words):
    (problem,) = problems(table(HEADER, "1,4,1,6,1", row))
    assert (problem.row, problem.column) == (3, column)
    assert words in problem.message


def test_a_missing_column_is_named_with_the_nearest_one():
    (problem,) = problems(table("id,ill_tme,ill,time,dead", "1,4,1,6,1"))
    assert problem.field == "data.events.Ill.time"
    assert "Did you mean 'ill_tme'?" in problem.message


def test_many_problems_of_a_kind_are_counted():
    found = problems(table(HEADER, *(f"{n},4,7,6,1" for n in range(100))))
    assert len(found) == 26
    assert "75 more rows" in found[-1].message


@pytest.mark.parametrize(
    ("transitions", "row", "move"),
    [
        ("Well>Ill Ill>Dead", "1,6,0,6,1", "Well->Dead"),
        ("Well>Ill Well>Dead Ill>Well", "1,4,1,6,1", "Ill->Dead"),
    ],
)
def test_a_death_that_the_graph_cannot_reach_is_refused(transitions, row, move):
    document = model(transitions=transitions)
    if "Ill>Well" in transitions:
        document["data"]["events"] = {**document["data"]["events"], "Well": {"time": "well"}}
    assert f"the model has no {move}" in refusal(table(f"{HEADER},well", f"{row},"), document)


def test_an_event_after_a_competing_one_is_counted_and_pointed_out():
    document = model(transitions="Well>Ill Well>Dead")
    cohort = load(FOUR, document)
    assert [stay[2] for stay in stays_of(cohort, document)] == ["Ill", "Dead", "Ill", None]
    assert events(cohort, "Dead") == {"read": 2, "used": 1, "off_path": 1}
    assert codes(cohort) == ["events_off_path"]


def test_a_combined_state_stands_for_the_second_event():
    times = {name: {"time": name} for name in ("A", "B", "Both", "Dead")}
    document = model(
        transitions="Tx>A Tx>B A>Both B>Both Both>Dead", events=times, follow_up="last"
    )
    cohort = load(table("id,A,B,Both,Dead,last", "1,2,5,5,,9"), document)
    assert [stay[2] for stay in stays_of(cohort, document)] == ["A", "Both", None]
    assert cohort.warnings == ()


def test_short_follow_up_is_assumed_eventless_by_default():
    cohort = load(SHORT_FOLLOW_UP, model(top=CURE))
    assert stays_of(cohort)[0] == (1, "Well", "Dead", 0, 8)
    assert cohort.followed_until.tolist() == [8, 6, 9]
    assert (codes(cohort), cohort.unseen) == (["unequal_follow_up"], None)


def test_short_follow_up_can_censor():
    cohort = load(SHORT_FOLLOW_UP, model(unequal_follow_up="censor"))
    assert stays_of(cohort)[:2] == [(1, "Well", None, 0, 3), (2, "Well", "Ill", 0, 4)]
    assert events(cohort, "Dead") == {"read": 2, "used": 1, "after_censoring": 1}


def test_short_follow_up_leaves_a_window_to_impute():
    cohort = load(SHORT_FOLLOW_UP, model(top=CURE, unequal_follow_up="impute"))
    unseen = cohort.unseen
    assert np.ravel([unseen.subject, unseen.state, unseen.start, unseen.end]).tolist() == [
        0,
        1,
        3,
        8,
    ]
    assert cohort.followed_until.tolist() == [3, 6, 9]


@st.composite
def registries(draw):
    """Few distinct times, so that ties, time 0 and short follow-up all occur."""
    rows = [(4, 1, 5, 1, 0.5), (6, 0, 6, 0, 1.5)]
    for _ in range(draw(st.integers(1, 12))):
        ill_time, time = sorted([draw(st.integers(0, 3)), draw(st.integers(0, 3))])
        ill, dead = draw(st.integers(0, 1)), draw(st.integers(0, 1))
        rows.append((ill_time, ill, time, dead, draw(st.sampled_from([0.0, 1.0, np.nan]))))
    return pd.DataFrame(rows, columns=[*HEADER.split(",")[1:], "x"])


@given(
    registries(),
    st.sampled_from(["shift", "skip"]),
    st.sampled_from(["assume_none", "censor", "impute"]),
)
def test_everything_is_accounted_for_in_any_row_order(frame, same_time, unequal):
    document = model(id=None, same_time=same_time, unequal_follow_up=unequal, top={"formula": "x"})
    cohort, reversed_cohort = load(frame, document), load(frame[::-1], document)
    for counts in (cohort.report.subjects, *cohort.report.events):
        parts = {key: value for key, value in counts.to_dict().items() if key != "state"}
        assert parts.pop("read") == sum(parts.values())
    assert [count.read for count in cohort.report.events] == [frame.ill.sum(), frame.dead.sum()]
    assert (cohort.stays.entry < cohort.stays.exit).all()
    assert [s[1:] for s in stays_of(cohort)] == [s[1:] for s in stays_of(reversed_cohort)]
    assert cohort.covariates.equals(reversed_cohort.covariates)
