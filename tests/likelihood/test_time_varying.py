"""Effects that change at given times: against rows split by hand, and a simulated truth."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib import InputError
from curelib.analysis.dry_run import check
from tests import cohorts
from tests.cohorts import assert_recovers, two_states, weibull
from tests.results import by_name, close, codes, column, message, pick

ILL, DEATH, LATER = "Remission->Recurrence", "Remission->Death", "Recurrence->Death"
CURE = {"non_cure_states": ["Recurrence"], "effect": "none"}
MODEL = cohorts.illness_death_model() | {
    "data": {"format": "stays"},
    "time_varying": {"x1": [8]},
    "cure": CURE,
}
TRUTH = {
    "cure": {"Intercept": -0.5},
    ILL: weibull(0.01, 2.0, x1=0.8, x2=0.3) | {"x1|after_8": -0.3},
    DEATH: weibull(0.004, 1.3, x1=0.0, x2=0.3) | {"x1|after_8": 0.6},
    LATER: weibull(0.05, 1.2, x1=-0.6, x2=0.3) | {"x1|after_8": 0.5},
}


def model(**changes):
    return cohorts.changed(MODEL, changes)


@cache
def cohort(n=600, entry=None):
    covariates = cohorts.normal_covariates(n)
    return curelib.simulate(MODEL, TRUTH, covariates, censoring=(10, 60), entry=entry, seed=3)


def split_by_hand(frame, cut):
    """Stays split at a time since the origin, with a column for x1 in each period."""
    spans = (frame.entry < cut) & (frame.exit > cut)
    before, after = frame[spans].assign(exit=cut, to=None), frame[spans].assign(entry=cut)
    rows = pd.concat([frame[~spans], before, after])
    return rows.assign(early=rows.x1 * (rows.exit <= cut), late=rows.x1 * (rows.exit > cut))


def test_recovers_the_truth_that_it_simulates():
    assert_recovers(curelib.fit(cohort(4000), MODEL, starts=1), TRUTH)


def test_recovers_it_from_delayed_entry():
    assert_recovers(curelib.fit(cohort(4000, (0, 12)), MODEL, starts=1), TRUTH)


@pytest.mark.parametrize("effect", [None, "none", "proportional"])
@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_equals_a_fit_to_rows_split_by_hand(baseline, effect):
    settings = {
        "baseline": baseline,
        "transitions": cohorts.transitions(ILL, DEATH, LATER),
        "cure": effect and CURE | {"effect": effect},
    }
    options = {"starts": 1, "tolerance": 1e-12}
    found = curelib.fit(cohort(), model(**settings), **options)
    by_hand = model(**settings, formula="early + late + x2", time_varying=None)
    expected = curelib.fit(split_by_hand(cohort(), 8), by_hand, **options)
    close(found.document.log_likelihood, expected.document.log_likelihood, 1e-9)
    close(column(found), column(expected), 1e-4)
    close(column(found, "se"), column(expected, "se"), 1e-4)
    if not effect:
        close(np.log(found.extended_long().likelihood).sum(), found.document.log_likelihood)


def test_a_cox_fit_does_not_depend_on_where_the_covariate_is_zero():
    cox, query = model(baseline="cox", cure=None), {"times": [5, 8, 20]}
    near = curelib.fit(cohort(), cox)
    far = curelib.fit(cohort().assign(x1=cohort().x1 + 2000), cox)
    close(column(far), column(near), 1e-7)
    found = far.predict(query, covariates={"x1": 2001, "x2": 0})
    expected = near.predict(query, covariates={"x1": 1, "x2": 0})
    close(found.survival, expected.survival, 1e-7)
    close(found.intervals.se.survival, expected.intervals.se.survival, 1e-3)


def test_a_parametric_fit_warns_that_it_does():
    far = cohort().assign(x1=cohort().x1 + 60)
    assert "center()" in message(curelib.fit(far, model(cure=None)), "uncentred_change")
    centred = curelib.fit(far, model(cure=None, formula="center(x1)"))
    assert "uncentred_change" not in codes(centred)
    assert (ILL, "center(x1)|after_8") in by_name(centred)
    smooth = curelib.fit(far, model(cure=None, formula="pspline(x1, 2)"))
    assert message(smooth, "uncentred_change").count(ILL) == 1


def test_the_sensitivity_check_keeps_to_hazard_ratios():
    result = curelib.fit(cohort(), model(formula="x1"), starts=1, checks=["sensitivity"])
    rows = result.tables["cure_sensitivity"].query("varied == 'baseline'")
    assert list(rows.setting) == ["cox", "rp2", "rp3"]
    assert rows.estimate.notna().all()


@pytest.mark.parametrize("clock", ["forward", "reset"])
@pytest.mark.parametrize("baseline", ["exponential", "weibull"])
def test_predictions_agree_with_simulated_patients(baseline, clock):
    fitted = model(baseline=baseline, clock=clock, cure=CURE | {"effect": "proportional"})
    fitted["transitions"] = cohorts.transitions(ILL, DEATH, LATER)
    result, patient = curelib.fit(cohort(), fitted, starts=1), {"x1": 1.5, "x2": 0.0}
    patients = pd.DataFrame(patient, index=range(100_000))
    paths = curelib.simulate(fitted, result.coefficients, patients, censoring=40, seed=1)
    answer = result.predict(covariates=patient, times=[6, 12, 30], intervals=False)
    ill = paths[paths["from"] == "Recurrence"]
    shares = [((ill.entry <= t) & (ill.exit > t)).sum() / len(patients) for t in answer.times]
    np.testing.assert_allclose(answer.occupancy["Recurrence"], shares, atol=0.005)
    deaths = [(paths.exit[paths.to == "Death"] <= t).sum() / len(patients) for t in answer.times]
    np.testing.assert_allclose(answer.occupancy["Death"], deaths, atol=0.005)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_a_history_gives_the_cure_probability_of_the_fit(baseline):
    fitted = model(baseline=baseline, cure=CURE | {"effect": "covariates"})
    result = curelib.fit(cohort(), fitted, starts=1)
    posterior = result.subjects().set_index("id").posterior_cure_probability
    deaths = cohort().query("`from` == 'Remission' and to == 'Death'")
    for rows in (deaths.query("exit < 8"), deaths.query("8 < exit < 15")):
        row = rows.iloc[0]
        history = [{"state": "Remission", "time": 0}, {"state": "Death", "time": row.exit}]
        covariates = {"x1": row.x1, "x2": row.x2}
        answer = result.predict(covariates=covariates, history=history, times=[50], intervals=False)
        close(answer.cure_probability, posterior[row.id], 1e-6)


SMALL = pd.DataFrame(
    {"time": [1, 2, 4, 6, 1, 2, 3, 5], "status": [1, 0, 1, 0, 1, 1, 1, 0], "x": [0] * 4 + [1] * 4}
)


def test_an_event_at_a_cut_belongs_to_the_earlier_period():
    """The rate is 2/13 without x. With it, it is 2/7 up to time 2 and 1/4 afterwards."""
    small = two_states(formula="x", baseline="exponential", time_varying={"x": [2]})
    result = curelib.fit(SMALL, small, group="x")
    close(pick(result, "intensities", group="1"), [2 / 7, 1 / 4], 1e-6)
    close(result.predict(covariates={"x": 1}, times=[3]).survival, [np.exp(-4 / 7 - 1 / 4)], 1e-6)
    constant = curelib.fit(SMALL, small | {"time_varying": {}})
    assert curelib.compare(constant, result).df[1] == 1
    assert result.wald_test(terms=["x|after_2"]).df[0] == 1


def test_rounding_on_a_reset_clock_does_not_move_an_event_across_a_cut():
    days = cohort().assign(entry=np.ceil(cohort().entry), exit=np.ceil(cohort().exit))
    days = days[~days.id.isin(days.id[days.entry == days.exit])]
    tenths = days.assign(entry=days.entry / 10, exit=days.exit / 10)
    found = curelib.fit(tenths, model(baseline="cox", cure=None, time_varying={"x1": [0.3]}))
    expected = curelib.fit(days, model(baseline="cox", cure=None, time_varying={"x1": [3]}))
    close(column(found), column(expected), 1e-7)
    patient = {"x1": 2, "x2": 0}
    history = {"history": [{"state": "Recurrence", "time": 0}], "covariates": patient}
    close(
        found.predict(history, times=[0.3, 0.9]).survival,
        expected.predict(history, times=[3, 9]).survival,
        1e-7,
    )


def test_a_period_without_events_is_named():
    late = two_states(formula="x", time_varying={"x": [730]})
    result = curelib.fit(SMALL, late)
    assert "no Well->Ill after 730 (for 'x')" in message(result, "period_without_events")
    assert by_name(result, "flag")["Well->Ill", "x|after_730"] == "not_estimable"
    assert "period_without_events" in {w.code for w in check(SMALL, late).warnings}


def test_a_key_names_a_factor_or_one_of_its_levels():
    frame = cohort().assign(stage=pd.cut(cohort().x1, [-9, -0.5, 0.5, 9], labels=[*"abc"]))
    cox = {"baseline": "cox", "cure": None, "formula": "stage"}
    for key, count in (("stage", 4), ("stage[c]", 3)):
        result = curelib.fit(frame, model(**cox, time_varying={key: [8]}))
        assert len(column(result, part=ILL)) == count
    with pytest.raises(InputError, match=r"'stage\[a\]' is not a term"):
        curelib.fit(frame, model(**cox, time_varying={"stage[a]": [8]}))


def test_shared_effects_and_baselines_can_change():
    settings = {
        "baseline": "cox",
        "cure": None,
        "transitions": cohorts.transitions(ILL, DEATH, LATER),
        "shared_coefficients": [{"transitions": [DEATH, LATER]}],
        "proportional_baselines": [{"transitions": [DEATH, LATER]}],
    }
    by_hand = model(**settings, formula="early + late + x2", time_varying=None)
    expected = curelib.fit(split_by_hand(cohort(), 8), by_hand)
    close(column(curelib.fit(cohort(), model(**settings))), column(expected), 1e-7)
    settings["transitions"][1]["time_varying"] = {"x1": [5]}
    with pytest.raises(InputError, match="x1 changes at different times"):
        curelib.fit(cohort(), model(**settings))


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"time_varying": {"x3": [8]}}, "time_varying: 'x3' is not in the formula"),
        ({"time_varying": {"x1": [8, 4]}}, "positive and increasing"),
        ({"time_varying": {"x1": []}}, "time_varying.x1"),
        ({"baseline": "lognormal"}, "time ratios and cannot change"),
    ],
)
def test_bad_settings_are_refused(changes, text):
    with pytest.raises(InputError, match=text):
        curelib.fit(cohort(), model(**changes))


def test_other_methods_refuse_it_or_keep_to_hazard_ratios():
    with pytest.raises(InputError, match="the method fine_gray cannot let an effect change"):
        curelib.fit(cohort(), MODEL, method="fine_gray")
    choice = curelib.fit(cohort(), model(baseline="aic", cure=None)).tables["baseline_choice"]
    assert choice.query("family == 'lognormal'").note.str.contains("time ratios").all()


@pytest.mark.parametrize("cure", [None, CURE])
def test_a_failed_test_of_proportional_hazards_names_the_remedies(cure):
    options = {"checks": ["proportional_hazards"], "starts": 1}
    failed = curelib.fit(cohort(), model(baseline="cox", cure=cure, time_varying=None), **options)
    assert pick(failed, "proportional_hazards_test", "p", part=LATER, term="x1") < 0.001
    note = failed.document.table("proportional_hazards_test").note
    assert '"time_varying": {"x1": [' in note
    assert "`strata`" in note
    assert '"time_varying"' in failed.summary()


def test_a_passed_test_names_none():
    passed = curelib.fit(SMALL, two_states(formula="x"), checks=["proportional_hazards"])
    assert "remedies" not in passed.document.table("proportional_hazards_test").note
