"""Regression models without cure and their checks, against survival, cmprsk and msm."""

import numpy as np
import pytest

import curelib
from curelib.inference.compare import compare_fits
from tests import shared
from tests.estimators import helpers
from tests.results import close, codes, column, pick

OPTIMISED = 1e-4
TIES = ["breslow", "efron"]
STANFORD = "age + year + surgery"
DEATHS = [{"transitions": ["1->3", "2->3"]}]


def assert_cox(result, name, expected):
    summary = next(each for each in result.document.transitions if each.name == name)
    close(column(result, "estimate", name), expected["coef"], OPTIMISED)
    close(column(result, "se", name), expected["se"], OPTIMISED)
    assert summary.log_likelihood == pytest.approx(expected["loglik"], abs=OPTIMISED)
    assert (summary.at_risk, summary.events) == (expected["n"], expected["events"])


def assert_cox_fits(data, model, expected):
    """`expected` has a fit for each transition, in order."""
    result = curelib.fit(data, model)
    null = curelib.fit(data, model | {"formula": None})
    for summary, own in zip(null.document.transitions, expected.values(), strict=True):
        assert_cox(result, summary.name, own)
        assert summary.log_likelihood == pytest.approx(own["loglik_null"], abs=OPTIMISED)


def time_dependent(ties, **options):
    model = helpers.stanford(
        formula=STANFORD, ties=ties, shared_coefficients=DEATHS, proportional_baselines=DEATHS
    )
    return curelib.fit(*model, **options)


@pytest.mark.parametrize("ties", TIES)
def test_stanford_markov_and_semi_markov_cox(ties):
    reference = shared.reference("stanford_cox")
    markov = reference["markov"][ties]
    assert_cox_fits(*helpers.stanford(formula=STANFORD, ties=ties), markov)
    reset = helpers.stanford(formula=STANFORD, ties=ties, clock="reset")
    assert_cox_fits(*reset, markov | reference["semi_markov"][ties])


@pytest.mark.parametrize("ties", TIES)
def test_stanford_time_dependent_cox(ties):
    reference = shared.reference("stanford_cox")
    expected, result = reference["time_dependent"][ties], time_dependent(ties)
    for field, key in {"estimate": "coef", "se": "se"}.items():
        found = [*column(result, field, "2->3"), *column(result, field, "1->3 & 2->3")]
        close(found, expected[key], OPTIMISED)


def test_ebmt4_cox():
    assert_cox_fits(*helpers.ebmt4(), shared.reference("ebmt4_cox")["fits"])


def test_prothr_cox():
    expected = shared.reference("prothr_nonparametric_cox")["zero_length_dropped"]["cox"]
    assert_cox_fits(*helpers.prothr("zero_length_dropped", formula="treat"), expected)


@pytest.mark.parametrize("ties", TIES)
def test_aidssi_cause_specific_cox(ties):
    result = curelib.fit(*helpers.aidssi(ties=ties))
    reference = shared.reference("aidssi_competing_risks")["cause_specific_cox"][ties]
    for cause, expected in reference.items():
        assert_cox(result, f"HIV->{cause}", expected)


def test_aidssi_fine_gray():
    reference = shared.reference("aidssi_competing_risks")
    result = curelib.fit(
        *helpers.aidssi(), method="fine_gray", group="ccr5", times=reference["times"]
    )
    null = curelib.fit(
        *helpers.aidssi(formula=None), method="fine_gray", group="ccr5"
    )  # the group keeps the same men
    for number, (cause, expected) in enumerate(reference["fine_gray"].items()):
        close(column(result, "estimate", f"HIV->{cause}"), [expected["coef"]], OPTIMISED)
        close(column(result, "se", f"HIV->{cause}"), [expected["se"]], 1e-6)
        for fit, key in ((result, "pseudo_loglik"), (null, "pseudo_loglik_null")):
            found = fit.document.transitions[number].log_likelihood
            assert found == pytest.approx(expected[key], abs=OPTIMISED)
        for level in ("WW", "WM"):
            incidence = expected[f"cif_{level}"]
            close(pick(result, "cumulative_incidence", to=cause, group=level), incidence, OPTIMISED)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize(("name", "formula"), [("alone", None), ("adjusted", STANFORD)])
