"""What the simulator writes, a fit of the same model reads, and finds the truth in."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import curelib
from tests.cohorts import (
    COMPETING_TRUTH,
    TRANSPLANT_TRUTH,
    assert_recovers,
    competing_risks,
    transitions,
    transplant,
    wide_columns,
)

TRUTH = {
    "Well->Ill": {"log_rate": -1.2, "grade[2]": 0.4, "grade[10]": -0.5},
    "Well->Dead": {"log_rate": -2.0, "grade[2]": 0.0, "grade[10]": 0.3},
    "Ill->Dead": {"log_rate": -0.7, "grade[2]": -0.3, "grade[10]": 0.0},
}
EVENTS = wide_columns(Ill="ill", Dead="dead")
CODES = {"Well": 7, "Ill": 8, "Dead": [9, 10]}
YES_NO = {"event": "died", "censored": ["alive", "lost"]}
FORMATS = {
    "wide": {"format": "wide", "events": EVENTS},
    "wide without status": {
        "format": "wide",
        "events": {"Ill": {"time": "ill"}, "Dead": {"time": "dead"}},
        "follow_up": "last",
    },
    "wide with codes": {"format": "wide", "events": EVENTS, "status_codes": YES_NO},
    "stays": {"format": "stays", "id": "id"},
    "stays with codes": {"format": "stays", "id": "no", "to": "b", "codes": CODES, "censored": 99},
    "long": {"format": "long", "id": "id"},
    "long with codes": {"format": "long", "id": "id", "codes": CODES, "status_codes": YES_NO},
}


def fitted(data, **keywords):
    model = {
        "states": ["Well", "Ill", "Dead"],
        "transitions": transitions(*TRUTH),
        "data": data,
        "baseline": "exponential",
        "formula": "grade",
    }
    covariates = pd.DataFrame({"grade": pd.Categorical([10, 2, 1] * 500, categories=[10, 2, 1])})
    frame = curelib.simulate(model, TRUTH, covariates, censoring=(2, 8), **keywords)
    return curelib.fit(frame, model)


@pytest.fixture(scope="module")
def plain():
    return fitted(FORMATS["wide"])


@pytest.mark.parametrize("name", FORMATS)
def test_every_exact_format_gives_the_same_fit(name, plain):
    result = fitted(FORMATS[name])
    assert_recovers(result, TRUTH)
    assert result.document.log_likelihood == pytest.approx(plain.document.log_likelihood, 1e-10)
    # The simulated column keeps its declared order, which begins with 10.
    assert [each.code for each in result.document.warnings] == ["factor_order_ignored"]


def test_dates_are_whole_days(plain):
    dated = {"origin": "diagnosed", "unit": "years"}
    for name in ("wide without status", "stays"):
        estimates = fitted(FORMATS[name] | dated).coefficients["estimate"]
        np.testing.assert_allclose(estimates, plain.coefficients["estimate"], atol=0.005)


def test_panel_data():
    data = {"format": "panel", "id": "id", "codes": CODES}
    assert_recovers(fitted(data, visits=np.arange(0.5, 8, 0.5)), TRUTH)


def test_competing_risks():
    assert_recovers(curelib.fit(*competing_risks(3000, baseline="weibull")), COMPETING_TRUTH)


def test_six_states_with_cure():
    frame, model = transplant(8000, whole_days=False, baseline="weibull")
    assert_recovers(curelib.fit(frame, model, starts=1), TRANSPLANT_TRUTH)


def test_a_fit_can_be_simulated_from_even_with_an_empty_transition():
    frame, model = competing_risks(200, baseline="weibull")
    result = curelib.fit(frame[frame["cause"] != 2], model)
    for coefficients in (result.coefficients, result.to_dict()["coefficients"]):
        again = curelib.simulate(model, coefficients, frame[["x", "arm"]], censoring=5)
        assert set(again["cause"]) == {0, 1}


def test_the_example_in_the_manual(capsys):
    page = (Path(__file__).parents[2] / "docs/methods/parametric.md").read_text(encoding="utf-8")
    (example,) = (code for code in re.findall("```python\n(.*?)```", page, re.S) if "truth" in code)
    names = {}
    exec(example, names)
    assert "log_shape" in capsys.readouterr().out
    assert_recovers(curelib.fit(names["frame"], names["model"]), names["truth"])
