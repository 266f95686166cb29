"""Missing covariates of every kind."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, logsumexp

import curelib
from curelib.simulation import simulate
from tests.cohorts import transplant, two_states
from tests.estimators.monte_carlo.gaps import imputing, without_some
from tests.results import by_name, column

PART = "Well->Ill"
QUICK = {"variance": "none", "starts": 1}


def covariates(n):
    rng = np.random.default_rng(1)
    z = rng.standard_normal(n)
    x = 0.6 * z + 0.8 * rng.standard_normal(n)
    stage = np.argmax(np.outer(z, [0, 0.5, 1]) + rng.gumbel(size=(n, 3)), axis=1)
    return pd.DataFrame(
        {
            "z": z,
            "x": x,
            "twin": 0.95 * x + 0.3 * rng.standard_normal(n),
            "dose": np.exp(x),
            "flag": (rng.random(n) < expit(z)).astype(float),
            "stage": np.array(["I", "II", "III"])[stage],
        }
    )


def cohort(formula, effects, n):
    model = two_states(formula=formula, baseline="exponential")
    truth = {PART: {"log_rate": -0.5, **effects}}
    return simulate(model, truth, covariates(n), censoring=(1, 3), seed=1), imputing(model)


def lost_if_early(frame, names):
    """Missing at random, but far more often after an early event."""
    chance = np.where(frame["time"] < 0.5, 1 - 0.25 ** (1 / len(names)), 0.02)
    for name in names:
        frame = without_some(frame, name, chance)
    return frame


def gaps_in_standard_errors(result, full):
    return np.abs(column(result) - column(full)) / column(full, "se")


@pytest.mark.parametrize(
    ("formula", "effects", "names"),
    [
        ("z + x", {"z": -0.3, "x": 0.8}, ["x"]),
        ("z + flag", {"z": -0.3, "flag": 1.0}, ["flag"]),
        ("z + stage", {"z": -0.3, "stage[II]": 0.6, "stage[III]": 1.2}, ["stage"]),
        ("z * x", {"z": -0.3, "x": 0.8, "z:x": 0.4}, ["x"]),
        ("z + log(dose)", {"z": -0.3, "log(dose)": 0.8}, ["dose"]),
        (
            "z + x + twin + flag + stage",
            {"z": -0.3, "x": 0.5, "twin": 0.3, "flag": 0.7, "stage[II]": 0.4, "stage[III]": 0.8},
            ["x", "twin", "flag", "stage"],
        ),
    ],
)
def test_imputation_removes_the_bias_of_complete_cases(formula, effects, names):
    frame, model = cohort(formula, effects, n=2000)
    full, gapped = curelib.fit(frame, model), lost_if_early(frame, names)
    dropped = curelib.fit(gapped, imputing(model, missing_covariates="drop"))
    imputed = curelib.fit(gapped, model, **QUICK)
    assert imputed.document.converged
    assert gaps_in_standard_errors(dropped, full).max() > 4
    assert gaps_in_standard_errors(imputed, full).max() < 2


def test_a_factor_gives_the_exact_maximum_and_its_information():
    frame, model = cohort("z + stage", {"z": -0.3, "stage[II]": 0.6, "stage[III]": 1.2}, n=400)
    frame = without_some(frame, "stage", 0.4)
    z, time, status = (frame[name].to_numpy()[:, None] for name in ("z", "time", "status"))
    allowed = frame["stage"].isna().to_numpy()[:, None] | (
        frame["stage"].to_numpy()[:, None] == np.array(["I", "II", "III"])
    )

    def loss(theta):
        linear = theta[0] + theta[1] * z + np.array([0, *theta[2:4]])
        stage = log_softmax(np.array([0, *theta[4:6]]) + z * [0, *theta[6:8]], axis=1)
        return -logsumexp(stage + status * linear - time * np.exp(linear), axis=1, b=allowed).sum()

    exact = minimize(loss, np.zeros(8)).x
    steps = 1e-4 * np.eye(8)
    hessian = [
        [loss(exact + a + b) - loss(exact + a - b) - loss(exact - a + b) + loss(exact - a - b)]
        for a in steps
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.reshape(hessian, (8, 8)) / 4e-8)))[:4]
    result = curelib.fit(frame, model)
    assert np.abs((column(result) - exact[:4]) / errors).max() < 0.05
    assert column(result, "se") == pytest.approx(errors, rel=0.15)


def test_a_history_that_pins_the_value_down_is_not_biased_by_few_candidates():
    frame, model = cohort("x", {"x": 8.0}, n=1000)
    full = curelib.fit(frame, model)
    result = curelib.fit(without_some(frame, "x", 0.3), model, **QUICK)
    assert gaps_in_standard_errors(result, full).max() < 2


@pytest.mark.parametrize(
    "formula", ["ns(dose, 3)", "sqrt(dose)", "poly(dose, 2)", "log(sqrt(dose))"]
)
def test_imputed_values_stay_where_the_formula_is_defined(formula):
    frame, model = cohort("log(dose)", {"log(dose)": 0.5}, n=200)
    result = curelib.fit(without_some(frame, "dose", 0.2), model | {"formula": formula}, **QUICK)
    assert result.document.converged
    assert np.isfinite(column(result)).all()


def test_a_large_state_graph_with_cure():
    frame, model = transplant(600, formula="donor", ridge=0.1)
    model["cure"] |= {"effect": "none", "formula": "donor + age"}
    full = curelib.fit(frame, model, starts=1)
    result = curelib.fit(without_some(frame, "donor", 0.1), imputing(model), **QUICK)
    assert by_name(result).keys() == by_name(full).keys()
    assert np.median(gaps_in_standard_errors(result, full)) < 0.3


def split_stays(frame):
    """The same histories in two rows each, with `late` switching on halfway."""
    early = frame.assign(entry=0.0, exit=frame["time"] / 2, to="Well", late=0)
    late = early.assign(entry=early["exit"], exit=frame["time"], late=np.arange(len(frame)) % 2)
    late["to"] = np.where(frame["status"] == 1, "Ill", "Well")
    stays = pd.concat([early, late]).assign(**{"from": "Well"})
    return stays.assign(id=stays.index)


def test_a_fixed_covariate_is_imputed_beside_a_time_dependent_one():
    frame, model = cohort("x", {"x": 0.8}, n=600)
    model = imputing(model | {"data": {"format": "stays"}, "formula": "x + late"})
    full = curelib.fit(split_stays(frame), model)
    result = curelib.fit(split_stays(without_some(frame, "x", 0.2)), model, **QUICK)
    assert gaps_in_standard_errors(result, full).max() < 1.5

    gapped = without_some(split_stays(frame).reset_index(drop=True), "late", 0.1)
    with pytest.raises(curelib.InputError, match=r"'late'.*fixed in time"):
        curelib.fit(gapped, model)
