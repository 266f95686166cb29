import numpy as np
import pandas as pd
import pyreadstat
import pytest

from curelib.analysis.dry_run import check
from curelib.data.draft import draft_model, propose_model
from curelib.spec.reading import ReadSettings
from tests.cohorts import competing_risks, illness_death
from tests.data.builders import table


def transitions_of(draft):
    return [f"{own['from']}>{own['to']}" for own in draft["transitions"]]


@pytest.mark.parametrize("cohort", [illness_death, competing_risks])
def test_a_draft_finds_the_transitions_of_a_simulated_registry(cohort):
    frame, truth = cohort()
    drafted, true = check(frame, draft_model(frame)), check(frame, truth)
    assert drafted.valid
    assert [part.events for part in drafted.transitions] == [
        part.events for part in true.transitions
    ]


@pytest.mark.parametrize(
    ("kind", "rows", "transitions"),
    [
        ("stays", ["id,from,to,entry,exit", "1,W,I,0,2", "1,I,D,2,3", "2,W,cens,0,4"], "W>I I>D"),
        ("long", ["id,from,to,Tstart,Tstop,status", "1,1,2,0,2,1", "1,1,3,0,2,0"], "1>2 1>3"),
        ("panel", ["id,years,state", "1,0,1", "1,1,2", "1,2,1", "2,0,1", "2,1,3"], "1>2 1>3 2>1"),
    ],
)
def test_a_draft_recognises_the_format(kind, rows, transitions):
    draft = draft_model(table(*rows))
    assert (draft["data"]["format"], transitions_of(draft)) == (kind, transitions.split())
    assert check(table(*rows), draft).valid


def test_a_draft_of_a_dated_file_has_origin_cure_and_the_settings_given():
    source = table(
        "Patient ID,Born,Diagnosis,Relapse date,Date of death,Last contact,Age (years)",
        "1,01/01/1950,01/02/2010,01/02/2011,01/02/2012,01/02/2012,60",
        "2,01/01/1960,01/03/2010,,,01/02/2015,50",
        "3,01/01/1945,01/04/2010,,01/02/2013,01/02/2013,65",
    )
    draft = draft_model(source, ReadSettings(date_order="dmy"))
    assert transitions_of(draft) == ["Start>Relapse", "Start>Death", "Relapse>Death"]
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
    assert (transitions_of(draft), draft["formula"]) == (["Start>Tx", "Tx>Death"], "age")
    panel = table(
        "id,years,state,statemax,age", "1,0,1,1,60", "1,1,2,2,60", "2,0,1,1,50", "2,1,1,1,50"
    )
    assert draft_model(panel)["formula"] == "age"


def test_an_unrecognised_table_gets_no_invented_column_and_no_formula():
    proposal = propose_model(table("colour,weight", "red,3.5", "blue,4.1"))
    assert not proposal.found_events
    assert (proposal.model["data"]["events"], proposal.model.get("formula")) == ({}, None)
    assert "No time and status columns were found" in proposal.notes[0]


def simulated(size=120):
    """An illness-death cohort in whole days, with an age and an arm that affect nothing."""
    random = np.random.default_rng(4)
    relapse, death = random.exponential([[900], [1100]], (2, size)).round() + 1
    end = random.integers(1200, 2500, size)
    frame = pd.DataFrame({"n": np.arange(size) + 101, "time": np.minimum(death, end)})
    return frame.assign(
        dead=(death <= end).astype(int),
        rel=(relapse < frame.time).astype(int),
        rel_time=np.minimum(relapse, frame.time),
        age=random.integers(30, 80, size),
        arm=random.choice(["Active", "Placebo"], size),
        dx=pd.Timestamp("2010-01-01") + pd.to_timedelta(random.integers(0, 900, size), "D"),
    )


T = simulated()
DEAD, BOTH = [T.dead.sum()], sorted([T.dead.sum(), T.rel.sum()])
CAUSES = sorted([(T.dead & T.rel).sum(), (T.dead > T.rel).sum()])


