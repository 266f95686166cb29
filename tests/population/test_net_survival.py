"""Pohar Perme, Ederer II and the split of deaths, against their definitions."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib import InputError
from tests.population import registry
from tests.population.registry import ILLNESS_DEATH, TWO_STATES, expected_of, fit, with_data
from tests.results import close, codes, pick

TIMES = [0.5, 3.0, 7.5]
DATA = registry.cohort(count=60, entry=np.r_[np.zeros(30), np.linspace(0, 3, 30)])
DATA["exit"] = np.ceil(DATA["exit"] * 12) / 12  # ties
RELAPSES = registry.cohort(ILLNESS_DEATH, registry.ILLNESS_DEATH_TRUTH, 200)


def by_definition(data, method):
    """Step from each entry or exit to the next, working out every weight afresh."""
    grid = np.unique([0.0, *data["entry"], *data["exit"], *TIMES])
    survival, noise, found = 1.0, 0.0, {}
    for start, end in zip(grid[grid < max(TIMES)], grid[1:], strict=False):
        rows = data[(data["entry"] <= start) & (data["exit"] >= end)]
        before, after = expected_of(rows, start), expected_of(rows, end)
        if method == "pohar_perme":
            weights = np.exp(after)
            survival *= weights.sum() / np.exp(before).sum()
        else:
            weights = np.ones(len(rows))
            survival *= np.exp(np.mean(after - before))
        dying = weights[(rows["exit"] == end) & (rows["to"] == "Dead")] / weights.sum()
        survival, noise = survival * (1 - dying.sum()), noise + dying @ dying
        found[end] = survival, survival * np.sqrt(noise)
    return np.array([found[time] for time in TIMES]).T


@pytest.mark.parametrize("method", ["pohar_perme", "ederer2"])
def test_with_ties_and_delayed_entry_in_any_unit(method):
    estimate, se = by_definition(DATA, method)
    in_days = DATA.assign(entry=DATA["entry"] * 365.25, exit=DATA["exit"] * 365.25)
    for data, unit, per_year in ((DATA, "years", 1), (in_days, "days", 365.25)):
        times = np.multiply(TIMES, per_year)
        result = fit(data, with_data(TWO_STATES, unit=unit), method=method, times=times)
        close(pick(result, "net_survival"), estimate, 1e-10)
        close(pick(result, "net_survival", "se"), se, 1e-10)
    assert list(result.tables["net_survival"]) == [
        "group",
        "time",
        "estimate",
        "se",
        "lower",
        "upper",
    ]


def test_a_curve_rises_past_one_and_says_so():
    alive = DATA.iloc[:1].assign(entry=0, exit=8.0, to=None)
    result = fit(alive, TWO_STATES, method="pohar_perme", times=TIMES)
    close(pick(result, "net_survival"), np.exp([expected_of(alive, t)[0] for t in TIMES]))
    assert pick(result, "crude_death", cause="excess").max() < 0
    assert "net_survival_rises" in codes(result)


def test_the_last_death_leaves_exactly_zero():
    result = fit(DATA.assign(to="Dead"), TWO_STATES, method="pohar_perme")
    assert pick(result, "net_survival")[-1] == 0


def test_an_all_zero_table_gives_kaplan_meier_whatever_the_states():
    options = {"times": TIMES, "group": "x"}
    plain = ILLNESS_DEATH | {"population": None, "cure": None}
    whole = RELAPSES.groupby("id").last(skipna=False).assign(entry=0.0, **{"from": "Well"})
    curve = curelib.fit(whole.reset_index(), plain, method="aalen_johansen", **options)
    for method in ("pohar_perme", "ederer2"):
        table = registry.life_table(0.0)
        result = curelib.fit(RELAPSES, ILLNESS_DEATH, life_table=table, method=method, **options)
        close(pick(result, "net_survival"), pick(curve, "occupancy", state="Well"), 1e-12)
        close(pick(result, "crude_death", cause="population"), np.zeros(6))


def test_a_landmark_gives_conditional_net_survival():
    whole = pick(fit(DATA, TWO_STATES, method="pohar_perme", times=TIMES), "net_survival")
    later = fit(DATA, TWO_STATES, method="pohar_perme", times=TIMES, landmark=TIMES[0])
    close(pick(later, "net_survival"), whole / whole[0], 1e-10)


def test_age_standardisation_weights_the_age_groups_own_curves():
    data = registry.cohort(count=300)
    result = fit(data, TWO_STATES, method="pohar_perme", times=TIMES, age_standard={0: 1, 65: 3})
    parts = [
        fit(data[chosen], TWO_STATES, method="pohar_perme", times=TIMES)
        for chosen in (data["age"] < 65, data["age"] >= 65)
    ]
    estimates, errors = ([pick(p, "net_survival", c) for p in parts] for c in ("estimate", "se"))
    close(pick(result, "net_survival"), np.dot([0.25, 0.75], estimates))
    close(pick(result, "net_survival", "se"), np.hypot(0.25 * errors[0], 0.75 * errors[1]))
    close(pick(result, "net_survival_by_age", age="65+"), estimates[1])


def test_an_empty_or_sparse_age_group():
    options = {"method": "ederer2", "times": TIMES, "age_standard": "icss1"}
    result = fit(DATA[DATA["age"] > 45], TWO_STATES, **options)
    assert np.isnan(pick(result, "net_survival")).all()
    assert {"empty_age_group", "sparse_age_group"} <= codes(result)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"method": "ederer2", "age_standard": "icss4"}, "age_standard: give"),
        ({"method": "ederer2", "age_standard": [1, 2, 3]}, "age_standard: give"),
        ({"method": "ederer2", "age_standard": {"young": 1, "old": 2}}, "age_standard: give"),
        ({"method": "aalen_johansen", "age_standard": "icss1"}, "age_standard: it is for"),
        ({}, "a Cox baseline cannot be an excess hazard"),
    ],
)
def test_refused_options(options, error):
    with pytest.raises(InputError, match=error):
        fit(DATA, TWO_STATES, **options)


def test_net_survival_needs_every_death():
    model = ILLNESS_DEATH | {"population": registry.POPULATION | {"transitions": ["Well->Dead"]}}
    with pytest.raises(InputError, match="list Ill->Dead too"):
        fit(RELAPSES, model, method="pohar_perme")


def test_a_period_keeps_the_follow_up_inside_it_and_accounts_for_the_rest():
    opens, closes = (end - RELAPSES["year"] for end in (1998, 2001))
    cut = RELAPSES.assign(
        entry=np.maximum(RELAPSES["entry"], opens),
        exit=np.minimum(RELAPSES["exit"], closes),
        to=RELAPSES["to"].where(RELAPSES["exit"] <= closes),
    ).query("entry < exit")
    options = {"method": "pohar_perme", "times": TIMES}
    result = fit(RELAPSES, with_data(ILLNESS_DEATH, period=[1998, 2001]), **options)
    close(pick(result, "net_survival"), pick(fit(cut, ILLNESS_DEATH, **options), "net_survival"))
    report = result.document.data_report
    assert (report.subjects.used, report.subjects.no_follow_up) == (cut["id"].nunique(), 0)
    assert report.subjects.outside_period == 200 - report.subjects.used
    assert all(each.read == each.used + each.outside_period > each.used for each in report.events)


def test_a_period_in_which_no_one_is_newly_diagnosed_is_flagged():
    late = with_data(TWO_STATES, period=[2004, 2008])
    assert "follow_up_gap" in codes(fit(DATA, late, method="pohar_perme"))
    assert "follow_up_gap" not in codes(fit(DATA, late, method="pohar_perme", landmark=4))
    with pytest.raises(InputError, match="no one is followed inside it"):
        fit(DATA, with_data(TWO_STATES, period=[2100, 2105]), method="pohar_perme")


def test_a_period_needs_no_life_table_if_the_data_have_dates():
    dates = {"start": ["1999-01-01", "2000-07-01"], "time": ["2000-01-31", "2001-02-01"]}
    data = {"format": "competing", "causes": {"Dead": 1}, "origin": "start", "period": [2000, 2001]}
    model = TWO_STATES | {"data": data, "population": None, "baseline": "exponential"}
    rate = curelib.fit(pd.DataFrame(dates).assign(cause=1), model).coefficients["estimate"][0]
    assert np.exp(-rate) == pytest.approx(30 + 184, abs=1)  # one death in so many days


def test_the_split_of_aalen_johansen_adds_up_and_agrees_with_the_crude_probabilities():
    result = fit(RELAPSES, ILLNESS_DEATH, method="aalen_johansen", times=TIMES)
    split = pick(result, "crude_death").reshape(4, -1)
    close(split.sum(axis=0), pick(result, "occupancy", state="Dead"))
    split, crude = (
        fit(DATA, TWO_STATES, method=m, times=TIMES) for m in ("aalen_johansen", "ederer2")
    )
    close(pick(split, "crude_death"), pick(crude, "crude_death"))
    np.testing.assert_allclose(*(pick(r, "crude_death", "se") for r in (split, crude)), rtol=0.1)


def test_a_bootstrap_needs_only_the_result_and_the_data():
    data = registry.cohort(count=400)
    result = fit(data, TWO_STATES, method="pohar_perme", times=TIMES, age_standard=[1, 2, 3, 4, 5])
    resampled = curelib.load(result.to_dict(), data).bootstrap(150)
    for table in ("net_survival", "crude_death"):
        errors = [
            pick(each, table, "se", cause="excess")
            if table == "crude_death"
            else pick(each, table, "se")
            for each in (result, resampled)
        ]
        np.testing.assert_allclose(*errors, rtol=0.2)
