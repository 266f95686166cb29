from curelib.analysis.dry_run import check
from curelib.data.draft import draft_model
from tests import shared
from tests.data.builders import load, model


def test_ebmt_gives_the_rows_of_mstate():
    cohort = load(shared.data("ebmt4"), shared.model("ebmt4"))
    report, fits = cohort.report, shared.reference("ebmt4_cox")["fits"].values()
    assert [(part.events, part.at_risk) for part in report.transitions] == [
        (fit["events"], fit["n"]) for fit in fits
    ]
    rows = sum(part.at_risk for part in report.transitions) + report.zero_length_stays
    assert (
        rows
        == shared.reference("ebmt4_nonparametric")["counts"]["rows_one_per_possible_transition"]
    )
    assert cohort.warnings == ()


def test_the_draft_of_ebmt_has_its_thirteen_transitions():
    drafted = check(shared.data("ebmt4"), draft_model(shared.data("ebmt4"))).transitions
    fits = shared.reference("ebmt4_cox")["fits"].values()
    assert sorted(part.events for part in drafted) == sorted(fit["events"] for fit in fits)


def test_no_death_in_prothr_is_lost_to_a_stay_of_length_zero():
    for rule in ("shift", "skip"):
        document = model({"format": "long"}, "N>L N>D L>N L>D", same_time=rule)
        deaths = load(shared.data("prothr"), document).report.events[-1]
        assert deaths.used == deaths.read == 292