def day(times, pattern="%Y-%m-%d"):
    return (T.dx + pd.to_timedelta(times, "D")).dt.strftime(pattern)


def words(flag, no, yes):
    return np.where(flag, yes, no)


def adtte():
    def endpoint(code, time, event):
        columns = {"PARAMCD": code, "AVAL": time, "CNSR": 1 - event, "AVALU": "DAYS"}
        return pd.DataFrame({"USUBJID": "S-" + T.n.astype(str), **columns, "AGE": T.age})

    return pd.concat([endpoint("OS", T.time, T.dead), endpoint("PFS", T.rel_time, T.rel | T.dead)])


# For each layout: its columns, the events in it, the formula and the unit.
LAYOUTS = {
    "coded 1 and 2": ({"time": T.time, "status": T.dead + 1, "age": T.age}, DEAD, "age", "days"),
    "no names": ({"V1": T.n, "V2": T.age, "V3": T.time, "V4": T.dead}, DEAD, "V2", "days"),
    "1 is censored": ({"months": T.time / 30, "censor": 1 - T.dead}, DEAD, None, "months"),
    "1 is not censored": ({"years": T.time / 365, "cens": T.dead}, DEAD, None, "years"),
    "A and D": ({"days": T.time, "status": words(T.dead, "A", "D")}, DEAD, None, "days"),
    "9 is a cause": ({"days": T.time, "status": T.dead * (9 - 2 * T.rel)}, CAUSES, None, "days"),
    "SEER": (
        {
            "Patient ID": T.n,
            "Year of diagnosis": T.dx.dt.year,
            "Survival months": (T.time // 30 + 1).map("{:04.0f}".format),
            "Survival months flag": words(T.age > 70, "Complete dates", "Incomplete dates"),
            "SEER cause-specific death classification": words(
                T.dead & T.rel, "Alive or dead of other cause", "Dead (attributable to this dx)"
            ),
            "COD to site recode": words(T.dead, "Alive", "Breast"),
            "Vital status recode (study cutoff used)": words(T.dead, "Alive", "Dead"),
        },
        DEAD,
        "`Year of diagnosis`",
        "months",
    ),
    "NAACCR": (
        {
            "patientIdNumber": T.n,
            "dateOfBirth": day(-365 * T.age, "%Y%m%d"),
            "dateOfDiagnosis": day(0 * T.time, "%Y%m%d"),
            "dateOfLastContact": day(T.time, "%Y%m%d"),
            "vitalStatus": 1 - T.dead,
            "ageAtDiagnosis": T.age,
        },
        DEAD,
        "ageAtDiagnosis",
        "days",
    ),
    "CIBMTR": (
        {"crid": T.n, "intxsurv": T.time / 30, "dead": T.dead, "intxrel": T.rel_time / 30}
        | {"rel": T.rel, "dfs": T.rel | T.dead, "trm": T.dead & (1 - T.rel), "age": T.age},
        BOTH,
        "age",
        "months",
    ),
    "TCGA": (
        {
            "bcr_patient_barcode": "TCGA-" + T.n.astype(str),
            "vital_status": words(T.dead, "Alive", "Dead"),
            "days_to_birth": -365 * T.age,
            "days_to_death": words(T.dead, "[Not Applicable]", T.time.astype(str)),
            "days_to_last_followup": words(T.dead, T.time.astype(str), "[Not Available]"),
            "age_at_initial_pathologic_diagnosis": T.age,
        },
        DEAD,
        "age_at_initial_pathologic_diagnosis",
        "days",
    ),
    "cBioPortal": (
        {
            "PATIENT_ID": T.n,
            "OS_STATUS": words(T.dead, "0:LIVING", "1:DECEASED"),
            "OS_MONTHS": T.time / 30,
            "DFS_STATUS": words(T.rel, "0:DiseaseFree", "1:Recurred/Progressed"),
            "DFS_MONTHS": T.rel_time / 30,
            "AGE": T.age,
        },
        BOTH,
        "AGE",
        "months",
    ),
    "ADTTE": (adtte(), BOTH, "AGE", "days"),
    "REDCap": (
        {
            "record_id": T.n,
            "dx_date": day(0 * T.time),
            "age": T.age,
            "relapse_yn": T.rel,
            "relapse_date": day(T.rel_time).where(T.rel == 1),
            "death_yn": T.dead,
            "death_date": day(T.time).where(T.dead == 1),
            "last_fu_date": day(T.time),
            "baseline_complete": T.n % 3,
        },
        BOTH,
        "age",
        "days",
    ),
    "two dates": ({"dx": day(0 * T.time), "exit": day(T.time), "dead": T.dead}, DEAD, None, "days"),
    "start and stop": (
        {"start": T.time // 3, "stop": T.time, "event": T.dead, "age": T.age},
        DEAD,
        "age",
        "days",
    ),
    "paired by values": (
        {"time": T.time, "dead": T.dead, "age": T.age, "q7": T.rel_time, "q9": T.rel},
        BOTH,
        "age",
        "days",
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_draft_counts_the_events_of_each_layout_and_keeps_outcomes_out(layout):
    columns, events, formula, unit = LAYOUTS[layout]
    source = pd.DataFrame(columns).to_csv(index=False).encode()
    draft = draft_model(source)
    outcome = check(source, draft)
    assert outcome.problems == []
    assert sorted(count.used for count in outcome.data_report.events) == events
    assert (draft.get("formula"), draft["data"].get("unit")) == (formula, unit)
    assert not [warning for warning in outcome.warnings if warning.severity == "serious"]


def test_a_draft_says_what_it_read_as_missing_and_what_it_left_out():
    frame = T[["time", "dead", "age", "arm"]].astype(str).assign(id=T.n, bmi=T.age.where(T.n > 150))
    frame.loc[0, "age"], frame.loc[1, "dead"] = "unknown", "9"
    proposal = propose_model(frame)
    data, notes = proposal.model["data"], " ".join(proposal.notes)
    assert proposal.model["formula"] == "age + arm"
    assert (data["missing_values"], data["missing_outcomes"]) == (
        {"age": ["unknown"], "dead": ["9"]},
        "drop",
    )
    assert "too many subjects: 'bmi'" in notes
    assert "An unknown status or time leaves out 1 subject" in notes
    assert check(frame, proposal.model).data_report.subjects.used == len(T) - 2


@pytest.mark.parametrize(
    "levels",
    [
        ["<=20", "20-50", ">50"],
        ["Stage I", "Stage IIA", "Stage IIB", "Stage III", "Stage IV"],
        ["T2", "T10"],
        ["Low", "Intermediate", "High"],
        ["Placebo", "Active"],
    ],
)
def test_a_draft_lists_levels_in_their_natural_order(levels):
    frame = T[["time", "dead"]].assign(x=np.resize(levels[::-1], len(T)))
    assert draft_model(frame)["data"]["levels"] == {"x": levels}


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_a_draft_takes_labels_order_and_unit_from_the_file(write, tmp_path):
    frame = pd.DataFrame({"v1": T.time / 7, "v2": T.dead, "v3": T.n % 2 + 1})
    labels = {"v1": "Follow-up time (weeks)", "v2": "Died", "v3": "Surgery"}
    coded = {"v3": {1: "Open", 2: "Keyhole"}}
    write(frame, tmp_path / "file", column_labels=labels, variable_value_labels=coded)
    draft = draft_model(tmp_path / "file")
    assert (draft["labels"], draft["data"]["unit"]) == (labels, "weeks")
    assert draft["data"]["levels"] == {"v3": ["Open", "Keyhole"]}
