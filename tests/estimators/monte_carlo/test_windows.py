"""Unequal follow-up."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import curelib
from curelib.data.load import load_cohort
from curelib.estimators.monte_carlo.imputer import Imputer
from curelib.estimators.monte_carlo.iteration import warm_up
from curelib.estimators.monte_carlo.problem import ImputationProblem, MissingData
from curelib.simulation import simulate
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from tests.cohorts import (
    ILLNESS_DEATH_TRUTH,
    assert_recovers,
    illness_death,
    transitions,
    transplant,
    weibull,
    wide_columns,
)
from tests.estimators.monte_carlo.gaps import cut_short, illness_death_with_gaps, imputing
from tests.results import by_name, codes, column

QUICK = {"variance": "none", "starts": 1}


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    baseline=st.sampled_from(["weibull", "cox", "lognormal"]),
    clock=st.sampled_from(["reset", "forward"]),
    unit=st.sampled_from([1e-4, 1.0, 1e5]),
    missing=st.sampled_from([0.0, 0.3]),
)
def test_an_imputed_recurrence_lies_inside_its_interval(seed, baseline, clock, unit, missing):
    frame, model = illness_death_with_gaps(120, seed, missing=missing, baseline=baseline)
    frame = cut_short(frame, seed + 1, spared=0.5, last_visit=(0, 10))
    unseen = frame.index[frame["rec"] == 0]
    frame.loc[unseen[-1], "rec_time"] = 0.0
    frame.loc[unseen[-2], "rec_time"] = frame.loc[unseen[-2], "death_time"] * (1 - 1e-8)
    frame[["rec_time", "death_time"]] *= unit
    model["cure"]["zero_tail"] = 30 * unit
    model["transitions"][2]["clock"] = clock
    spec = ModelSpec.parse(model)
    cohort = load_cohort(frame, spec)
    problem = ImputationProblem(MissingData(cohort, spec), {}, Options(), np.ones(cohort.size))
    imputer = Imputer(problem, 16, np.random.default_rng(seed), lambda: None)
    parameters = warm_up(imputer, 3)

    for stack in (imputer.draw(parameters, 5)[0], next(imputer.impute(parameters))):
        stays = stack.structure.observations.cohort.stays
        ill = stays.state == 1
        own = frame.set_index("id").loc[cohort.ids[stack.copies.subject[stays.subject[ill]]]]
        own = own.assign(entry=stays.entry[ill], exit=stays.exit[ill], died=stays.to[ill] == 2)
        seen, imputed = own[own["rec"] == 1], own[own["rec"] == 0]
        assert len(imputed)
        assert (imputed["rec_time"] < imputed["entry"]).all()
        assert (imputed["entry"] < imputed["death_time"]).all()
        assert (imputed["rec_time"] <= 30 * unit).all()  # the zero tail leaves the cured alone
        assert (seen["entry"] == seen["rec_time"]).all()
        assert (own["exit"] == own["death_time"]).all()
        assert (own["died"] == own["death"]).all()
        assert np.bincount(stack.copies.subject, stack.copies.weight) == pytest.approx(1.0)


def largest_gap(result, full):
    return np.abs((column(result) - column(full)) / column(full, "se")).max()


@pytest.mark.parametrize(
    ("after_recurrence", "changes"),
    [
        ({"clock": "forward"}, {}),
        ({"clock": "forward"}, {"baseline": "cox"}),
        ({"formula": "x1 + x2 + log(entry_time)"}, {}),
        ({"formula": "x1 + x2 + entry_time"}, {"baseline": "cox"}),
        ({}, {"cure": None, "baseline": "rp3"}),
        ({}, {"effect": "proportional"}),
        ({}, {"effect": "covariates", "baseline": "cox"}),
    ],
)
def test_imputation_comes_near_the_fit_to_full_follow_up(after_recurrence, changes):
    frame, model = illness_death(800, **changes)
    model["transitions"][2] |= after_recurrence
    full, short = curelib.fit(frame, model), cut_short(frame, spared=0.6, last_visit=(2, 20))
    imputed = curelib.fit(short, imputing(model), **QUICK)
    assert imputed.document.converged
    assert largest_gap(imputed, full) < 2 < largest_gap(curelib.fit(short, model), full)


def test_both_kinds_of_gap_together():
    result = curelib.fit(*illness_death_with_gaps(1000), starts=1)
    assert_recovers(result, ILLNESS_DEATH_TRUTH)
    missing = by_name(result, "missing_information")
    assert missing["Remission->Recurrence", "x2"] > missing["Remission->Recurrence", "x1"] > 0.03


def test_separate_cox_baselines_are_warned_of():
    frame, model = illness_death_with_gaps(150, effect="separate", baseline="cox")
    result = curelib.fit(frame, model, max_iterations=5, **QUICK)
    assert "weakly_identified" in codes(result)
    assert result.document.log_likelihood is None


def test_two_unseen_states_and_two_causes_of_death():
    truth = {
        "Well->Local": weibull(0.10, 1.2),
        "Well->Distant": weibull(0.08, 1.0),
        "Well->Cancer": weibull(0.04, 1.0),
        "Well->Other": weibull(0.05, 1.0),
        "Local->Cancer": weibull(0.2, 1.0),
        "Local->Other": weibull(0.1, 1.0),
        "Distant->Cancer": weibull(0.6, 0.8),
    }
    events = wide_columns(Local="local", Distant="distant", Cancer="cancer", Other="other")
    model = {
        "states": ["Well", *events],
        "transitions": transitions(*truth),
        "data": {"format": "wide", "events": events},
        "baseline": "weibull",
        "clock": "reset",
    }
    frame = simulate(model, truth, 1000, censoring=(4, 12), seed=1)
    full = curelib.fit(frame, model)
    short = frame
    for stem in ("local", "distant"):
        short = cut_short(short, spared=0.5, last_visit=(1, 1), stem=stem)
    result = curelib.fit(short, imputing(model), **QUICK)
    assert largest_gap(result, full) < 3 < 5 < largest_gap(curelib.fit(short, model), full)


def test_a_state_after_which_more_could_be_unseen_is_refused():
    frame, model = transplant(200, formula=None, cure=None)
    frame.loc[frame["ae"] == 0, "ae_time"] = 0.5
    with pytest.raises(curelib.InputError, match=r"AE ends early.*AE->RecAE.*censor") as caught:
        curelib.fit(frame, imputing(model))
    assert caught.value.problems[0].field == "data.unequal_follow_up"
