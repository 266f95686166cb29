"""Net survival, excess hazards and cure on public registry data, against independent programs."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.data.population.expected import ExpectedMortality
from curelib.data.population.read import read_life_table
from curelib.spec.model import ModelSpec
from tests import shared
from tests.cohorts import transitions
from tests.population.registry import POPULATION, TWO_STATES, with_data
from tests.results import codes, column, pick

COLREC = TWO_STATES | {
    "data": {
        "format": "wide",
        "id": "id",
        "unit": "years",
        "events": {"Dead": {"time": "time", "status": "status"}},
        "reference": {"sex": "male"},
    }
}
PERIOD = with_data(COLREC, period=[2000, 2005])
FORMULA = "sex + age10 + stage"
CUTS = [0.5, 1, 2, 3, 5]
FITS = [
    *("excess_weibull", "excess_piecewise", "mixture_weibull_null", "mixture_weibull_cure"),
    *("mixture_weibull_both", "mixture_lognormal_null", "mixture_weibull_cure_period"),
]


def fit(model, data="colrec", **options):
    return curelib.fit(shared.data(data), model, life_table=shared.data("slopop"), **options)


@cache
def named_fit(name):
    kind, baseline, *rest = name.split("_")
    model = (PERIOD if "period" in rest else COLREC) | {"baseline": baseline}
    model["cuts"] = CUTS if baseline == "piecewise" else None
    model["formula"] = FORMULA if kind == "excess" or "both" in rest else None
    if kind == "mixture":
        model["cure"] = {
            "non_cure_states": ["Dead"],
            "formula": None if "null" in rest else FORMULA,
        }
    return fit(model)


def test_expected_hazards():
    reference, data = shared.reference("colrec_expected"), pd.read_csv(shared.data("colrec"))
    table = read_life_table(shared.data("slopop"))
    expected, time = ExpectedMortality.of(data, ModelSpec.parse(COLREC), table), data["time"].array
    found = {
        "hazard_at_exit": expected.hazard(time.to_numpy()),
        "cumulative_hazard": expected.between(0.0, time.to_numpy()),
    }
    totals = reference["all"]["sum_of_hazard_at_exit"], reference["all"]["expected_deaths"]
    for (name, values), total in zip(found.items(), totals, strict=True):
        assert values[:20] == pytest.approx(reference["first_20"][name], abs=1e-7)
        assert values.sum() == pytest.approx(total, abs=1e-5)


@pytest.mark.parametrize("method", ["pohar_perme", "ederer2"])
def test_net_survival(method):
    reference = shared.reference("colrec_net_survival")
    options = {"method": method, "times": reference["times"]}
    whole, by_sex = fit(COLREC, **options), fit(COLREC, group="sex", **options)
    standardised = fit(COLREC, age_standard="icss1", **options)
    ages = {"<45": "<45", "45-54": "45 to <55", "55-64": "55 to <65", "65-74": "65 to <75"}
    curves = {
        "all": (whole, "net_survival", {}),
        "period": (fit(PERIOD, **options), "net_survival", {}),
        "age_standardised": (standardised, "net_survival", {}),
        **{sex: (by_sex, "net_survival", {"group": sex}) for sex in ("male", "female")},
        **{
            f"age {name}": (standardised, "net_survival_by_age", {"age": label})
            for name, label in (ages | {"75+": "75+"}).items()
        },
    }
    assert curves.keys() == reference[method].keys()
    for name, (result, table, where) in curves.items():
        expected = reference[method][name]
        assert pick(result, table, **where) == pytest.approx(expected["estimate"], abs=1e-5)
        assert pick(result, table, "se", **where) == pytest.approx(expected["se"], rel=1e-3)
    for name, expected in reference["crude"].items():
        result, _, where = curves[name]
        for cause, key in (("excess", "cancer"), ("population", "other")):
            estimate, se = (
                pick(result, "crude_death", c, cause=cause, **where) for c in ("estimate", "se")
            )
            assert estimate == pytest.approx(expected[key], abs=2e-4)
            assert se == pytest.approx(expected[f"{key}_se"], rel=0.01)


def test_deaths_of_a_multistate_model_are_split_as_mstate_splits_them():
    reference = shared.reference("ebmt1_relative_multistate")
    events = {
        "Relapse": {"time": "rel_time", "status": "rel"},
        "Dead": {"time": "death_time", "status": "death"},
    }
    model = {
        "states": ["Well", "Relapse", "Dead"],
        "transitions": transitions("Well->Relapse", "Well->Dead", "Relapse->Dead"),
        "data": {"format": "wide", "unit": "days", "events": events},
        "population": POPULATION | {"transitions": ["Well->Dead", "Relapse->Dead"]},
    }
    result = fit(model, "ebmt1_relative", method="aalen_johansen", times=reference["times"])
    parts = [
        {"source": s, "cause": c} for s in ("Well", "Relapse") for c in ("population", "excess")
    ]

    def states(field):
        alive = [pick(result, "occupancy", field, state=state) for state in ("Well", "Relapse")]
        return np.array([*alive, *(pick(result, "crude_death", field, **part) for part in parts)]).T

    np.testing.assert_allclose(states("estimate"), reference["occupancy"], atol=2e-4)
    np.testing.assert_allclose(states("se"), reference["se"], rtol=0.05)
    hazards = [pick(result, "cumulative_hazard_by_cause", **part) for part in parts]
    np.testing.assert_allclose(
        hazards, list(reference["cumulative_hazard"].values())[1:], atol=2e-4
    )


@pytest.mark.parametrize("name", FITS)
def test_excess_and_mixture_fits(name):
    expected, result = shared.reference("colrec_excess_and_cure")["fits"][name], named_fit(name)
    document = result.document
    assert column(result) == pytest.approx(expected["coef"], abs=2e-4)
    assert column(result, "se") == pytest.approx(expected["se"], rel=1e-3)
    without_constant = document.log_likelihood + document.population.expected_deaths
    assert without_constant == pytest.approx(expected["loglik"], abs=1e-3)
    assert [each.code for each in document.warnings if each.severity == "serious"] == []


def exact_crude_death(pattern):
    """From the reference's piecewise fit: both hazards are constant in each half year."""
    reference = shared.reference("colrec_excess_and_cure")
    piecewise, patient = reference["fits"]["excess_piecewise"], reference["patterns"][pattern]
    b, starts = dict(zip(piecewise["terms"], piecewise["coef"], strict=True)), np.arange(20) / 2
    linear = b.get(f"sex{patient['sex']}", 0) + b[f"stage{patient['stage']}"]
    linear += b["log_rate"] + b["age10"] * patient["age10"]
    steps = np.array([0, *piecewise["coef"][1:6]])[np.searchsorted(CUTS, starts, side="right")]
    table = pd.read_csv(shared.data("slopop")).set_index(["sex", "age", "year"])["hazard"]
    cells = [(patient["sex"], int(patient["age"] + t), int(patient["year"] + t)) for t in starts]
    excess = np.exp(linear + steps)
    total = excess + table.loc[cells].to_numpy()
    deaths = -np.diff(np.exp(-total.cumsum() / 2), prepend=1.0)
    return np.cumsum(deaths * excess / total)[[1, 9, 19]]


