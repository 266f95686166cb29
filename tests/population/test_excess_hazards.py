"""Excess hazards and cure against the life table, checked by likelihoods written out directly."""

import numpy as np
import pytest
from scipy.special import expit

import curelib
from curelib import InputError
from curelib.analysis.bundle import read_bundle, rerun, write_bundle
from curelib.hazards.block import Rows
from curelib.hazards.families import FAMILIES, choose_knots, family
from curelib.hazards.parametric import ParametricBlock
from curelib.result.difference import check_rerun
from tests.population import registry
from tests.population.registry import (
    ILLNESS_DEATH,
    ILLNESS_DEATH_TRUTH,
    MIXTURE,
    MIXTURE_TRUTH,
    TWO_STATES,
    expected_of,
    fit,
    life_table,
    with_data,
)
from tests.results import by_name, close, codes, column, message, pick

DEATHS = registry.cohort()
RELAPSES = registry.cohort(ILLNESS_DEATH, ILLNESS_DEATH_TRUTH)


def with_cure(model, **settings):
    return model | {"cure": model["cure"] | settings}


def written_out(data, model, names):
    """The log-likelihood of Weibull hazards, as a function of the coefficients in `names`."""
    x, entry, exit = (data[name].to_numpy(float) for name in ("x", "entry", "exit"))
    subject = np.unique(data["id"], return_inverse=True)[1]
    first = np.unique(subject, return_index=True)[1]
    at_exit = registry.true_hazard(data["sex"], data["age"] + exit, data["year"] + exit).to_numpy()
    constant = -(expected_of(data, exit) - expected_of(data, entry)).sum()

    def log_likelihood(values):
        b = dict(zip(names, values, strict=True))
        after, until = np.zeros((2, 2, len(data)))  # by cure status: after entry, and before it
        for part in dict.fromkeys(part for part, _ in names if part != "cure"):
            source, target = part.split("->")
            shape, here = np.exp(b[part, "log_shape"]), (data["from"] == source).to_numpy()
            event = here & (data["to"] == target).to_numpy()
            for cured in (0, 1):
                rate = np.exp(b[part, "log_rate"] + b[part, "x"] * x)
                rate = rate * np.exp(b.get((part, "cured"), -np.inf)) if cured else rate
                hazard = rate * shape * exit ** (shape - 1) + at_exit * (target == "Dead")
                with np.errstate(divide="ignore"):
                    after[cured] += np.where(event, np.log(hazard), 0)
                after[cured] -= here * rate * (exit**shape - entry**shape)
                until[cured] -= here * rate * entry**shape
        after[1, (data["from"] == "Ill").to_numpy()] = -np.inf
        cure = expit(b["cure", "Intercept"] + b["cure", "x"] * x[first])
        at_entry = np.array([1 - cure, cure]) * np.exp(until[:, first])
        at_entry[1, (data["from"] == "Ill").to_numpy()[first]] = 0
        later = np.exp([np.bincount(subject, each) for each in after])
        return np.log((at_entry * later).sum(axis=0) / at_entry.sum(axis=0)).sum() + constant

    return log_likelihood


def cut_to(data, period):
    opens, closes = (end - data["year"] for end in period)
    return data.assign(
        entry=np.maximum(data["entry"], opens),
        exit=np.minimum(data["exit"], closes),
        to=data["to"].where(data["exit"] <= closes),
    ).query("entry < exit")


@pytest.mark.parametrize("period", [None, (1997, 2005)])
@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (MIXTURE, MIXTURE_TRUTH),
        (ILLNESS_DEATH, ILLNESS_DEATH_TRUTH),
        (with_cure(ILLNESS_DEATH, effect="proportional"), ILLNESS_DEATH_TRUTH),
    ],
    ids=["two states", "population", "proportional"],
)
def test_the_fit_is_the_maximum_of_the_likelihood_written_out(model, truth, period):
    data = registry.cohort(model, truth)
    result = fit(data, with_data(model, period=period), tolerance=1e-11)
    direct = written_out(cut_to(data, period) if period else data, model, list(by_name(result)))
    at, steps = column(result), 1e-3 * np.eye(len(column(result)))
    assert result.document.log_likelihood == pytest.approx(direct(at), abs=1e-8)
    gradient = [(direct(at + step / 10) - direct(at - step / 10)) / 2e-4 for step in steps]
    assert np.abs(gradient).max() < 1e-3
    hessian = np.zeros(steps.shape)
    for i, j in zip(*np.triu_indices(len(at)), strict=True):
        corners = (
            s * t * direct(at + s * steps[i] + t * steps[j]) for s in (1, -1) for t in (1, -1)
        )
        hessian[i, j] = hessian[j, i] = sum(corners) / 4e-6
    close(column(result, "se"), np.sqrt(np.diag(np.linalg.inv(-hessian))), 1e-4)


