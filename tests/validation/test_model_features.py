"""Validation together with strata, changing effects, penalised splines and life tables."""

import numpy as np
import pytest

import curelib
from tests import cohorts
from tests.population import registry
from tests.validation.test_risks import risks_of


def stratified(**changes):
    frame, model = cohorts.illness_death(200, baseline="cox", strata="centre", **changes)
    return frame.assign(centre=np.resize(["A", "B"], len(frame))), model


def assert_scores_what_is_predicted(result, frame, state):
    """From a landmark, for subjects who are all in the initial state then."""
    found = result.validate(frame, times=[7], landmark=2).scores.set_index("state")
    expected = result.predict(cohort=frame, times=[7], landmark=2, intervals=False)
    assert found.at[state, "mean_predicted"] == pytest.approx(
        expected.cumulative_incidence[state][0]
    )


def test_strata_and_changing_effects():
    frame, model = stratified(time_varying={"x1": [5]})
    result = curelib.fit(frame, model, starts=1, variance="none")
    assert_scores_what_is_predicted(result, frame.query("rec_time > 2")[:40], "Death")
    with pytest.raises(curelib.InputError, match="data: 'centre' has no stratum 'C'"):
        result.validate(frame.assign(centre="C"), times=[7])


def test_folds_survive_a_stratum_of_one_and_a_penalised_spline():
    frame, model = stratified(cure=None, formula="pspline(x1, 3)")
    frame.loc[0, "centre"] = "C"
    scores = curelib.fit(frame, model, variance="none").validate(times=[20], folds=2).scores
    assert (scores["n"] == 200).all()
    assert (scores["auc"] > 0.55).all()


def test_a_life_table_gives_risks_of_death_from_any_cause():
    frame = registry.cohort(count=700)
    result = registry.fit(frame, registry.MIXTURE, starts=1, variance="none")
    assert_scores_what_is_predicted(result, frame.query("exit > 2")[:40], "Dead")
    exact, found = (risks_of(result, frame, 0.0, 7.0, seconds)[1] for seconds in (np.inf, 0.0))
    assert 0 < np.abs(found - exact).max() < 0.002
    scores = result.validate(times=[7], folds=2, against="no_cure").scores
    assert abs(scores.at[0, "mean_predicted"] - scores.at[0, "observed"]) < 0.03
