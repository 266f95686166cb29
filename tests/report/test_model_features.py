"""What a report says and draws of weights, strata, flexible effects and life tables."""

import numpy as np
import pytest

import curelib
from curelib.report.labels import Labels
from curelib.report.methods import methods_paragraph
from curelib.report.overview import reference_sentence
from curelib.report.predictions import prediction_text
from curelib.report.sections import ResultTables
from tests import cohorts
from tests.population import registry
from tests.report.test_figures import texts


@pytest.fixture(scope="module")
def flexible():
    frame, model = cohorts.illness_death(400, baseline="cox", formula="pspline(x1, 3) + x2")
    frame = frame.assign(w=1 + frame["id"] % 3, centre=frame["id"] % 40, arm=frame["id"] % 2)
    model["transitions"][0] |= {"strata": "arm", "time_varying": {"x2": [12]}}
    model["cure"]["formula"] = "ns(x2, 2)"
    model["data"] |= {"weights": "w", "cluster": "centre", "unit": "months"}
    return curelib.fit(frame, model | {"labels": {"x2": "Nodes"}}, starts=1)


@pytest.fixture(scope="module")
def relative():
    return registry.fit(registry.cohort(), registry.MIXTURE, starts=1)


def test_the_methods_name_each_part_of_the_design(flexible):
    paragraph = methods_paragraph(flexible.document)
    for words in (
        "weighted by w, for an effective sample size of 343.",  # 800^2 / (400 x 14 / 3)
        "40 clusters, defined by centre",
        "stratified by arm for Remission->Recurrence.",
        "The effect of Nodes could change at 12 months for Remission->Recurrence.",
        "penalised splines",
    ):
        assert words in paragraph
    assert "resamples of clusters" in methods_paragraph(flexible.bootstrap(2).document)


def test_tables_have_periods_in_words_and_no_row_that_cannot_be_read(flexible):
    labels = Labels.of(flexible.document)
    hazards = ResultTables.of(flexible.document, labels).ratios[1]
    assert [row[0] for row in hazards.rows[1:3]] == ["Nodes", "Nodes, after 12 months"]
    assert "pspline" not in str(hazards.rows)
    assert reference_sentence(flexible.document, labels) == ""  # a stratum has no reference


def test_each_curve_is_drawn_with_its_band(flexible):
    curves = flexible.effect_curves().groupby(["part", "variable"], sort=False)
    panels = flexible.plot("effect_curves").axes
    assert panels[0].get_title("left") == "Nodes: Odds of cure"
    for panel, (_, curve) in zip(panels, curves, strict=True):
        values, logs = panel.lines[0].get_data()
        assert (values, np.exp(logs)) == (
            pytest.approx(curve["value"].to_numpy()),
            pytest.approx(curve["ratio"].to_numpy()),
        )
        band = panel.collections[0].get_paths()[0].vertices[:, 1]
        assert np.exp(band.max()) == pytest.approx(curve["upper"].max())


def test_the_fit_is_drawn_over_pohar_permes_curve(relative):
    curves = relative.tables["observed_curves"].query("curve == 'net_survival' and time == 4")
    alone = registry.fit(registry.cohort(), registry.MIXTURE, method="pohar_perme", times=[4])
    assert curves["estimate"].item() == pytest.approx(
        alone.tables["net_survival"]["estimate"].item(), abs=1e-6
    )
    average = relative.predict(cohort=registry.cohort(), times=[4], intervals=False)
    assert curves["fitted"].item() == pytest.approx(average.net_survival[0], abs=0.005)
    assert {"Fitted", "Fitted cure fraction"} <= set(texts(relative.plot("net_survival")))


def test_cure_against_a_life_table_is_described_as_no_excess(relative):
    assert "no excess hazard of entering Dead" in methods_paragraph(relative.document)
    assert "Alive->Dead, excess" in relative.summary()
    assert "No excess for the cured" in texts(relative.plot("states"))
    patient = {"age": 65, "year": 1995, "sex": "female", "x": 0}
    answer = relative.predict(covariates=patient, times=[5])
    text = prediction_text(answer, Labels.of(relative.document))
    assert f"{100 * answer.net_survival[0]:.1f}%" in text.partition("Net survival")[2]
    assert "Until cure is 95% likely" in text
