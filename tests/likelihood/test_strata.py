"""Stratified baselines: against separate fits, a simulated truth, and awkward strata."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import curelib
from curelib import InputError
from curelib.analysis.analysis import Analysis
from curelib.analysis.dry_run import check
from curelib.analysis.small_groups import with_small_groups_warning
from curelib.result.provenance import model_sha256
from curelib.spec.model import ModelSpec
from tests import cohorts
from tests.cohorts import assert_recovers, competing_risks, two_states, weibull
from tests.results import by_name, close, codes, column, message, pick

ILL, DEATH, LATER = "Remission->Recurrence", "Remission->Death", "Recurrence->Death"
TRUTH = {
    "cure": {"Intercept": -0.5, "x1": -0.5},
    ILL: {"x1": 0.5},
    DEATH: {"x1": 0.3},
    LATER: {"x1": 0.4},
}
for part, by_centre in {
    ILL: {"A": weibull(0.005, 2.0), "B": weibull(0.05, 1.5)},
    DEATH: {"A": weibull(0.002, 1.4), "B": weibull(0.02, 0.9)},
    LATER: {"A": weibull(0.08, 1.9), "B": weibull(0.2, 1.0)},
}.items():
    for centre, baseline in by_centre.items():
        TRUTH[part] |= {f"{name}|centre={centre}": value for name, value in baseline.items()}
CURE = {"non_cure_states": ["Recurrence"], "formula": "x1", "effect": "none"}
MODEL = cohorts.illness_death_model() | {"formula": "x1", "strata": "centre", "cure": CURE}


@cache
def centres(n=500):
    covariates = cohorts.normal_covariates(n).assign(centre=np.resize(["A", "B"], n))
    return curelib.simulate(MODEL, TRUTH, covariates, censoring=(10, 80), seed=2)


def model(**changes):
    return cohorts.changed(MODEL, changes)


def test_recovers_the_truth_that_it_simulates():
    assert_recovers(curelib.fit(centres(3000), MODEL, starts=1), TRUTH)


@pytest.mark.parametrize("cured", [False, True])
@pytest.mark.parametrize("baseline", ["cox", "weibull", "rp2", "lognormal"])
def test_strata_with_their_own_coefficients_are_separate_fits(baseline, cured):
    frame, options = centres(), {"starts": 1, "tolerance": 1e-12}
    own = CURE | {"formula": "centre + x1:each(centre)"} if cured else None
    joint = curelib.fit(
        frame, model(baseline=baseline, formula="x1:each(centre)", cure=own), **options
    )
    alone = model(baseline=baseline, strata=None, cure=CURE if cured else None)
    total = 0.0
    for centre, rows in frame.groupby("centre"):
        separate = curelib.fit(rows, alone, **options)
        total += separate.document.log_likelihood
        for field in ("estimate", "se"):
            found, expected = by_name(joint, field), by_name(separate, field)
            for part in (ILL, DEATH, LATER):
                close(found[part, f"x1:centre[{centre}]"], expected[part, "x1"], 1e-4)
        for landmark in (5, 32):  # in a Cox cure fit, 32 is past the zero tail of B alone
            query = {"times": [35, 50], "landmark": landmark, "intervals": False}
            found = joint.predict(query, covariates={"x1": 0.5, "centre": centre})
            expected = separate.predict(query, covariates={"x1": 0.5})
            close([*found.occupancy.values()], [*expected.occupancy.values()], 1e-5)
    close(joint.document.log_likelihood, total, 1e-9)
    if cured and baseline == "cox":
        tails = joint.document.cure.zero_tails
        assert tails["B"] < 32 < tails["A"] == joint.document.cure.zero_tail


def test_strata_that_share_a_cure_probability_share_a_zero_tail():
    cure = curelib.fit(centres(), model(baseline="cox"), starts=1).document.cure
    assert cure.zero_tails == {}
    assert cure.zero_tail == centres().query("rec == 1").rec_time.max()


def test_exponential_strata_are_a_covariate_with_delayed_entry_and_cure():
    stays = {"data": {"format": "stays"}}
    covariates = centres()[["x1", "centre"]]
    frame = curelib.simulate(model(**stays), TRUTH, covariates, censoring=60, entry=(0, 4))
    settings = stays | {"baseline": "exponential"}
    stratified = curelib.fit(frame, model(**settings), starts=1)
    shifted = curelib.fit(frame, model(**settings, strata=None, formula="x1 + centre"), starts=1)
    close(stratified.document.log_likelihood, shifted.document.log_likelihood, 1e-8)
    close(by_name(stratified, "se")[ILL, "x1"], by_name(shifted, "se")[ILL, "x1"], 1e-4)


def test_a_cohort_is_averaged_over_its_strata():
    result = curelib.fit(centres(), model(baseline="cox", cure=None))
    patients = [{"x1": 0, "centre": "B"}, {"x1": 1, "centre": "A"}, {"x1": -1, "centre": "B"}]
    each = [result.predict(covariates=one, times=[20]) for one in patients]
    close(
        result.predict(cohort=patients, times=[20]).survival, np.mean([e.survival for e in each], 0)
    )
    together = result.predict(patients=[{"covariates": one} for one in patients], times=[20])
    for found, expected in zip(together.patients, each, strict=True):
        close(found.intervals.se.survival, expected.intervals.se.survival)
    contrast = result.predict(covariates=patients[0], contrast={"centre": "A", "x1": 1}, times=[20])
    close(contrast.contrast.alternative.survival, each[1].survival)


@pytest.mark.parametrize("baseline", ["cox", "weibull"])
def test_the_bootstrap_and_the_export_know_the_strata(baseline):
    result = curelib.fit(centres(), model(baseline=baseline, cure=None))
    resampled = curelib.load(result.to_dict(), centres()).bootstrap(40, seed=1)
    ratios = column(resampled, "se", LATER) / column(result, "se", LATER)  # it needs no cure
    assert ((ratios > 0.65) & (ratios < 1.5)).all()
    rows = result.extended_long()
    close(np.log(rows.likelihood).sum(), result.document.log_likelihood)
    assert (rows.stratum == centres().set_index("id").centre[rows.id].to_numpy()).all()


def test_imputation_keeps_the_strata():
    frame = centres().assign(x1=lambda rows: rows.x1.mask(rows.id % 50 == 0))
    data = MODEL["data"] | {"missing_covariates": "impute"}
    imputed = curelib.fit(frame, model(data=data, cure=None), imputations=2)
    complete = by_name(curelib.fit(centres(), model(cure=None)))
    for key, se in by_name(imputed, "se").items():
        assert abs(by_name(imputed)[key] - complete[key]) < se


SPARSE = pd.DataFrame(
    {
        "time": [1, 2, 3, 4, 5, 6, 2, 3, 9, 3, 4],
        "status": [1, 1, 0, 1, 0, 0, 1, 0, 1, 0, 0],
        "site": [1] * 6 + [2] * 3 + [3] * 2,
    }
)


def test_rates_by_stratum_worked_by_hand():
    result = curelib.fit(SPARSE, two_states(strata="site", baseline="exponential"))
    close(pick(result, "intensities"), [3 / 21, 2 / 14], 1e-6)
    close(pick(result, "sojourn_times", group="2"), [7], 1e-6)
    assert result.tables["strata"].events.tolist() == [3, 2, 0]
    pooled = curelib.fit(SPARSE, two_states(baseline="exponential"))
    assert "boundary" in curelib.compare(pooled, result).note[1]


@pytest.mark.parametrize("baseline", ["cox", "weibull", "aic"])
def test_a_stratum_without_events_is_named(baseline):
    sparse = two_states(strata="site", baseline=baseline)
    result = curelib.fit(SPARSE, sparse)
    assert "no Well->Ill where 'site' is '3'" in message(result, "stratum_without_events")
    assert "stratum_without_events" in {w.code for w in check(SPARSE, sparse).warnings}
    answer = result.predict(covariates={"site": 3}, times=[3])
    assert answer.survival == [1]
    assert answer.warnings[0].code == "no_events_in_stratum"
    late = result.predict(covariates={"site": 1.0}, times=[8]).warnings
    assert any("followed past time 6 where 'site' is '1'" in w.message for w in late)
    assert "few_events_in_stratum" in {w.code for w in late}
    average = result.predict(cohort=SPARSE, times=[3]).warnings
    assert [w.severity for w in average if w.code == "no_events_in_stratum"] == ["caution"]


@pytest.mark.parametrize(
    ("strata", "changes", "severity"),
    [
        (40, {"cure": None}, "serious"),
        (40, {"baseline": "cox"}, "serious"),
        (12, {"baseline": "cox"}, "caution"),
        (40, {"baseline": "cox", "cure": None}, None),
        (4, {}, None),
    ],
)
def test_many_small_strata_are_said_to_bias_the_fit(strata, changes, severity):
    found = check(centres().assign(centre=np.arange(500) % strata), model(**changes)).warnings
    assert {w.code: w.severity for w in found}.get("small_strata") == severity


def test_a_small_stratum_could_reveal_a_patient():
    analysis = Analysis(SPARSE, two_states(strata="site"))
    document = curelib.fit(SPARSE, two_states(strata="site")).document
    warnings = with_small_groups_warning(document, analysis.cohort, 5).warnings
    assert any("a level of 'site'" in w.message for w in warnings if w.code == "small_groups")


def test_a_query_must_name_a_stratum_of_the_fit():
    result = curelib.fit(SPARSE, two_states(strata="site"))
    with pytest.raises(InputError, match=r"'site' has no stratum '7'.*'1', '2', '3'"):
        result.predict(covariates={"site": 7}, times=[1])
    with pytest.raises(InputError, match="The stratum 'site' was not given"):
        result.predict(times=[1])
    with pytest.raises(InputError, match="contrast: 'site' has no stratum 'x'"):
        result.predict(covariates={"site": 1}, contrast={"site": "x"}, times=[1])


def test_compare_tests_parametric_strata_but_not_cox_strata():
    for baseline, df in (("weibull", 6), ("cox", None)):
        plain, stratified = (
            curelib.fit(centres(), model(baseline=baseline, cure=None, strata=strata))
            for strata in (None, "centre")
        )
        row = curelib.compare(plain, stratified).iloc[1]
        assert row.df == df if df else "Cox baselines" in row.note


def test_every_check_of_a_cure_fit_runs():
    checks = ["markov", "homogeneity", "proportional_hazards", "prevalence", "sensitivity"]
    own = model(baseline="cox", cure=CURE | {"formula": "x1 + centre"})
    result = curelib.fit(centres(300), own, starts=1, checks=checks)
    names = ["markov_test", "homogeneity_test", "proportional_hazards_test", "cure_sensitivity"]
    assert all(len(result.tables[name]) for name in [*names, "prevalence", "cure_evidence"])
    assert result.tables["cure_sensitivity"].estimate.notna().sum() > 4
    assert "no_evidence_of_cure" not in codes(result)


def test_a_transition_can_opt_out():
    first, *others = MODEL["transitions"]
    changed = model(baseline="cox", cure=None, transitions=[first | {"strata": ""}, *others])
    names = [baseline.name for baseline in curelib.fit(centres(), changed).document.baselines]
    assert names[:3] == [ILL, f"{DEATH}|centre=A", f"{DEATH}|centre=B"]
    assert [each.parameters for each in check(centres(), MODEL).transitions] == [5, 5, 5]


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"strata": "center"}, "Did you mean 'centre'"),
        ({"strata": "x2"}, "500 different values, and the limit is 200"),
        ({"strata": "entry_time"}, "give a column of the data"),
        (
            {
                "baseline": "cox",
                "strata": None,
                "transitions": [
                    each | {"strata": "centre"} if number == 0 else each
                    for number, each in enumerate(MODEL["transitions"])
                ],
                "proportional_baselines": [{"transitions": [ILL, DEATH]}],
            },
            "need the same `strata`",
        ),
    ],
)
def test_bad_strata_are_refused(changes, text):
    with pytest.raises(InputError, match=text):
        curelib.fit(centres(), model(**changes))


@pytest.mark.parametrize("method", ["fine_gray", "aalen_johansen", "landmark_aalen_johansen"])
def test_methods_without_strata_refuse_them(method):
    with pytest.raises(InputError, match=f"strata: the method {method} cannot give each stratum"):
        curelib.fit(centres(), MODEL, method=method)


def test_untimed_events_refuse_strata():
    frame, competing = competing_risks(100)
    frame = frame.assign(site=frame.index % 2, before=1000.0)
    frame.loc[frame.index[frame.cause > 0][:3], "time"] = np.nan
    competing["data"] |= {"missing_time_before": "before"}
    with pytest.raises(InputError, match="a fit with untimed events cannot"):
        curelib.fit(frame, competing | {"strata": "site", "baseline": "cox"})


def test_the_new_keys_leave_a_hash_alone():
    plain = two_states()
    spelled = ModelSpec.parse(plain | {"strata": None, "time_varying": {}})
    assert model_sha256(spelled) == model_sha256(ModelSpec.parse(plain))
    assert model_sha256(ModelSpec.parse(plain | {"strata": "site"})) != model_sha256(spelled)