def test_stanford_markov_check(ties, name, formula):
    expected = shared.reference("stanford_cox")["markov_check"][ties][name]
    result = curelib.fit(*helpers.stanford(formula=formula, ties=ties), checks=["markov"])
    wald = [
        pick(result, "markov_test", heading, test="wald") for heading in ("estimate", "se", "p")
    ]
    close(np.ravel(wald), [expected["coef"][-1], expected["se"][-1], expected["wald_p"]], OPTIMISED)
    ratio = [
        pick(result, "markov_test", heading, test="likelihood_ratio")
        for heading in ("statistic", "p")
    ]
    close(np.ravel(ratio), [expected["lr_chisq"], expected["lr_p"]], OPTIMISED)


@pytest.mark.parametrize("ties", TIES)
@pytest.mark.parametrize("transform", ["km", "identity", "rank", "log"])
def test_stanford_proportional_hazards_check(ties, transform):
    reference = shared.reference("stanford_cox")["ph_test"][ties]
    options = {"checks": ["proportional_hazards"], "time_transform": transform}
    separate = curelib.fit(*helpers.stanford(formula=STANFORD, ties=ties), **options)
    joint = time_dependent(ties, **options)
    for heading, key in {"statistic": "chisq", "df": "df", "p": "p"}.items():
        for part in ("1->2", "1->3", "2->3"):
            found = pick(separate, "proportional_hazards_test", heading, part=part)
            close(found, reference[part][transform][key], OPTIMISED)
        found = [
            pick(joint, "proportional_hazards_test", heading, part=part)
            for part in ("2->3", "1->3 & 2->3")
        ]
        close(np.concatenate(found), reference["time_dependent"][transform][key], OPTIMISED)


@pytest.mark.parametrize(("name", "formula"), [("lr_test", None), ("lr_test_covariates", STANFORD)])
def test_stanford_homogeneity_check(name, formula):
    expected = shared.reference("stanford_markov")[name]
    model = helpers.stanford(formula=formula, baseline="piecewise", cuts=[90])
    result = curelib.fit(*model, checks=["homogeneity"])
    for heading, key in {"statistic": "chisq", "df": "df", "p": "p"}.items():
        found = pick(result, "homogeneity_test", heading, part="all")
        assert found == pytest.approx([expected[key]], rel=OPTIMISED, abs=0)


def test_stanford_intensities_and_sojourn_times():
    reference = shared.reference("stanford_markov")
    result = curelib.fit(*helpers.stanford(baseline="exponential"))
    assert pick(result, "intensities") == pytest.approx(
        reference["homogeneous"]["rates"], OPTIMISED
    )
    close(pick(result, "sojourn_times"), [5955.5 / 99, 25998.5 / 45], OPTIMISED)
    close(pick(result, "sojourn_times", "se"), [5955.5 / 99**1.5, 25998.5 / 45**1.5], OPTIMISED)
    result = curelib.fit(*helpers.stanford(baseline="piecewise", cuts=[90]))
    for since, key in {0: "rates_up_to_90", 90: "rates_after_90"}.items():
        found = pick(result, "intensities", since=since)
        assert found == pytest.approx(reference["piecewise"][key], OPTIMISED)
    assert result.document.table("sojourn_times") is None


def assert_terms(result, term, expected):
    own = [each for each in result.document.coefficients if each.term == term]
    for field in ("estimate", "se"):
        found = [None if each.flag else getattr(each, field) for each in own]
        close(np.array(found, dtype=float), expected[field], OPTIMISED)


def assert_table(result, table, expected, **where):
    for heading in ("estimate", "se", "lower", "upper"):
        close(pick(result, table, heading, **where), expected[heading], OPTIMISED)


