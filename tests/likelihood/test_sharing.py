"""Shared coefficients and proportional baselines, against the same model written another way."""

import numpy as np
import pandas as pd
import pytest

import curelib
from tests import cohorts
from tests.cohorts import two_states
from tests.results import by_name

DEATHS = ["Remission->Death", "Recurrence->Death"]


def forward_model(**changes):
    frame, model = cohorts.illness_death(n=300, baseline="cox", cure=None, **changes)
    del model["transitions"][2]["clock"]
    return frame, model


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_both_together_are_the_time_dependent_cox_model(ties):
    tied = [{"transitions": DEATHS}]
    frame, model = forward_model(shared_coefficients=tied, proportional_baselines=tied, ties=ties)
    frame["rec_time"] = np.ceil(frame["rec_time"])
    frame["death_time"] = np.ceil(frame["death_time"]) + frame["rec"]
    frame["state"] = "Well"
    died = np.where(frame["death"] == 1, "Ill", None)
    before = frame.assign(entry=0.0, exit=frame["rec_time"], recurred=0)
    before["to"] = np.where(frame["rec"] == 1, None, died)
    after = frame.assign(entry=frame["rec_time"], exit=frame["death_time"], recurred=1, to=died)
    stays = pd.concat([before, after[frame["rec"] == 1]], ignore_index=True)
    single = two_states(formula="x1 + x2 + recurred", ties=ties)
    single["data"] = {"format": "stays", "id": "id", "from": "state"}

    shared, plain = curelib.fit(frame, model), curelib.fit(stays, single)
    for field in ("estimate", "se"):
        found, part = by_name(shared, field), " & ".join(DEATHS)
        three = [found[part, "x1"], found[part, "x2"], found[DEATHS[1], "log_baseline_ratio"]]
        assert three == pytest.approx(list(by_name(plain, field).values()))


def test_a_shared_coefficient_is_near_the_precision_weighted_mean():
    frame, model = forward_model(formula="x1")
    apart = curelib.fit(frame, model)
    estimates, errors = (
        [by_name(apart, f)[name, "x1"] for name in DEATHS] for f in ("estimate", "se")
    )
    precision = np.array(errors) ** -2.0
    together = curelib.fit(frame, model | {"shared_coefficients": [{"transitions": DEATHS}]})
    key = (" & ".join(DEATHS), "x1")
    assert by_name(together)[key] == pytest.approx(
        np.average(estimates, weights=precision), abs=0.01
    )
    assert by_name(together, "se")[key] == pytest.approx(precision.sum() ** -0.5, rel=0.03)
    assert together.document.parameters == apart.document.parameters - 1


def test_only_the_named_terms_are_shared_and_cure_is_allowed():
    sharing = [{"transitions": DEATHS, "terms": ["x2"]}]
    frame, model = cohorts.illness_death(n=300, baseline="cox", effect="proportional")
    result = curelib.fit(frame, model | {"shared_coefficients": sharing})
    assert {key for key in by_name(result) if "Death" in key[0]} == {
        (" & ".join(DEATHS), "x2"),
        (DEATHS[0], "x1"),
        (DEATHS[0], "cured"),
        (DEATHS[1], "x1"),
    }
    assert result.document.converged
    assert result.document.log_likelihood < curelib.fit(frame, model).document.log_likelihood


def test_proportional_baselines_with_own_effects_of_a_calendar_year():
    frame, model = forward_model(proportional_baselines=[{"transitions": DEATHS}])
    centred = by_name(curelib.fit(frame, model))
    years = by_name(curelib.fit(frame.assign(x1=2000 + 3 * frame["x1"]), model))
    for name in DEATHS:
        assert 3 * years[name, "x1"] == pytest.approx(centred[name, "x1"], abs=1e-4)


def test_sharing_an_unknown_term_is_refused():
    frame, model = forward_model(shared_coefficients=[{"transitions": DEATHS, "terms": ["x11"]}])
    with pytest.raises(curelib.InputError, match=r"shared_coefficients\.0\.terms: 'x11'.*'x1'"):
        curelib.fit(frame, model)
