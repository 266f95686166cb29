"""A prediction leads with its fit's verdict, and says where it goes beyond the data."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.predict import predict
from curelib.report.labels import Labels
from curelib.report.predictions import prediction_text
from curelib.spec.notices import Notice
from tests import cohorts
from tests.predict.documents import exponential, stored

MODEL = {
    "states": ["A", "D"],
    "transitions": [{"from": "A", "to": "D"}],
    "data": {"format": "stays", "censored": "cens"},
}


def severities(document, **query):
    """Those of the warnings that the fit itself does not have."""
    answer = predict(document, {"intervals": False, **query})
    return {one.code: one.severity for one in answer.warnings if one not in document.warnings}


def fitted(entry, exit, died, baseline="cox"):
    to = np.where(died, "D", "cens")
    frame = pd.DataFrame(
        {"id": range(len(to)), "from": "A", "to": to, "entry": entry, "exit": exit}
    )
    return curelib.fit(frame, MODEL | {"baseline": baseline}).document


def test_every_form_leads_with_the_fits_warnings_but_not_its_notes():
    warnings = [
        {"code": "a", "message": "Housekeeping.", "severity": "note"},
        {"code": "b", "message": "Take care.", "severity": "caution"},
        {"code": "c", "message": "Do <not> report.", "severity": "serious"},
    ]
    document = stored({"A->B": exponential(0.1)}, warnings=warnings)
    answer = predict(document, {"times": [1], "intervals": False})
    assert [one.code for one in answer.warnings] == ["c", "b"]
    assert next(iter(answer.to_dict())) == "warnings"
    text = prediction_text(answer, Labels())
    for form in (text, answer._repr_html_().replace("&lt;not&gt;", "<not>")):
        order = ["not report as it stands", "Do <not> report", "Take care", "90.5%"]
        assert sorted(order, key=form.index) == order
    assert "<not>" not in answer._repr_html_()


@pytest.mark.parametrize(
    ("query", "severity"),
    [
        ({"covariates": {"x": 2}}, None),
        ({"covariates": {"x": 2.1}}, "caution"),
        ({"covariates": {"x": 540}}, "serious"),
        ({"covariates": {"x": 0}, "contrast": {"x": -540}}, "serious"),
        ({"patients": [{"covariates": {"x": x}} for x in (0, 540)]}, "serious"),
        ({"cohort": [{"x": 0}] * 200 + [{"x": 540}]}, "caution"),
        ({"cohort": [{"x": 0}, {"x": 540}]}, "serious"),
    ],
)
def test_a_covariate_outside_the_data_is_named_without_its_value(query, severity):
    document = stored({"A->B": exponential(0.1, x=0.01)}, ranges={"x": (-2, 2)})
    assert severities(document, times=[1], **query).get("outside_data") == severity
    assert "540" not in str(predict(document, {"times": [1], **query}).warnings)


def test_a_result_without_ranges_knows_only_its_spline_knots():
    document = curelib.fit(*cohorts.competing_risks(100, formula="ns(x, 2)")).document
    old, query = document.model_copy(update={"ranges": {}}), {"times": [1], "covariates": {"x": 9}}
    assert severities(old, **query)["outside_data"] == "serious"
    assert severities(stored({"A->B": exponential(0.1, x=0.01)}), **query) == {}


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_times_before_anyone_entered(baseline):
    document = fitted(40.0, 41.0 + np.arange(30), np.arange(30) % 2 == 0, baseline)
    assert severities(document, times=[60]) == {"before_first_entry": "serious"}
    assert severities(document, times=[60], landmark=40) == {}


def test_a_risk_set_that_empties_with_or_without_stored_spans():
    document = fitted([0] + [2] * 30, [1, *range(3, 33)], np.arange(31) % 2 == 0)
    for each in (document, document.model_copy(update={"transitions": []})):
        assert severities(each, times=[10]) == {"empty_risk_set": "serious"}
        assert severities(each, times=[10], landmark=2) == {}


def test_a_risk_set_that_empties_by_censoring():
    document = fitted([0] + [5] * 30, [1, *range(6, 36)], np.arange(31) % 2 == 1)
    assert severities(document, times=[10]) == {"empty_risk_set": "serious"}


def test_an_ordinary_fit_warns_only_once_the_zero_tail_forces_cure():
    frame, model = cohorts.illness_death(300, baseline="cox")
    model["transitions"][2]["clock"] = "forward"
    document = curelib.fit(frame, model, starts=1, variance="none").document
    query, tail = {"covariates": {"x1": 0, "x2": 0}}, document.cure.zero_tail
    assert severities(document, times=[5, 20, 50], **query) == {}
    late = severities(document, times=[tail + 2], landmark=tail + 1, **query)
    assert late == {"cure_by_zero_tail": "caution"}


def test_a_zero_tail_that_late_events_contradict_is_serious_once_it_forces_cure():
    frame, model = cohorts.illness_death(300, baseline="cox")
    model["cure"]["zero_tail"] = 10
    fit = curelib.fit(frame, model, starts=1, variance="none").document
    query, code = {"covariates": {"x1": 0, "x2": 0}}, "past_contradicted_zero_tail"
    for document in (fit, fit.model_copy(update={"warnings": []})):  # as an older result has it
        assert code not in severities(document, times=[9], **query)
        assert severities(document, times=[20], **query)[code] == "caution"
        assert severities(document, times=[20], landmark=11, **query)[code] == "serious"


def test_delta_method_intervals_are_too_narrow_where_the_likelihood_is_not_quadratic():
    fit = curelib.fit(*cohorts.competing_risks(100, formula=None))
    warnings = [Notice(code="not_quadratic", message="Far from quadratic.")]
    wald, resampled = (
        one.document.model_copy(update={"warnings": warnings}) for one in (fit, fit.bootstrap(3))
    )
    assert severities(wald, times=[1], intervals=True) == {"intervals_too_narrow": "serious"}
    assert severities(wald, times=[1], intervals=False) == {}
    assert severities(resampled, times=[1], intervals=True) == {}
