"""Drafts of simulated exports that have the quirks of real ones."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis.dry_run import check
from curelib.data.draft import draft_model, propose_model
from tests.data.builders import codes
from tests.data.test_draft import BOTH, CAUSES, DEAD, T, adtte, day, words

MONTHS = T.time // 30 + 1
ALIVE = T.index[T.dead == 0]


def with_odd(values, odd, rows=ALIVE[:2]):
    return pd.Series(values, dtype=object).mask(T.index.isin(rows), odd)


def stacked(*parts):
    """Several rows for each subject, kept together as an export has them."""
    return pd.concat([pd.DataFrame(part).astype(object) for part in parts]).sort_index(
        kind="stable"
    )


GDC = {
    "case_submitter_id": "TCGA-" + T.n.astype(str),
    "age_at_index": T.age,
    "days_to_death": words(T.dead, "'--", T.time.astype(str)),
    "vital_status": with_odd(words(T.dead, "Alive", "Dead"), "Not Reported"),
    "days_to_last_follow_up": words(T.dead, T.time.astype(str), "'--"),
}
BASELINE = {"record_id": T.n, "dx_date": day(0 * T.time), "age": T.age}
OUTCOME = {"record_id": T.n, "relapse_date": day(T.rel_time).where(T.rel == 1)}
OUTCOME |= {"vital_status": T.dead, "last_contact_date": day(T.time)}

# For each export: its columns, the events in it and the formula.
EXPORTS = {
    "SEER with codes": (
        {"Survival months": with_odd(MONTHS, 9999), "Vital status recode": 1 - T.dead},
        DEAD,
        None,
    ),
    "SEER recoded by its user": (
        {"Survival months": MONTHS, "Vital status recode": T.dead},
        DEAD,
        None,
    ),
    "SEER text file": (
        {"PUBCSNUM": T.n, "AGE_DX": T.age, "SRV_TIME_MON": MONTHS, "STAT_REC": 1 + 3 * T.dead},
        DEAD,
        "AGE_DX",
    ),
    "SEER cause-specific": (
        {
            "Survival months": MONTHS,
            "SEER cause-specific death classification": words(
                T.dead & T.rel, "Alive or dead of other cause", "Dead (attributable to this dx)"
            ),
        },
        [(T.dead & T.rel).sum()],
        None,
    ),
    "SEER cause of death": (
        {
            "Survival months": MONTHS,
            "COD to site recode": words(T.dead, "Alive", day(0, "Site %j")),
        },
        DEAD,
        None,
    ),
    "NAACCR item numbers": (
        {"N390": day(0, "%Y%m%d"), "N1750": day(T.time, "%Y%m%d"), "N1760": 1 - T.dead},
        DEAD,
        None,
    ),
    "dates without days": (
        {
            "dateOfDiagnosis": day(0, "%Y%m"),
            "rxDateChemo": day(0 * T.time).where(T.age > 50),
            "dateOfLastContact": with_odd(day(T.time, "%Y%m%d"), "2019"),
            "vitalStatus": 1 - T.dead,
        },
        DEAD,
        None,
    ),
    "NCDB": (
        {
            "PUF_90_DAY_MORT_CD": T.dead * (T.time < 90),
            "DX_LASTCONTACT_DEATH_MONTHS": MONTHS,
            "PUF_VITAL_STATUS": 1 - T.dead,
        },
        DEAD,
        None,
    ),
    "CIBMTR with complications": (
        {"pseudoccn": T.n % 9, "kps": with_odd(T.n % 2, 99, T.index[:9]), "age": T.age}
        | {"intxsurv": T.time / 30, "dead": T.dead, "intxrel": T.rel_time / 30, "rel": T.rel}
        | {"intxagvhd": T.time / 90, "agvhd": T.n % 2},
        BOTH,
        "age",
    ),
    "a row for each treatment": (
        stacked(GDC | {"treatment_type": "Drugs"}, GDC | {"treatment_type": "Radiation"}),
        DEAD,
        "age_at_index",
    ),
    "ADTTE written with decimals": (
        adtte().assign(CNSR=lambda own: own.CNSR * (1.0 + own.AGE % 2), TRTDUR=np.tile(T.n, 2) % 7),
        BOTH,
        "AGE",
    ),
    "REDCap events": (
        stacked(BASELINE | {"redcap_event_name": "a"}, OUTCOME | {"redcap_event_name": "b"}),
        BOTH,
        "age",
    ),
    "REDCap repeating instrument": (
        stacked(BASELINE | OUTCOME, {"record_id": T.n, "redcap_repeat_instrument": "labs"}),
        BOTH,
        "age",
    ),
    "clinical abbreviations": (
        {
            "DOS": day(0),
            "DOR": day(T.rel_time).where(T.rel == 1),
            "LFU": day(T.time),
            "status": words(T.dead, words(T.rel, "NED", "AWD"), words(T.rel, "DOC", "DOD")),
        },
        BOTH,
        None,
    ),
    "German": (
        {
            "Geburtsdatum": day(-365 * T.age),
            "Diagnosedatum": day(0),
            "Rezidivdatum": day(T.rel_time).where(T.rel == 1),
            "Sterbedatum": day(T.time).where(T.dead == 1),
            "Letzter Kontakt": day(T.time),
        },
        BOTH,
        None,
    ),
    "two kinds of death": (
        {
            "surv_mm": MONTHS,
            "status": words(T.dead, "Alive", words(T.rel, "Dead: other", "Dead: cancer")),
        },
        CAUSES,
        None,
    ),
    "a rare cause": (
        {"days": T.time, "status": with_odd(words(T.dead, "Alive", "Dead"), "Transplanted")},
        [2, *DEAD],
        None,
    ),
    "a flag that is Y or empty": (
        {"RANDDT": day(0), "DTHFL": words(T.dead, "", "Y"), "LSTALVDT": day(T.time)}
        | {"DTHDT": day(T.time).where(T.dead == 1)},
        DEAD,
        None,
    ),
    "two-digit years": (
        {"dx": day(0, "%d/%m/%y"), "exit": day(T.time, "%d/%m/%y"), "dead": T.dead},
        DEAD,
        None,
    ),
    "t and e before the endpoint": (
        {"t.os": T.time, "e.os": T.dead, "t.rfs": T.rel_time, "e.rfs": T.rel},
        BOTH,
        None,
    ),
    "1 is survival": ({"survival_months": MONTHS, "overall_survival": 1 - T.dead}, DEAD, None),
    "relapse and death in one column": (
        {"days": T.rel_time, "first": words(T.rel, words(T.dead, "Alive", "Dead"), "Relapse")},
        sorted([T.rel.sum(), (T.dead > T.rel).sum()]),
        None,
    ),
    "codes in the name": ({"days": T.time, "s (1=dead, 2=alive)": 2 - T.dead}, DEAD, None),
    "1 is dead and 2 alive": ({"days": T.time, "status": 2 - T.dead}, DEAD, None),
    "Stata's stset": ({"_d": T.dead, "_t": T.time, "_t0": 0, "age": T.age}, DEAD, "age"),
    "follow-up beside its dates": (
        {"admitdate": day(0), "fdate": day(T.time), "fstat": T.dead, "n7": T.time, "age": T.age},
        DEAD,
        "age",
    ),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_a_draft_counts_each_event_once_and_keeps_outcomes_out(export):
    columns, events, formula = EXPORTS[export]
    source = pd.DataFrame(columns).to_csv(index=False).encode()
    draft = draft_model(source)
    outcome = check(source, draft)
    assert outcome.problems == []
    assert sorted(count.used for count in outcome.data_report.events) == events
    assert draft.get("formula") == formula
    assert not [warning for warning in outcome.warnings if warning.severity == "serious"]


def test_a_longitudinal_export_fits_as_its_flat_table_does():
    long, flat = EXPORTS["REDCap events"][0], pd.DataFrame(BASELINE | OUTCOME)
    fits = [curelib.fit(own, draft_model(own) | {"cure": None}) for own in (long, flat)]
    np.testing.assert_allclose(*(fit.coefficients.estimate for fit in fits))


def test_rows_with_different_outcomes_are_all_kept():
    eyes = [{"id": T.n, "eye": "left", "time": T.time, "status": T.dead}]
    eyes.append({"id": T.n, "eye": "right", "time": T.rel_time, "status": T.rel})
    proposal = propose_model(frame := stacked(*eyes))
    assert check(frame, proposal.model).data_report.events[0].used == sum(BOTH)
    assert "each row counts as a subject" in " ".join(proposal.notes)


def test_numbers_that_are_codes_become_a_factor():
    frame = T[["time", "dead"]].assign(histology=np.resize([8480, 8140, 8210], len(T)))
    assert draft_model(frame)["data"]["levels"] == {"histology": ["8140", "8210", "8480"]}


@pytest.mark.parametrize(
    "name", ["Vital status recode (study cutoff used)", "PUF_VITAL_STATUS", "s (dead=0, alive=1)"]
)
def test_a_registry_status_read_the_usual_way_is_warned_of(name):
    frame = pd.DataFrame({"time": T.time, name: 1 - T.dead})
    model = draft_model(frame)
    assert codes(check(frame, model)) == []
    for event in model["data"]["events"].values():
        del event["status_codes"]
    assert codes(check(frame, model)) == ["status_may_be_inverted"]
