import math
import re

import pytest

from curelib.report.labels import PLAIN
from curelib.report.predictions import prediction_text
from curelib.report.sections import SHOWN_OTHERWISE
from curelib.report.summary import summary
from curelib.report.tables import display_table
from curelib.report.text import table_text
from curelib.result.document import Table
from tests.report.fits import FITS, MARKUP_STATE, document, result


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def flowed(text):
    return " ".join(text.split())


def test_the_verdict_comes_first_then_the_cure_fraction_then_the_ratios():
    fit = document("bootstrap")
    text, fraction = summary(fit), fit.cure.fraction
    assert text.startswith("Verdict: report with caution (1 caution).\n  - Caution (bootstrap_")
    headline = (
        f"Cure fraction: {fraction.estimate:.1%} "
        f"(95% bootstrap interval {fraction.lower:.1%} to {fraction.upper:.1%})"
    )
    places = [text.index(f"\n{it}\n") for it in (headline, "Odds ratios of cure", "Hazard ratios")]
    assert places == sorted(places)
    assert "8 bootstrap replicates" in flowed(text)


def test_each_ratio_is_its_coefficient_exponentiated_under_its_own_transition():
    fit = document("cure")
    shown = lines(summary(fit))
    for counted in fit.transitions:
        first = shown.index(f"{counted.name} ({counted.events} events)") + 1
        own = [c for c in fit.coefficients if c.part == counted.name and c.kind != "baseline"]
        for line, each in zip(shown[first : first + 2], own, strict=True):
            ratio, lower, upper = map(math.exp, (each.estimate, each.lower, each.upper))
            assert line.startswith(f"{each.term} {ratio:.2f} {lower:.2f} to {upper:.2f} ")


@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_fit_shows_all_its_terms_tables_and_warnings(name):
    fit = document(name)
    text = flowed(summary(fit))
    assert f"{fit.data_report.subjects.used} " in text
    assert ("Cure fraction" in text) == (fit.cure is not None)
    for each in fit.coefficients:
        assert each.term.replace("\x1b", "\\x1b") in text
    for table in fit.tables:
        assert table.title in text or table.name in SHOWN_OTHERWISE
    assert not re.search("se_aalen|`to`|`from`|`since`", text)
    for warning in fit.warnings:
        assert warning.code in text
        assert flowed(warning.message)[:40] in text
    assert not {"None", "nan"} & set(text.split())


def test_each_kind_of_ratio_has_its_own_name():
    mixed = lines(summary(document("no_cure")))
    assert mixed[mixed.index("Time ratios") + 2].startswith("Remission->Death")
    assert "Subdistribution hazard ratios" in summary(document("fine_gray"))
    assert "Missing info." in summary(document("monte_carlo"))
    largest = result("monte_carlo").tables["monte_carlo_error"]["relative_error"].max()
    assert f"error is at most {largest:.0%} of" in flowed(summary(document("monte_carlo")))
    assert "Missing info." not in summary(document("cure"))


def test_a_flagged_coefficient_shows_words_and_no_number():
    shown = lines(summary(document("flagged")))
    assert "x1 infinite (to 0) - -" in shown
    assert "x1 no events - -" in shown


def test_left_out_subjects_and_a_failure_to_converge_are_stated():
    assert "293 of 300 subjects; left out: 7 for a missing covariate." in summary(
        document("no_cure")
    )
    assert "NOT CONVERGED" in flowed(
        summary(document("cure").model_copy(update={"converged": False}))
    )


def test_names_are_printed_as_they_are_but_for_terminal_escapes():
    text = summary(document("odd_names"))
    assert MARKUP_STATE in text
    assert "\x1b" not in text


def test_long_curves_keep_a_few_times_of_every_curve_and_say_so():
    rows = [[state, float(time), time / 200, None] for state in "AB" for time in range(101)]
    table = Table(name="t", title="T", columns=["state", "time", "estimate", "se"], rows=rows)
    assert lines(table_text(display_table(table, most_rows=6))) == [
        "T",
        "State Time Estimate",
        *("A 20 0.100", "60 0.300", "100 0.500", "B 20 0.100", "60 0.300", "100 0.500"),
        "Shown: 6 of 202 rows; export the table for the rest.",
    ]


def test_a_table_without_rows_shows_its_note():
    table = Table(name="t", title="Test", columns=["p"], rows=[], note="Not done.")
    assert lines(table_text(display_table(table))) == ["Test", "Not done."]


def test_columns_line_up_with_double_width_characters():
    table = Table(name="t", title="T", columns=["name", "n"], rows=[["再発", 1], ["abcd", 2]])
    assert table_text(display_table(table)).splitlines()[2:] == ["  再発   1", "  abcd   2"]


def test_a_prediction_shows_each_patient_and_contrast_with_intervals():
    patients = [
        {"covariates": {"x1": 0, "x2": 0}},
        {"covariates": {"x1": 1, "x2": 0}, "landmark": 5},
    ]
    answer = result("cure").predict(
        {
            "times": [20],
            "patients": patients,
            "contrast": {"x2": 1},
            "transition_probabilities": True,
        }
    )
    shown = lines(prediction_text(answer, PLAIN))
    second = answer.patients[1]
    start = shown.index("Patient 2 from time 5")
    assert shown[start + 1].startswith(f"Probability of cure: {second.cure_probability:.1%} (95%")
    value, lower, upper = (
        each.occupancy["Death"][0]
        for each in (second, second.intervals.lower, second.intervals.upper)
    )
    assert f"Death 20 {value:.1%} {lower:.1%} to {upper:.1%}" in shown[start:]
    assert "Patient 2: changed minus unchanged" in shown
    assert "Transition probabilities from time 5" in shown


def test_a_state_that_a_patient_has_entered_is_not_shown_as_a_risk_of_zero():
    history = [{"state": "Remission", "time": 0}, {"state": "Recurrence", "time": 2}]
    answer = result("cure").predict(covariates={"x1": 0, "x2": 0}, history=history, times=[5])
    text = prediction_text(answer, PLAIN)
    assert text.startswith("Verdict: ")
    assert "Probability of cure: 0.0% (the history rules it out)" in text
    assert not [line for line in lines(text) if re.match(r"Re\w+ 5 0(\.0%)?( |$)", line)]
    assert "as entered already or no longer open to this patient: Recurrence." in flowed(text)
