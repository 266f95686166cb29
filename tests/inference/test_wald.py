import numpy as np
import pytest

import curelib
from curelib.inference.wald import wald_test
from tests.cohorts import competing_risks, illness_death
from tests.results import by_name

RELAPSE, DEATH = CAUSES = ["Well->Relapse", "Well->Death"]


@pytest.fixture(scope="module")
def result():
    frame, model = competing_risks(400, baseline="weibull", formula="x + arm + site")
    return curelib.fit(frame.assign(site=np.resize(list("abc"), 400)), model)


def statistic(result, **request):
    return wald_test(result.document, request).rows[0][1:]


def test_one_term_has_its_own_p_value(result):
    _, df, p = statistic(result, terms=["arm"], parts=[DEATH])
    assert (df, p) == (1, pytest.approx(by_name(result, "p")[DEATH, "arm[treated]"]))


def test_a_factor_stands_for_its_levels_in_every_part(result):
    chisq, df, _ = statistic(result, terms=["site"])
    separately = [statistic(result, terms=["site[b]", "site[c]"], parts=[each]) for each in CAUSES]
    assert (chisq, df) == (pytest.approx(sum(each[0] for each in separately)), 4)


def test_equal_effects_of_independent_transitions(result):
    estimates, errors = by_name(result), by_name(result, "se")
    gap = estimates[RELAPSE, "x"] - estimates[DEATH, "x"]
    expected = gap**2 / (errors[RELAPSE, "x"] ** 2 + errors[DEATH, "x"] ** 2)
    assert statistic(result, hypothesis="equal", terms=["x"])[:2] == [pytest.approx(expected), 1]


def test_equal_rates_by_hand():
    # With one exposure, the log ratio of rates is that of the events, with variance 1/a + 1/b.
    frame, model = competing_risks(400, baseline="exponential", formula="arm")
    result = curelib.fit(frame, model)
    for covariates, arm in (({}, "control"), ({"arm": "treated"}, "treated")):
        _, a, b = np.bincount(frame["cause"][frame["arm"] == arm])
        found = statistic(result, hypothesis="equal_rates", parts=CAUSES, covariates=covariates)
        assert found[0] == pytest.approx(np.log(a / b) ** 2 / (1 / a + 1 / b), 1e-5)


def test_equal_rates_include_the_shape(result):
    assert statistic(result, hypothesis="equal_rates", parts=CAUSES)[1] == 2


def test_a_bootstrap_supplies_the_covariance(result):
    resampled = result.bootstrap(30)
    z = by_name(resampled)[DEATH, "x"] / by_name(resampled, "se")[DEATH, "x"]
    assert statistic(resampled, terms=["x"], parts=[DEATH])[0] == pytest.approx(z**2, 1e-4)
    with pytest.raises(curelib.InputError, match="needs 40 stored bootstrap replicates"):
        statistic(resampled, terms=["site"])


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({}, "at least one term"),
        ({"terms": ["sitee"]}, "not a term of these parts"),
        ({"terms": ["x"], "parts": ["cure"]}, "'cure' is not one of"),
        ({"terms": ["x"], "covariates": {"x": 1}}, "only equal_rates"),
        ({"terms": ["x"], "parts": [DEATH], "hypothesis": "equal"}, "two or more parts"),
        ({"parts": [DEATH, DEATH], "hypothesis": "equal_rates"}, "two or more of the transitions"),
        ({"parts": CAUSES, "hypothesis": "equal_rates", "covariates": {"z": 1}}, "do not use 'z'"),
        ({"parts": CAUSES, "hypothesis": "equal_rates", "covariates": {"site": "d"}}, "no level"),
        ({"term": "x"}, "unknown key"),
    ],
)
def test_bad_requests(result, request_, message):
    with pytest.raises(curelib.InputError, match=message):
        wald_test(result.document, request_)


def test_unlike_things_are_not_compared():
    cured = curelib.fit(*illness_death(200, baseline="cox"), starts=1)
    with pytest.raises(curelib.InputError, match="does not mean the same"):
        statistic(cured, hypothesis="equal", terms=["x1"])
    with pytest.raises(curelib.InputError, match="proportional_baselines"):
        statistic(cured, hypothesis="equal_rates", parts=["Remission->Death", "Recurrence->Death"])


def test_there_is_no_test_without_a_standard_error():
    frame, model = competing_risks(200)
    with pytest.raises(curelib.InputError, match="no standard errors"):
        statistic(curelib.fit(frame, model, variance="none"), terms=["x"])
    frame.loc[(frame["arm"] == "treated") & (frame["cause"] == 2), "cause"] = 0
    with pytest.raises(curelib.InputError, match="flagged infinite"):
        statistic(curelib.fit(frame, model), terms=["arm"])
