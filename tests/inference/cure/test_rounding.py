"""Times in whole months, as registries record them."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.data.load import load_cohort
from curelib.data.rounding import chance_of_a_tie
from curelib.spec.model import ModelSpec
from tests.relapse_cohorts import Scenario, relapse_model

EXACT = Scenario(1500, "heavy", hazard="falling").draw(seed=1)


def in_months(stays, rounded=np.ceil):
    return stays.assign(entry=rounded(12 * stays.entry), exit=rounded(12 * stays.exit))


def spreading(**changes):
    return relapse_model(data={"format": "stays", "spread_ties": True}, **changes)


def fit(frame, model):
    document = curelib.fit(frame, model, starts=1).document
    return document.cure.fraction.estimate, {w.code: w.severity for w in document.warnings}


@pytest.mark.parametrize("rounded", [np.ceil, np.floor])
def test_rounding_biases_the_fraction_with_a_warning_and_spreading_restores_it(rounded):
    exact, warnings = fit(EXACT, relapse_model())
    assert "rounded_times" not in warnings
    tied, warnings = fit(in_months(EXACT, rounded), relapse_model())
    assert tied > exact + 0.05
    assert warnings["rounded_times"] == "serious"
    spread, warnings = fit(in_months(EXACT, rounded), spreading())
    assert spread == pytest.approx(exact, abs=0.015)
    assert (warnings["ties_spread"], "rounded_times" in warnings) == ("note", False)


def test_ties_that_do_not_move_the_fraction_pass_in_silence():
    months = in_months(Scenario(400, "little").draw(seed=1))
    assert "rounded_times" not in fit(months, relapse_model())[1]


def test_spread_times_keep_their_unit_their_order_and_their_links():
    months = in_months(Scenario(500, "heavy", late=0.5).draw(seed=2))
    tied = load_cohort(months, ModelSpec.parse(relapse_model())).stays
    cohort = load_cohort(months, ModelSpec.parse(spreading()))
    stays = cohort.stays
    for recorded, spread in ((tied.entry, stays.entry), (tied.exit, stays.exit)):
        assert ((recorded - 1 < spread) & (spread <= recorded)).all()
    assert (stays.entry < stays.exit).all()
    assert np.array_equal(stays.entry == 0, tied.entry == 0)
    later = np.flatnonzero(np.diff(stays.subject) == 0) + 1
    assert np.array_equal(stays.entry[later], stays.exit[later - 1])
    assert np.array_equal(stays.arrival[later], stays.entry[later])
    assert chance_of_a_tie(stays.exit[stays.to >= 0]) == 0
    assert np.array_equal(cohort.followed_until, pd.Series(stays.exit).groupby(stays.subject).max())
    shuffled = load_cohort(months.sample(frac=1, random_state=1), ModelSpec.parse(spreading()))
    assert np.array_equal(shuffled.stays.exit, stays.exit)


def test_exact_times_are_not_moved():
    cohorts = (load_cohort(EXACT, ModelSpec.parse(each)) for each in (relapse_model(), spreading()))
    assert np.array_equal(*(cohort.stays.exit for cohort in cohorts))


def test_a_parametric_baseline_is_cautioned_and_imputed_times_are_refused():
    cohort = load_cohort(in_months(EXACT), ModelSpec.parse(spreading(baseline="weibull")))
    assert {w.code: w.severity for w in cohort.warnings}["ties_spread"] == "caution"
    data = {"format": "stays", "spread_ties": True, "unequal_follow_up": "impute"}
    with pytest.raises(curelib.InputError, match=r"data\.spread_ties"):
        curelib.fit(EXACT, relapse_model(data=data))


def test_the_chance_of_a_tie_counts_pairs():
    assert chance_of_a_tie(np.array([1.0, 1.0, 1.0, 2.0])) == 3 / 6
