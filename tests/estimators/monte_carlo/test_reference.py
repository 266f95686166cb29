"""Monte Carlo EM against exact maximum likelihood by an independent program."""

import pytest

import curelib
from tests import shared
from tests.results import by_name, codes

VIEWS = ["illness_death_missing_covariate", "illness_death_unequal_follow_up"]


def exact_fit(name):
    fits = shared.reference("cure_illness_death")["fits"]
    fit = next(each for each in fits if each["data"] == f"{name}.csv")
    return fit, {(each["part"], each["term"]): each for each in fit["coefficients"]}


@pytest.mark.parametrize("name", VIEWS)
def test_estimates_and_standard_errors(name):
    reference, exact = exact_fit(name)
    result = curelib.fit(shared.data(name), shared.model("illness_death"), seed=1)
    document = result.document
    # In these data two recurrences come after the model's zero tail.
    late = {"events_after_zero_tail"} if name == "illness_death_missing_covariate" else set()
    assert (document.estimator, document.converged, codes(result)) == ("monte_carlo_em", True, late)
    assert by_name(result).keys() == exact.keys()
    for key, estimate in by_name(result).items():
        assert estimate == pytest.approx(exact[key]["estimate"], abs=exact[key]["se"] / 4), key
    assert by_name(result, "se") == pytest.approx({k: v["se"] for k, v in exact.items()}, rel=0.2)
    if "log_likelihood" in reference:
        assert document.log_likelihood == pytest.approx(reference["log_likelihood"], abs=0.01)


@pytest.mark.parametrize("name", VIEWS)
def test_cox_baselines_agree_with_the_true_family(name):
    exact = exact_fit(name)[1]
    model = shared.model("illness_death") | {"baseline": "cox"}
    result = curelib.fit(shared.data(name), model, variance="none", starts=1)
    assert result.document.converged
    for key, estimate in by_name(result).items():
        assert estimate == pytest.approx(exact[key]["estimate"], abs=exact[key]["se"] / 2), key


def test_with_nothing_to_impute_the_fit_is_plain_em():
    result = curelib.fit(shared.data("illness_death_complete"), shared.model("illness_death"))
    assert (result.document.estimator, result.document.uncertainty.method) == ("em", "information")
