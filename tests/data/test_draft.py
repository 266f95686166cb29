import pytest

from curelib.analysis.dry_run import check
from curelib.data.draft import draft_model
from curelib.spec.model import ModelSpec
from curelib.spec.reading import ReadSettings
from tests.cohorts import competing_risks, illness_death
from tests.data.builders import table


def moves_of(draft):
    return [f"{move['from']}>{move['to']}" for move in draft["transitions"]]


@pytest.mark.parametrize("cohort", [illness_death, competing_risks])
def test_a_draft_finds_the_transitions_of_a_simulated_registry(cohort):
    frame, truth = cohort()
    drafted, true = check(frame, draft_model(frame)), check(frame, truth)
    assert drafted.valid
    assert [part.events for part in drafted.transitions] == [
        part.events for part in true.transitions
    ]


@pytest.mark.parametrize(
    ("kind", "rows", "moves"),
    [
        ("stays", ["id,from,to,entry,exit", "1,W,I,0,2", "1,I,D,2,3", "2,W,cens,0,4"], "W>I I>D"),
        ("long", ["id,from,to,Tstart,Tstop,status", "1,1,2,0,2,1", "1,1,3,0,2,0"], "1>2 1>3"),
        ("panel", ["id,years,state", "1,0,1", "1,1,2", "1,2,1", "2,0,1", "2,1,3"], "1>2 1>3 2>1"),
    ],
)
def test_a_draft_recognises_the_format(kind, rows, moves):
    draft = draft_model(table(*rows))
    assert (draft["data"]["format"], moves_of(draft)) == (kind, moves.split())
    assert check(table(*rows), draft).valid


def test_a_draft_of_a_dated_file_has_origin_cure_and_the_settings_given():
    source = table(
        "Patient ID,Born,Diagnosis,Relapse date,Date of death,Last contact,Age (years)",
        "1,01/01/1950,01/02/2010,01/02/2011,01/02/2012,01/02/2012,60",
        "2,01/01/1960,01/03/2010,,,01/02/2015,50",
        "3,01/01/1945,01/04/2010,,01/02/2013,01/02/2013,65",
    )
    draft = draft_model(source, ReadSettings(date_order="dmy"))
    assert moves_of(draft) == ["Start>Relapse", "Start>Death", "Relapse>Death"]
    assert (draft["data"]["origin"], draft["data"]["follow_up"]) == ("Diagnosis", "Last contact")
    assert draft["cure"] == {"non_cure_states": ["Relapse"], "formula": "`Age (years)`"}
    assert check(source, draft).valid


def test_a_draft_pairs_a_vital_status_with_the_last_contact():
    draft = draft_model(table("last_seen,dead,age", "40,yes,61", "75,no,50"))
    assert draft["data"]["events"] == {"Dead": {"time": "last_seen", "status": "dead"}}


def test_a_draft_pairs_abbreviated_times_with_relapse_and_death_only():
    draft = draft_model(
        table("pid,race,rtime,recur,dtime,death", "1,0,2,1,5,1", "2,1,7,0,7,0", "3,1,4,0,4,1")
    )
    assert draft["data"]["events"] == {
        "Recur": {"time": "rtime", "status": "recur"},
        "Death": {"time": "dtime", "status": "death"},
    }
    assert (draft["data"]["id"], draft["formula"]) == ("pid", "race")


def test_a_draft_makes_no_covariate_of_what_is_known_only_later():
    wide = table("futime,death,txtime,icu_time,age", "9,1,2,1,60", "7,0,,3,50", "8,1,3,2,55")
    draft = draft_model(wide)
    assert (moves_of(draft), draft["formula"]) == (["Start>Tx", "Tx>Death"], "age")
    panel = table("id,years,state,statemax,age", "1,0,1,1,60", "1,1,2,2,60", "2,0,1,1,50")
    assert draft_model(panel)["formula"] == "age"


def test_an_unrecognised_table_gets_a_valid_template():
    assert len(ModelSpec.parse(draft_model(table("a,b", "x,y"))).transitions) == 3