@pytest.mark.parametrize("name", FAMILIES)
def test_each_familys_derivatives_with_a_background(name):
    rng = np.random.default_rng(0)
    exit, event = rng.uniform(0.2, 5, 40), rng.random(40) < 0.7
    background = rng.uniform(0, 0.5, 40) * (rng.random(40) < 0.8)
    rows = Rows(
        exit * (rng.random(40) < 0.3) / 2,
        exit,
        event,
        np.arange(40),
        rng.normal(size=(40, 1)),
        background,
    )
    hazard = family(
        name, choose_knots(name, exit[event], (1.0, 3.0) if name == "piecewise" else ())
    )
    block = ParametricBlock(hazard, rows, np.zeros(1), np.ones(1), np.zeros(1))
    weights = rng.uniform(0.5, 2, 40)
    theta = block._crude_start(block.family.starting_shapes(False)[0], weights)
    theta += rng.normal(0, 0.05, len(theta))
    *parameters, effect = block.to_reported(theta)[0]
    linear = effect * rows.design[:, 0]
    total = background + np.exp(hazard.log_hazard(parameters, exit, linear))
    rise = np.diff(hazard.cumulative_hazard(parameters, [rows.entry, exit], linear), axis=0)[0]
    close(block.evaluate(theta).log_likelihood, event * np.log(total) - rise)

    def differences(function):
        steps = 1e-4 * np.eye(len(theta))
        return np.array(
            [(function(theta + step) - function(theta - step)) / 2e-4 for step in steps]
        )

    def score(at):
        return block.evaluate(at).score(weights)

    close(score(theta), differences(lambda at: block.log_likelihood(at, weights)), 1e-5)
    close(block.information(theta, weights).coefficients, -differences(score), 1e-4)


@pytest.mark.parametrize(
    ("data", "model", "changes"),
    [
        (DEATHS, MIXTURE, {}),
        (DEATHS, MIXTURE, {"cure": None, "baseline": "rp3"}),
        (RELAPSES, with_cure(ILLNESS_DEATH, effect="none"), {"baseline": "lognormal"}),
    ],
)
def test_an_all_zero_table_gives_the_ordinary_model(data, model, changes):
    ordinary = curelib.fit(data, model | changes | {"population": None})
    result = curelib.fit(data, model | changes, life_table=life_table(0.0))
    assert result.document.log_likelihood == pytest.approx(
        ordinary.document.log_likelihood, abs=1e-7
    )
    for field in ("estimate", "se"):
        close(column(result, field), column(ordinary, field), 1e-5)
    if cure := ordinary.document.cure:
        assert result.document.cure.known_not_cured == cure.known_not_cured


def test_other_transitions_may_have_cox_baselines():
    relapse, *deaths = ILLNESS_DEATH["transitions"]
    result = fit(
        RELAPSES, ILLNESS_DEATH | {"transitions": [relapse | {"baseline": "cox"}, *deaths]}
    )
    parametric = fit(RELAPSES, ILLNESS_DEATH).document.cure.fraction
    assert result.document.cure.fraction.estimate == pytest.approx(parametric.estimate, abs=0.01)
    assert result.document.cure.fraction.se == pytest.approx(parametric.se, rel=0.1)


def test_a_transitions_own_likelihood_has_the_constant_too():
    document = fit(RELAPSES, ILLNESS_DEATH | {"cure": None}).document
    close(sum(each.log_likelihood for each in document.transitions), document.log_likelihood)
    result = fit(DEATHS, TWO_STATES | {"baseline": "aic"})
    close(pick(result, "baseline_choice", "aic", chosen=True), [result.document.aic])


@pytest.mark.parametrize(("data", "model"), [(DEATHS, MIXTURE), (RELAPSES, ILLNESS_DEATH)])
def test_the_exported_rows_give_the_likelihood_and_the_posterior(data, model):
    result = fit(data, model)
    rows = result.extended_long()
    paths = rows.groupby(["id", "cured"])["likelihood"].prod().unstack(fill_value=0.0)
    subjects = result.subjects().set_index("id")
    prior = subjects["prior_cure_probability"]
    total = prior * paths[1] + (1 - prior) * paths[0]
    close(np.log(total).sum(), result.document.log_likelihood)
    close(prior * paths[1] / total, subjects["posterior_cure_probability"])


