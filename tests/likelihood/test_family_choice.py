import numpy as np
import pandas as pd
import pytest

import curelib
from tests.cohorts import illness_death, two_states


def choice(time, status=1):
    result = curelib.fit(pd.DataFrame({"time": time, "status": status}), two_states(baseline="aic"))
    table = result.tables["baseline_choice"].set_index("family")
    assert list(table.index[table["chosen"]]) == [result.document.baselines[0].family]
    return table


def test_the_true_family_is_chosen_and_the_rest_are_listed():
    table = choice(np.exp(np.random.default_rng(0).logistic(size=1500)))
    assert table["chosen"]["loglogistic"]
    assert list(table["parameters"]) == [1, 2, 2, 2, 2, 3, 3, 4, 5, 6]
    assert np.allclose(table["aic"], 2 * table["parameters"] - 2 * table["log_likelihood"])


def test_one_event_leaves_the_exponential():
    table = choice([1, 2, 3], [0, 0, 1])
    assert table["chosen"]["exponential"]
    assert set(table["note"][1:]) == {"too few different event times"}


def test_a_family_without_a_finite_maximum_is_passed_over():
    # Pareto times are the limit of the generalised gamma as Q goes to minus infinity.
    table = choice(1 / np.linspace(0.02, 1, 40))
    assert table["note"]["gengamma"] == "no finite maximum"
    assert table["aic"]["gengamma"] < table["aic"][table["chosen"]].item()


def test_a_spline_with_a_negative_hazard_is_passed_over():
    table = choice(np.concatenate([np.linspace(1, 2, 42), np.linspace(20, 30, 18)]))
    assert table["note"][table["aic"].idxmin()] == "negative hazard"
    assert table["note"][table["chosen"]].isna().all()


def test_with_cure_the_choice_uses_the_likelihood_of_the_whole_model():
    frame, model = illness_death(400)
    weibull = curelib.fit(frame, model, starts=1).document
    model["transitions"][0]["baseline"] = "aic"
    result = curelib.fit(frame, model, starts=1)
    table = result.tables["baseline_choice"].set_index("family")
    assert table["aic"]["weibull"] == pytest.approx(weibull.aic, abs=1e-4)
    assert table["aic"][table["chosen"]].item() == pytest.approx(result.document.aic, abs=1e-4)
    assert result.document.aic <= weibull.aic + 1e-4