def assert_probabilities(result, expected, **covariates):
    states = result.document.model.states
    for each in expected:
        for row, state in enumerate(states[:-1]):
            start = each.get("s", 0)
            history = [{"state": state, "time": 0}]
            query = {"landmark": start, "covariates": covariates, "times": [each["t"]]}
            answer = result.predict(query | {"history": history}).to_dict()
            close([answer["occupancy"][to][0] for to in states], each["P"][row], OPTIMISED)


def deviance(result):
    return pytest.approx(-2 * result.document.log_likelihood, abs=OPTIMISED)


def test_cav_homogeneous():
    reference = shared.reference("cav_panel_markov")
    expected = reference["homogeneous"]
    prevalence = expected["prevalence"]
    result = curelib.fit(*helpers.cav(), checks=["prevalence"], times=prevalence["times"])
    assert expected["minus2loglik"] == deviance(result)
    assert_terms(result, "log_rate", expected["log_intensity"])
    assert_table(result, "intensities", expected["intensity"])
    assert_table(result, "sojourn_times", expected["sojourn"])
    assert_probabilities(result, expected["P"])
    for heading in ("observed", "expected"):
        shares = np.array(prevalence[heading]) / np.array(prevalence["total"])[:, None]
        found = [pick(result, "prevalence", heading, state=state) for state in "1234"]
        close(np.transpose(found), shares, OPTIMISED)
    pairs = reference["observed_pairs"]
    for move, summary in zip(
        result.document.model.graph.transitions, result.document.transitions, strict=True
    ):
        assert summary.events == pairs[move.source][move.target]
    assert not result.document.warnings


def test_cav_with_an_infinite_coefficient():
    expected = shared.reference("cav_panel_markov")["sex_all"]
    result = curelib.fit(*helpers.cav(formula="sex"))
    assert expected["minus2loglik"] == deviance(result)
    assert_terms(result, "log_rate", expected["log_intensity_male"])
    assert_terms(result, "sex", expected["log_hazard_ratio"])
    assert codes(result) == {"infinite_coefficient"}
    assert_probabilities(result, expected["P_male"], sex=0)
    assert_probabilities(result, expected["P_female"], sex=1)


def test_cav_with_sex_on_two_transitions():
    expected = shared.reference("cav_panel_markov")["sex_two"]
    data, model = helpers.cav()
    plain = curelib.fit(data, model)
    for move in model["transitions"][:2]:
        move["formula"] = "sex"
    result = curelib.fit(data, model, group="sex")
    assert expected["minus2loglik"] == deviance(result)
    assert_terms(result, "log_rate", expected["log_intensity_male"])
    assert_terms(result, "sex", expected["log_hazard_ratio"])
    for sex, name in enumerate(("male", "female")):
        assert_table(result, "intensities", expected[f"intensity_{name}"], group=str(sex))
        assert_table(result, "sojourn_times", expected[f"sojourn_{name}"], group=str(sex))
        assert_probabilities(result, expected[f"P_{name}"], sex=sex)
    comparison = compare_fits([plain.document, result.document])
    ratio = dict(zip(comparison.columns, comparison.rows[-1], strict=True))
    close(
        [ratio["statistic"], ratio["df"], ratio["p"]],
        list(expected["lr_test_against_homogeneous"].values()),
        OPTIMISED,
    )


def test_cav_piecewise():
    expected = shared.reference("cav_panel_markov")["piecewise"]
    result = curelib.fit(*helpers.cav(baseline="piecewise", cuts=[5]), checks=["homogeneity"])
    assert expected["minus2loglik"] == deviance(result)
    assert_terms(result, "log_rate", expected["log_intensity_before"])
    assert_terms(result, "after_5", expected["log_ratio_after"])
    close(pick(result, "intensities", since=0), expected["intensity_before"], OPTIMISED)
    close(pick(result, "intensities", since=5), expected["intensity_after"], OPTIMISED)
    assert_probabilities(result, expected["P"])
    found = [
        pick(result, "homogeneity_test", heading, part="all")[0]
        for heading in ("statistic", "df", "p")
    ]
    assert found == pytest.approx(list(expected["lr_test_against_homogeneous"].values()), OPTIMISED)