def test_follow_up_and_evidence_are_judged_on_net_survival():
    long = fit(registry.cohort(count=2000), MIXTURE, checks=["sensitivity"])
    assert not {"short_follow_up", "no_evidence_of_cure"} & codes(long)
    assert long.tables["cure_sensitivity"]["estimate"].notna().tolist() == [True] * 4
    assert "short_follow_up" in codes(curelib.fit(DEATHS, MIXTURE | {"population": None}))
    short = fit(registry.cohort(censoring=1.5), MIXTURE)
    assert "the net incidence of Dead has no plateau" in message(short, "short_follow_up")
    no_cure = {"Alive->Dead": {"log_rate": -2.0, "log_shape": -0.2}}
    uncured = registry.cohort(MIXTURE | {"cure": None}, no_cure)
    assert "no_evidence_of_cure" in codes(fit(uncured, MIXTURE))


def test_a_group_in_which_no_one_is_cured_does_not_hide_the_others_cure():
    truth = MIXTURE_TRUTH | {"cure": {"Intercept": 1.0, "x": -20.0}}
    assert "no_evidence_of_cure" not in codes(fit(registry.cohort(truth=truth), MIXTURE))


@pytest.mark.parametrize("baseline", ["exponential", "weibull", "lognormal", "rp2"])
def test_fewer_deaths_than_the_table_expects(baseline):
    model = TWO_STATES | {"baseline": "exponential"}
    healthy = registry.cohort(model, {"Alive->Dead": {"log_rate": -30}}, life_table=life_table(0.5))
    result = fit(healthy, model | {"baseline": baseline})
    assert {"no_excess_hazard", "fewer_deaths_than_expected"} <= codes(result)
    assert result.document.log_likelihood < 0


def test_a_bootstrap_keeps_the_population_hazard():
    result = fit(RELAPSES, ILLNESS_DEATH)
    resampled = curelib.load(result.to_dict(), RELAPSES).bootstrap(60)
    ratio = column(resampled, "se") / column(result, "se")
    assert 0.7 < ratio.min() < ratio.max() < 1.4
    middle = (column(resampled, "lower") + column(resampled, "upper")) / 2
    assert np.abs((middle - column(result)) / column(result, "se")).max() < 1


def test_fits_are_tested_against_each_other_only_with_one_table():
    small, large = fit(DEATHS, MIXTURE | {"formula": None}), fit(DEATHS, MIXTURE)
    assert curelib.compare(small, large)["df"][1] == 1
    other = curelib.fit(DEATHS, MIXTURE, life_table=life_table(1.2))
    table = curelib.compare(small, other)
    assert "differ in their life table" in table["note"][1]
    assert table["delta_aic"].notna().all()


def test_constant_rates_are_marked_as_excess_and_give_no_sojourn_time():
    result = fit(DEATHS, TWO_STATES | {"baseline": "exponential"})
    assert "the excess over the life table's" in result.document.table("intensities").note
    assert "sojourn_times" not in result.tables


@pytest.mark.parametrize(
    ("model", "error"),
    [
        (ILLNESS_DEATH | {"population": None}, "cure.effect: the cure effect population"),
        (
            ILLNESS_DEATH | {"population": registry.POPULATION | {"transitions": ["Well->Ill"]}},
            "Well->Ill is no death",
        ),
        (with_data(ILLNESS_DEATH, missing_covariates="impute"), "complete covariates"),
    ],
)
def test_refused_models(model, error):
    with pytest.raises(InputError, match=error):
        fit(RELAPSES.assign(x=RELAPSES["x"].mask(RELAPSES["id"] == 1)), model)


def test_a_bundle_holds_the_life_table():
    data, table = (each.to_csv(index=False).encode() for each in (DEATHS, life_table()))
    stored = curelib.fit(data, MIXTURE, life_table=table).document.model_dump_json().encode()
    bundle = read_bundle(write_bundle(data, stored, life_table=table, life_table_name="a.csv"))
    assert bundle.life_table == table
    for given in (table, None):
        assert check_rerun(bundle.document, rerun(bundle.document, data, life_table=given)).matched
    for other in (table + b"\n", None):
        with pytest.raises(InputError, match="life_table is not what the result was made from"):
            read_bundle(write_bundle(data, stored, life_table=other))


def test_simulated_deaths_follow_the_table():
    model = TWO_STATES | {"baseline": "exponential"}
    data = registry.cohort(model, {"Alive->Dead": {"log_rate": -30}}, 4000, censoring=None)
    exposure = expected_of(data, data["exit"].to_numpy())  # a unit exponential
    close(np.quantile(-np.expm1(-exposure), [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], 0.015)
    with pytest.raises(InputError, match="life_table: give one"):
        registry.cohort(life_table=None)
