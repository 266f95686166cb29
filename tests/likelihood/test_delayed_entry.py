"""Cure defined at the origin, when subjects come under observation later."""

import numpy as np
import pandas as pd
import pytest

import curelib
from tests import cohorts, shared
from tests.likelihood.weibull_cure import WeibullCure
from tests.relapse_cohorts import Scenario, relapse_model
from tests.results import by_name, codes, column, message


def defined_at_entry(model):
    return model | {"cure": model["cure"] | {"defined_at": "entry"}}


@pytest.mark.parametrize("entry_state", ["initial", "any"])
def test_the_fit_is_the_maximum_of_the_likelihood_written_out(entry_state):
    model, scenario = relapse_model(baseline="weibull"), Scenario(death="heavy", cured=-0.7)
    covariates = pd.DataFrame({"x": np.random.default_rng(1).standard_normal(1500)})
    entry = np.linspace(-1, 2, 1500).clip(0)
    frame = curelib.simulate(
        model, scenario.truth, covariates, censoring=(3, 10), entry=entry, entry_state=entry_state
    )
    result = curelib.fit(frame, model, starts=1, tolerance=1e-11)
    direct, values = WeibullCure(frame, list(by_name(result))), column(result)
    assert direct(values) == pytest.approx(result.document.log_likelihood, abs=1e-8)
    assert direct.maximum(values + 0.1)[1] == pytest.approx(values, abs=1e-3)
    assert direct.standard_errors(values) == pytest.approx(column(result, "se"), rel=1e-3)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_covariate_that_only_hastens_relapse_has_no_effect_on_cure(baseline):
    """Entrants with a high x are cured more often, because the others relapsed before entry."""
    scenario = Scenario(slope=0.0)
    truth = scenario.truth | {"Well->Relapse": cohorts.weibull(0.7, 1.5, x=0.8)}
    rng = np.random.default_rng(2)
    frame = curelib.simulate(
        relapse_model(baseline="weibull"),
        truth,
        pd.DataFrame({"x": rng.standard_normal(8000)}),
        censoring=(10, 20),
        entry=rng.uniform(-0.7, 2, 8000).clip(0),
    )
    model = relapse_model(baseline=baseline)
    result = curelib.fit(frame, model, starts=1)
    fraction = result.document.cure.fraction
    assert fraction.lower < scenario.fraction < fraction.upper
    assert by_name(result, "p")["cure", "x"] > 0.05
    assert "delayed_entry" not in codes(result)

    entrants = curelib.fit(frame, defined_at_entry(model), starts=1)
    assert entrants.document.cure.fraction.lower > scenario.fraction + 0.05
    assert by_name(entrants, "p")["cure", "x"] < 1e-6
    assert "delayed_entry" in codes(entrants)


def test_the_bootstrap_resamples_the_truncated_likelihood():
    result = curelib.fit(Scenario(800, late=0.7).draw(1), relapse_model(), starts=1)
    fitted, resampled = result.document.cure, result.bootstrap(40, seed=1).document.cure
    assert resampled.fraction.lower < fitted.fraction.estimate < resampled.fraction.upper
    assert resampled.fraction.se == pytest.approx(fitted.fraction.se, rel=0.4)


def test_a_cohort_that_no_one_joined_at_the_origin_is_flagged():
    frame = Scenario(800).draw(1)
    frame = frame[(frame["exit"] > 1) & ((frame["entry"] > 1) | (frame["from"] == "Well"))]
    result = curelib.fit(frame.assign(entry=frame["entry"].clip(lower=1)), relapse_model())
    assert "near time 0" in message(result, "origin_unobserved")


def test_late_entry_into_a_later_state_that_the_cured_reach_is_refused():
    _, model = cohorts.transplant(10, baseline="weibull", data={"format": "stays"}, formula=None)
    model["cure"]["formula"] = None
    truth = {
        part: {term: value for term, value in terms.items() if "[" not in term}
        for part, terms in cohorts.TRANSPLANT_TRUTH.items()
    }
    frame = curelib.simulate(model, truth, 800, censoring=3000, entry=(0, 60), entry_state="any")
    with pytest.raises(curelib.InputError, match=r"cure\.defined_at.*which the cured can reach"):
        curelib.fit(frame, model)
    assert "delayed_entry" in codes(curelib.fit(frame, defined_at_entry(model), variance="none"))


def test_the_shared_case_agrees_with_direct_maximum_likelihood():
    case = shared.shared_path("cases/delayed-entry")
    result = curelib.fit(next(case.glob("*.csv")), case / "model.json")
    assert by_name(result)["cure", "z"] == pytest.approx(-0.019, abs=0.001)
    intercept = by_name(result)["cure", "Intercept"]
    assert 1 / (1 + np.exp(-intercept)) == pytest.approx(0.391, abs=0.001)
