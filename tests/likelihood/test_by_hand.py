"""Cases small enough to work out on paper."""

from math import exp, log, sqrt

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import curelib
from tests.cohorts import two_states
from tests.results import by_name


def shuffled(**columns):
    return pd.DataFrame(columns).sample(frac=1, random_state=3)


def test_cox_with_three_subjects():
    # The partial likelihood is r / (2r + 1) x 1 / (r + 1), highest at r = 1 / sqrt(2).
    frame = shuffled(time=[1, 2, 3], status=[1, 1, 1], x=[1, 0, 1])
    result = curelib.fit(frame, two_states(formula="x"))
    r = 1 / sqrt(2)
    information = 2 * r / (2 * r + 1) ** 2 + r / (r + 1) ** 2
    assert by_name(result) == pytest.approx({("Well->Ill", "x"): log(r)}, abs=1e-9)
    assert by_name(result, "se")["Well->Ill", "x"] == pytest.approx(information**-0.5)
    partial = log(r / (2 * r + 1) / (r + 1))
    assert result.document.transitions[0].log_likelihood == pytest.approx(partial)
    assert result.document.log_likelihood == pytest.approx(partial - 3)
    jumps = [1 / (2 * r + 1), 1 / (r + 1), 1 / r]
    assert result.document.baselines[0].steps.cumulative_hazard == pytest.approx(np.cumsum(jumps))


@pytest.mark.parametrize(
    ("ties", "ratio"),
    [
        ("breslow", 2.0),  # r / (r + 2)^2
        ("efron", sqrt(6)),  # r / ((r + 2)(r / 2 + 3 / 2))
    ],
)
def test_two_tied_events(ties, ratio):
    frame = shuffled(time=[1, 1, 2], status=[1, 1, 0], x=[1, 0, 0])
    result = curelib.fit(frame, two_states(formula="x", ties=ties))
    assert by_name(result)["Well->Ill", "x"] == pytest.approx(log(ratio), abs=1e-9)


def test_cure_when_every_status_is_known():
    # Three fall ill, and two outlast them and so are cured: a binomial with p = 2 / 5.
    frame = shuffled(time=[1, 2, 3, 4, 5], status=[1, 1, 1, 0, 0])
    result = curelib.fit(frame, two_states(cure={"non_cure_states": ["Ill"]}))
    assert by_name(result) == pytest.approx({("cure", "Intercept"): log(2 / 3)})
    assert by_name(result, "se")["cure", "Intercept"] == pytest.approx(sqrt(1 / 2 + 1 / 3))
    fraction = result.document.cure.fraction
    assert (fraction.estimate, fraction.se) == pytest.approx((0.4, sqrt(0.4 * 0.6 / 5)))
    binomial, hazards = 2 * log(0.4) + 3 * log(0.6), log(1 / 3 * 1 / 2) - 3
    assert result.document.log_likelihood == pytest.approx(binomial + hazards)


@pytest.mark.parametrize("accelerate", [True, False])
def test_cure_with_one_unknown_status(accelerate):
    # Events at 1 and 3, censored at 2, cured at 4. If u is the chance that the censored subject is
    # not cured, the M-step gives p = (2 - u) / 4 and a first jump of 1 / (2 + u).
    def e_step(u):
        p, survival = (2 - u) / 4, exp(-1 / (2 + u))
        return (1 - p) * survival / (p + (1 - p) * survival)

    u = brentq(lambda u: e_step(u) - u, 0, 1)
    frame = shuffled(id=["a", "b", "c", "d"], time=[1, 2, 3, 4], status=[1, 0, 1, 0])
    model = two_states(cure={"non_cure_states": ["Ill"]})
    model["data"]["id"] = "id"
    result = curelib.fit(frame, model, accelerate=accelerate, tolerance=1e-13)

    assert result.document.cure.fraction.estimate == pytest.approx((2 - u) / 4, abs=1e-6)
    subjects = result.subjects()
    assert list(subjects["posterior_cure_probability"]) == pytest.approx([0, 1 - u, 0, 1], abs=1e-6)
    assert list(subjects["cure_status"]) == ["not cured", "unknown", "not cured", "cured"]
    rows, jump = result.extended_long(), 1 / (2 + u)
    assert list(rows["id"]) == ["a", "b", "c"]
    assert list(rows["weight"]) == pytest.approx([1, u, 1], abs=1e-6)
    assert list(rows["cumulative_hazard"]) == pytest.approx([jump, jump, jump + 1], abs=1e-6)
    likelihoods = [jump * exp(-jump), exp(-jump), exp(-jump - 1)]
    assert list(rows["likelihood"]) == pytest.approx(likelihoods, abs=1e-6)


@pytest.mark.parametrize(
    ("zero_tail", "cured"), [(True, 2), (4, 1), (2.0, 2), (1.5, 3), (False, 0)]
)
def test_the_zero_tail_cures_those_followed_strictly_past_it(zero_tail, cured):
    frame = shuffled(time=[1, 2, 3, 4, 5], status=[1, 0, 1, 0, 0])
    model = two_states(cure={"non_cure_states": ["Ill"], "zero_tail": zero_tail})
    assert curelib.fit(frame, model).document.cure.known_cured == cured


def test_a_state_behind_a_non_cure_state_is_closed_to_the_cured():
    moves = [("Well", "Ill"), ("Ill", "Better"), ("Better", "Dead"), ("Well", "Dead")]
    frame = pd.DataFrame(
        [
            (1, "Well", "Ill", 0, 1),
            (1, "Ill", "Better", 1, 2),
            (1, "Better", "Dead", 2, 6),
            (2, "Well", "Dead", 0, 3),
            (3, "Well", None, 0, 7),
        ],
        columns=["id", "from", "to", "entry", "exit"],
    )
    model = {
        "states": ["Well", "Ill", "Better", "Dead"],
        "transitions": [{"from": source, "to": target} for source, target in moves],
        "data": {"format": "stays", "id": "id"},
        "cure": {"non_cure_states": ["Ill"], "effect": "none"},
    }
    document = curelib.fit(frame, model).document
    assert [each.transition for each in document.hazards if each.cured] == ["Well->Dead"]
    assert (document.cure.known_not_cured, document.cure.known_cured) == (1, 2)