@pytest.mark.parametrize("name", FITS)
def test_predictions(name):
    reference = shared.reference("colrec_excess_and_cure")
    for pattern, expected in reference["fits"][name]["predictions"].items():
        patient = reference["patterns"][pattern]
        covariates = {key: patient[key] for key in ("sex", "age", "age10", "year", "stage")}
        found = named_fit(name).predict(covariates=covariates, times=[*reference["times"], 40])
        own, errors = (
            {
                "relative_survival": curves.net_survival[:3],
                "crude_cancer_death": curves.crude_death["excess"][:3],
                "loss_in_expectation_of_life": curves.life_lost[3],
                "cure_fraction": curves.cure_probability,
                "median_uncured": curves.median_uncured,
                "time_to_cure": curves.time_to_cure,
            }
            for curves in (found, found.intervals.se)
        )
        assert {key for key, value in own.items() if value is not None} == expected.keys()
        if name == "excess_piecewise":
            # The reference's quadrature is out at the hazard's jumps, by up to 0.002.
            expected["crude_cancer_death"]["estimate"] = exact_crude_death(pattern)
        for key, value in expected.items():
            assert own[key] == pytest.approx(value["estimate"], abs=5e-5, rel=1e-3), key
            assert errors[key] == pytest.approx(value["se"], rel=0.02), key
        all_cause = np.multiply(own["relative_survival"], patient["expected_survival"])
        assert found.survival[:3] == pytest.approx(all_cause, abs=1e-8)


@pytest.mark.parametrize("name", ["mixture_lognormal_cure", "mixture_lognormal_both"])
def test_fits_at_the_boundary_reach_the_likelihood_and_warn(name):
    reference, result = shared.reference("colrec_excess_and_cure"), named_fit(name)
    expected = reference["at_the_boundary"][name]["loglik"] + reference["dropped_constant"]
    assert result.document.log_likelihood == pytest.approx(expected, abs=0.01)
    assert codes(result) & {"infinite_coefficient", "weakly_identified"}
