"""The tables that describe a cohort, against hand-worked values and the general estimators."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis import Analysis
from curelib.analysis.description import descriptive_tables
from curelib.report.export import table_frame
from tests import cohorts

ALIVE_DEAD = {
    "states": ["Alive", "Dead"],
    "transitions": cohorts.transitions("Alive->Dead"),
    "data": {"format": "wide", "events": {"Dead": {"time": "t", "status": "d"}}},
}


def curve(result, kind, **keys):
    table = result.tables["observed_curves"]
    for column, value in {"curve": kind, "group": None, "state": None, **keys}.items():
        table = table[table[column].isna() if value is None else table[column] == value]
    return table.set_index("time")


@cache
def illness_death():
    frame, model = cohorts.illness_death(400)
    frame["arm"] = np.where(frame["x2"] > 0, "b", "a")
    model["cure"]["formula"] = "x1 + arm"
    return frame, model, curelib.fit(frame, model, starts=1)


def test_follow_up_survival_and_numbers_at_risk_by_hand():
    # At each of the times 1 to 10 two subjects leave. The pairs at times 1 and 2 die.
    frame = pd.DataFrame({"t": np.repeat(np.arange(1, 11), 2), "d": [1] * 4 + [0] * 16})
    result = curelib.fit(frame, ALIVE_DEAD)
    # Censoring takes an eighth of the survivors at each of the times 3 to 10.
    follow_up = result.tables["follow_up"].iloc[0]
    assert follow_up[["lower_quartile", "median", "upper_quartile"]].tolist() == [4, 6, 8]
    survival = curve(result, "survival")
    assert survival.loc[[0, 1, 2, 8], "estimate"].tolist() == pytest.approx([1, 0.9, 0.8, 0.8])
    assert survival.index.max() == 8  # after that, four remain
    at_risk = result.tables["at_risk"].dropna(subset="state")
    assert at_risk["at_risk"].tolist() == [20, 20, 18, 16, 14, 12, 10, 8, 6]
    assert result.tables["few_at_risk"]["time"].tolist() == [6, 6]


def test_the_curves_and_bands_are_those_of_the_aalen_johansen_method():
    frame, model, result = illness_death()
    incidence, columns = curve(result, "incidence"), ["estimate", "lower", "upper"]
    tables = curelib.fit(frame, model, method="aalen_johansen", times=list(incidence.index)).tables
    general = tables["cumulative_incidence"].query("to == 'Recurrence'")
    np.testing.assert_allclose(incidence[columns], general[columns], atol=1e-6)
    occupancy = tables["occupancy"].query("state == 'Death'").set_index("time")
    own = curve(result, "occupancy", state="Death").loc[: incidence.index.max()]
    np.testing.assert_allclose(own[columns], occupancy.loc[own.index, columns], atol=1e-6)


def test_with_deaths_censored_the_incidence_is_one_minus_kaplan_meier():
    frame, _, result = illness_death()
    alone = curelib.fit(pd.DataFrame({"t": frame["rec_time"], "d": frame["rec"]}), ALIVE_DEAD)
    both = curve(result, "net_incidence").merge(
        curve(alone, "survival"), on="time", suffixes=("", "_km")
    )
    assert len(both) > 20
    np.testing.assert_allclose(both["estimate"], 1 - both["estimate_km"], atol=1e-12)
    assert both["at_risk"].tolist() == both["at_risk_km"].tolist()


def test_the_fitted_curves_are_the_mean_prediction():
    frame, _, result = illness_death()
    fitted = curve(result, "survival")["fitted"].dropna()
    exact = result.predict(times=list(fitted.index), cohort=frame, intervals=False)
    np.testing.assert_allclose(fitted, exact.survival, atol=0.005)


def test_the_cure_fraction_of_a_level_is_the_mean_of_its_subjects():
    frame, _, result = illness_death()
    subjects = result.subjects().astype({"id": int}).merge(frame)
    expected = subjects.groupby("arm")["prior_cure_probability"].mean()
    table = result.tables["cure_by_group"].set_index("level")
    assert table["estimate"].to_dict() == pytest.approx(expected.to_dict())
    overall = result.document.cure.fraction
    assert (table["upper"] - table["lower"] > overall.upper - overall.lower).all()


def test_the_early_period_is_resolved():
    frame, model = cohorts.transplant(400, formula=None, cure=None)
    times = curve(curelib.fit(frame, model), "occupancy", state="Rec").index
    recoveries = frame.loc[frame["rec"] == 1, "rec_time"]
    assert np.histogram(recoveries, times)[0].max() < 0.2 * len(recoveries)


def test_characteristics_and_what_is_kept_back():
    frame = pd.DataFrame({"t": np.arange(1.0, 101), "d": 1, "age": np.arange(100) * 37 % 100 + 0.5})
    frame["site"] = np.random.default_rng(0).permutation(["a"] * 60 + ["b"] * 37 + ["c"] * 3)
    frame["sex"] = [0, 1, 1, 1] * 25
    result = curelib.fit(frame, ALIVE_DEAD | {"formula": "age + site + sex"})
    rows = result.tables["patients"].set_index("characteristic")
    quartiles = rows.loc["age", ["lower_quartile", "median", "upper_quartile"]].tolist()
    assert quartiles == pytest.approx([25.25, 50, 74.75], abs=0.051)
    assert rows.loc["sex", "subjects"].tolist() == [25, 75]
    # The count of "b" would give that of "c" away.
    assert rows.loc["site", "subjects"].fillna(-1).tolist() == [60, -1, -1]
    assert rows.loc["site", "share"].isna().tolist() == [False, True, True]


def test_no_table_holds_a_subjects_time_or_a_count_under_five():
    frame, _, result = illness_death()
    own_times = set(frame["rec_time"]) | set(frame["death_time"])
    for name in ("patients", "at_risk", "few_at_risk", "follow_up", "observed_curves"):
        numbers = result.tables[name].select_dtypes("number")
        assert not own_times & set(numbers.to_numpy().ravel())
        assert not numbers.filter(["subjects", "at_risk"]).isin([1, 2, 3, 4]).any(axis=None)


def test_a_whole_weight_counts_like_copies():
    frame, model = cohorts.illness_death(200, cure=None)
    frame["x2"] = (frame["x2"] > 0).astype(int)
    analysis = Analysis(frame, model)
    cohort = analysis.cohort
    weights = 1 + 2 * cohort.covariates["x2"].to_numpy()[cohort.first_record]
    described = descriptive_tables(replace(cohort, weights=weights), analysis.run())
    weighted = {table.name: table_frame(table) for table in described}
    copies = frame.loc[frame.index.repeat(1 + 2 * frame["x2"])]
    copied = curelib.fit(copies.assign(id=range(len(copies))), model).tables
    shares = [
        each["patients"].query("characteristic == 'x2'")["share"] for each in (weighted, copied)
    ]
    np.testing.assert_allclose(*shares)
    assert weighted["follow_up"]["median"][0] == copied["follow_up"]["median"][0]
    both = weighted["observed_curves"].merge(
        copied["observed_curves"], on=["curve", "state", "time"]
    )
    assert len(both) > 50
    np.testing.assert_allclose(both["estimate_x"], both["estimate_y"], atol=1e-9)
    np.testing.assert_allclose(both["at_risk_x"], both["at_risk_y"])


def test_the_death_of_a_lone_early_entrant_does_not_end_the_survival_curve():
    frame = pd.DataFrame({"id": range(41), "from": "Alive", "to": ["Dead", None] * 20 + ["Dead"]})
    frame["entry"], frame["exit"] = [2.0] * 40 + [0.0], [*np.arange(3.0, 43), 1.0]
    result = curelib.fit(frame, ALIVE_DEAD | {"data": {"format": "stays"}})
    assert curve(result, "survival").loc[5, "estimate"] == pytest.approx(39 / 40 * 37 / 38)
    assert "conditional on no event before" in result.document.table("observed_curves").note
