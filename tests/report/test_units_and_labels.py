from functools import cache

import pytest

import curelib
from curelib.data.time_scale import TimeScale
from curelib.report.figures import figure
from curelib.report.labels import Labels
from curelib.report.methods import methods_paragraph
from curelib.report.predictions import prediction_text
from curelib.report.sections import ResultTables
from curelib.spec.data import DataSpec
from tests import cohorts
from tests.report.fits import document, result
from tests.report.test_figures import texts


@pytest.mark.parametrize(
    ("unit", "follow_up", "heading", "times"),
    [
        ("days", 6299, "Time (years)", [365.25, 1095.75, 1826.25, 3652.5, 5478.75]),
        ("days", 400, "Time (days)", [100, 200, 300, 400]),
        ("weeks", 200, "Time (years)", [365.25 / 7, 1095.75 / 7]),
        ("months", 70, "Time (months)", [12, 36, 60]),
        ("months", 25, "Time (months)", [6, 12, 18, 24]),
        ("years", 2.2, "Time (years)", [0.5, 1, 1.5, 2]),
        (None, 77, "Time", [20, 40, 60]),
    ],
)
def test_round_times_in_each_unit(unit, follow_up, heading, times):
    scale = TimeScale.of(DataSpec(format="stays", unit=unit), follow_up)
    assert scale.heading() == heading
    assert scale.report_times(follow_up).tolist() == pytest.approx(times)


@cache
def labelled(**options):
    frame, model = cohorts.transplant(300, formula="donor + log(x) * prophylaxis", cure=None)
    frame["x"] = 1 + frame.index % 17
    model["data"]["unit"] = "days"
    model["labels"] = {"Tx": "Transplant", "donor": "Donor", "x": "Dose", "Rel": "Relapse"}
    return curelib.fit(frame, model, **options)


def test_terms_and_transitions_read_as_words():
    labels = Labels.of(labelled().document)
    assert labels.term("donor[mismatched]") == "Donor: mismatched vs matched"
    assert labels.term("log(x):prophylaxis[yes]") == "log(Dose) \u00d7 prophylaxis: yes"
    assert labels.term("log(x)|cured") == "log(Dose), among the cured"
    assert labels.term("log_shape") == "log_shape"
    assert labels.part("Tx->Rel & Rel->Death") == "Transplant->Relapse & Relapse->Death"
    assert {"Transplant", "Relapse"} <= set(texts(figure(labelled().document, "states")))
    assert "Transplant->Relapse" in labelled().summary()


def test_every_group_is_shown_at_the_same_round_times_with_its_exact_value():
    fit = labelled(method="aalen_johansen", group="donor").document
    tables = ResultTables.of(fit, Labels.of(fit)).curves
    [shown] = (table for table in tables if table.title == "State occupancy")
    assert shown.columns[:4] == ["Group", "State", "Time (years)", "Estimate"]
    times = list(dict.fromkeys(row[2] for row in shown.rows))
    assert times[:3] == ["1", "3", "5"]
    assert [row[2] for row in shown.rows] == times * 12
    exact = labelled(method="aalen_johansen", group="donor", times=(365.25,)).tables["occupancy"]
    assert [row[3] for row in shown.rows[:: len(times)]] == [f"{p:.1%}" for p in exact["estimate"]]


def test_sentences_and_predictions_name_the_unit():
    fit = document("transplant")
    assert f"beyond {fit.cure.zero_tail / 365.25:.3g} years" in methods_paragraph(fit)
    covariates = {name: levels[0] for each in fit.designs for name, levels in each.levels.items()}
    answer = result("transplant").predict(covariates=covariates, times=[5, 9e4], intervals=False)
    text = " ".join(prediction_text(answer, Labels.of(fit)).split())
    assert "State Time (days) Time (years) Estimate Tx 5 0.0137" in text
    assert f"followed past {fit.follow_up:,.0f} days ({fit.follow_up / 365.25:.3g} years)" in text


def test_a_divided_column_reads_per_so_many_and_prevalence_has_round_times():
    frame, model = cohorts.illness_death(150, cure=None, formula="I(x1 / 10) + I(2 / exp(x2))")
    model |= {"labels": {"x1": "Age"}, "data": model["data"] | {"unit": "months"}}
    fit = curelib.fit(frame, model, checks=["prevalence"]).document
    tables = ResultTables.of(fit, Labels.of(fit))
    assert [row[0] for row in tables.ratios[0].rows[1:3]] == ["Age, per 10", "I(2 / exp(x2))"]
    [prevalence] = [table for table in tables.curves if "prevalence" in table.title]
    assert [row[1] for row in prevalence.rows[:3]] == ["12", "36", "60"]
