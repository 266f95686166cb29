"""Predictions with a life table, against closed forms and against simulated lives."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import curelib
from curelib import InputError
from curelib.predict import typical_covariates
from tests.population import registry
from tests.population.registry import ILLNESS_DEATH, ILLNESS_DEATH_TRUTH, MIXTURE, fit, with_data
from tests.results import by_name, close

PATIENT = {"age": 71.3, "year": 1999.6, "sex": "male", "x": 1}
TIMES = np.array([1.0, 4.0, 12.0])
DEATHS = registry.cohort()


@cache
def mixture():
    """A result read back from its JSON, with neither the data nor the life table."""
    return curelib.load(fit(DEATHS, MIXTURE).to_dict())


def closed_form():
    """The patient's probability of cure, and the rate and shape of their excess hazard."""
    b = by_name(mixture())
    rate = np.exp(b["Alive->Dead", "log_rate"] + b["Alive->Dead", "x"])
    cure = expit(b["cure", "Intercept"] + b["cure", "x"])
    return cure, rate, np.exp(b["Alive->Dead", "log_shape"])


def expected_survival(times):
    return np.exp([-registry.expected_hazard("male", 71.3, 1999.6, time) for time in times])


@pytest.mark.parametrize("landmark", [0.0, 0.8])
def test_two_states_in_closed_form(landmark):
    found = mixture().predict(covariates=PATIENT, times=TIMES, landmark=landmark)
    cure, rate, shape = closed_form()
    grid = np.unique([*np.linspace(landmark, 12, 3000), *TIMES])
    net = cure + (1 - cure) * np.exp(-rate * grid**shape)
    general, asked = expected_survival(grid), np.isin(grid, TIMES)
    given_alive, net, general = cure / net[0], net / net[0], general / general[0]

    def integral(values, against):
        return np.append(0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(against)))[asked]

    close(found.cure_probability, given_alive)
    close(found.net_survival, net[asked])
    close(found.survival, (net * general)[asked])
    close(found.crude_death["excess"], -integral(general, net), 2e-5)
    close(found.crude_death["population"], -integral(net, general), 2e-5)
    close(found.life_lost, integral(general * (1 - net), grid), 2e-5)
    to_cure = (-np.log(cure / (1 - cure) / 19) / rate) ** (1 / shape)
    close(found.time_to_cure, to_cure - landmark, 1e-4)
    median = (landmark**shape + np.log(2) / rate) ** (1 / shape)
    close(found.median_uncured, median - landmark, 1e-4)
    assert (
        found.intervals.lower.time_to_cure < found.time_to_cure < found.intervals.upper.time_to_cure
    )


def test_a_death_does_not_rule_out_cure():
    result = fit(DEATHS, MIXTURE)
    rows = DEATHS.assign(posterior=result.subjects()["posterior_cure_probability"].to_numpy())
    for row in rows[rows["to"] == "Dead"].head(4).to_dict("records"):
        history = [{"state": "Alive", "time": 0}, {"state": "Dead", "time": row["exit"]}]
        covariates = {name: row[name] for name in PATIENT}
        found = result.predict(covariates=covariates, history=history, times=[20])
        assert found.cure_probability == pytest.approx(row["posterior"], abs=1e-8)
        assert (found.life_lost, found.median_uncured) == ([0], None)


@pytest.mark.parametrize("clock", ["forward", "reset"])
def test_illness_death_against_simulated_lives(clock):
    model = ILLNESS_DEATH | {"clock": clock}
    result = fit(registry.cohort(model, ILLNESS_DEATH_TRUTH), model)
    found = result.predict(covariates=PATIENT, times=TIMES, intervals=False)

    def lives(factor):
        copies, table = pd.DataFrame([PATIENT] * 40_000), registry.life_table(factor)
        settings = {"life_table": table, "censoring": 100.0, "cure_status": True}
        return curelib.simulate(model, result.coefficients, copies, **settings)

    real, net = lives(1.0), lives(0.0).groupby("id").last()
    ends, tolerance = real.groupby("id")["exit"].max().to_numpy()[:, None], 0.006
    close(found.survival, (ends > TIMES).mean(axis=0), tolerance)
    ill = [
        ((real["from"] == "Ill") & (real["entry"] < t) & (t < real["exit"])).sum() for t in TIMES
    ]
    close(found.occupancy["Ill"], np.divide(ill, 40_000), tolerance)
    close(found.net_survival, (net["exit"].to_numpy()[:, None] > TIMES).mean(axis=0), tolerance)
    close(found.median_uncured, net.query("true_cured == 0")["exit"].median(), 0.015)
    close(np.sum([found.survival, *found.crude_death.values()], axis=0), np.ones(3), 1e-6)
    later = result.predict(covariates=PATIENT, times=[20], landmark=found.time_to_cure)
    assert later.cure_probability == pytest.approx(0.95, abs=1e-4)


