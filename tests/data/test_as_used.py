"""What the method changes in how data are read."""

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib.analysis import Analysis
from tests import cohorts
from tests.estimators.helpers import model_of
from tests.estimators.missing_times.cohorts import untimed_cohort
from tests.estimators.monte_carlo.gaps import cut_short


def advice(code, frame, model, **options):
    warnings = Analysis(frame, model, options).cohort.warnings
    [message] = [each.message for each in warnings if each.code == code]
    return message


@pytest.mark.parametrize(
    ("missing", "method", "imputes"),
    [((0, 0), "likelihood", True), ((0, 0), "fine_gray", False), ((0.3, 0), "likelihood", False)],
)
def test_imputing_covariates_is_advised_only_where_it_is_accepted(missing, method, imputes):
    frame, model = untimed_cohort(100, missing=missing)
    frame.loc[0, "x"] = np.nan
    assert ("impute" in advice("missing_covariates", frame, model, method=method)) == imputes
    model["data"]["missing_covariates"] = "error"
    with pytest.raises(curelib.InputError) as caught:
        Analysis(frame, model, {"method": method})
    assert ("impute" in str(caught.value)) == imputes


def test_imputing_is_not_advised_for_panel_data():
    frame = pd.DataFrame({"id": np.repeat([1, 2, 3], 2), "time": [0, 1] * 3, "state": [*"aaabab"]})
    frame["x"] = np.repeat([0, 1, np.nan], 2)
    model = model_of("a->b", data={"format": "panel"}, formula="x")
    assert "fill it in" in advice("missing_covariates", frame, model)


@pytest.mark.parametrize("rule", ["assume_none", "censor"])
def test_imputing_follow_up_is_advised_only_where_it_is_accepted(rule):
    frame, model = cohorts.illness_death(100)
    model["data"]["unequal_follow_up"] = rule
    arguments = "unequal_follow_up", cut_short(frame), model
    assert "impute" in advice(*arguments)
    assert "impute" not in advice(*arguments, method="aalen_johansen")


def test_a_file_to_average_over_is_read_as_the_fit_read_it(tmp_path):
    frame, model = cohorts.illness_death(100)
    frame = frame.assign(arm=["a", "b"] * 50, x1=frame["x1"].mask(frame.index < 10))
    frame.to_csv(path := tmp_path / "cohort.csv", index=False)
    result = curelib.fit(frame, model, method="aalen_johansen", group="arm")
    from_file = result.predict(times=[5], cohort=path)
    assert from_file.cohort_size == 100
    assert from_file.occupancy == result.predict(times=[5], cohort=frame).occupancy