def test_a_cohort_gets_the_mean_of_its_subjects():
    rows = registry.patients(6)
    each = mixture().predict(
        patients=[{"covariates": row} for row in rows.to_dict("records")], times=TIMES
    )
    mean = mixture().predict(cohort=rows, times=TIMES)
    for name in ("survival", "net_survival", "life_lost", "time_to_cure", "median_uncured"):
        close(getattr(mean, name), np.mean([getattr(one, name) for one in each.patients], axis=0))
    assert mean.intervals.se.life_lost[2] > 0


def test_a_large_cohort_is_sampled_with_its_ages_in_mind(monkeypatch):
    monkeypatch.setattr("curelib.predict.cost.FIRST_SECONDS", 0.0)
    rows, (cure, rate, shape) = registry.patients(5000).assign(x=1), closed_form()
    found = mixture().predict(cohort=rows, times=[12], intervals=False)
    general = np.exp(-registry.expected_of(rows, 12.0)).mean()
    assert found.approximation.rows < 5000
    assert found.survival[0] == pytest.approx(
        general * (cure + (1 - cure) * np.exp(-rate * 12**shape)), abs=1e-3
    )


def test_any_unit_and_dates_give_the_same_prediction():
    in_days = fit(DEATHS.assign(exit=DEATHS["exit"] * 365.25), with_data(MIXTURE, unit="days"))
    dated = PATIENT | {"age": "1930-01-01", "year": "2000-07-02"}
    found = in_days.predict(covariates=dated, times=TIMES * 365.25)
    same = mixture().predict(covariates=PATIENT | {"age": 70.5, "year": 2000.5}, times=TIMES)
    close(found.survival, same.survival, 1e-5)
    close(
        np.divide([*found.life_lost, found.time_to_cure], 365.25),
        [*same.life_lost, same.time_to_cure],
        1e-5,
    )


def test_a_time_that_never_comes_is_null_with_any_intervals():
    model = MIXTURE | {"baseline": "loglogistic", "formula": None}
    result = fit(DEATHS, model)
    for each in (result, result.bootstrap(5)):
        found = each.predict(covariates=PATIENT, contrast={"x": 60}, times=[5])
        assert found.time_to_cure > 0
        for curves in (found.contrast.alternative, found.contrast.difference):
            assert curves.time_to_cure is curves.intervals.upper.time_to_cure is None


def test_warnings_and_errors():
    far = mixture().predict(covariates=PATIENT, times=[40]).warnings
    assert {each.code: each.severity for each in far}["life_table_carried"] == "caution"
    assert (
        mixture().predict(covariates=typical_covariates(mixture().document), times=[5]).warnings
        == []
    )
    for change, error in [
        ({"year": None}, "'year' is needed to look up the life table"),
        ({"age": 7130}, "'age' must be an age in years"),
        ({"sex": 1}, "has the levels '1'"),
    ]:
        with pytest.raises(InputError, match=f"covariates: .*{error}"):
            mixture().predict(covariates=PATIENT | change, times=[1])


def test_a_cox_relapse_hazard_and_a_death_left_out_of_population():
    relapse, death, later = ILLNESS_DEATH["transitions"]
    cox = {"baseline": "cox"}
    model = ILLNESS_DEATH | {
        "transitions": [relapse | cox, death, later | cox],
        "population": registry.POPULATION | {"transitions": ["Well->Dead"]},
    }
    data = registry.cohort(ILLNESS_DEATH, ILLNESS_DEATH_TRUTH)
    found, smooth = (
        fit(data, m).predict(covariates=PATIENT, times=TIMES) for m in (model, ILLNESS_DEATH)
    )
    assert "deaths_outside_population" in {each.code for each in found.warnings}
    close(found.survival, smooth.survival, 0.02)
    assert found.time_to_cure == pytest.approx(smooth.time_to_cure, rel=0.15)
    assert found.intervals.lower.time_to_cure < smooth.time_to_cure
    assert found.intervals.upper.time_to_cure > smooth.intervals.upper.time_to_cure


def test_the_prevalence_check_expects_all_causes_of_death():
    table = fit(DEATHS, MIXTURE, checks=["prevalence"], times=[2, 8]).tables["prevalence"]
    close(table["expected"], table["observed"], 0.02)


def test_strata_and_a_time_varying_effect_are_the_same_as_separate_piecewise_fits():
    piecewise = registry.TWO_STATES | {"baseline": "piecewise", "cuts": [2]}
    death = piecewise["transitions"][0]
    query = {"covariates": PATIENT, "times": TIMES, "landmark": 0.5}
    alone = fit(DEATHS.query("x == 1"), piecewise).predict(**query)
    for change in ({"strata": "x"}, {"formula": "x", "time_varying": {"x": [2]}}):
        found = fit(DEATHS, piecewise | {"transitions": [death | change]}).predict(**query)
        for name in ("survival", "net_survival", "life_lost"):
            close(getattr(found, name), getattr(alone, name), 1e-5)
            close(getattr(found.intervals.se, name), getattr(alone.intervals.se, name), 1e-4)
