"""Strata, changing effects and penalised splines against R's survival."""

import numpy as np
import pandas as pd
import pytest

import curelib
from tests.r_references.files import answer, assert_coefficients, cohort, transition
from tests.results import by_name, close, pick

R = answer("regression")
ILL = "Well->Ill"
either_ties = pytest.mark.parametrize("ties", ["breslow", "efron"])


@either_ties
def test_strata(ties):
    expected = R[ties]["stratified"]
    frame, model = cohort("illness_death", formula="age + treated", strata="stage", ties=ties)
    result = curelib.fit(frame, model, checks=["proportional_hazards"])
    assert_coefficients(result, [ILL], expected, 1e-7)
    close(transition(result, ILL).log_likelihood, expected["log_likelihood"])
    close(pick(result, "proportional_hazards_test", "statistic", part=ILL), expected["zph"], 1e-6)
    document, slopes = result.document, expected["estimate"]
    for hazard in (each for each in document.hazards if each.transition == ILL):
        steps = document.baselines[hazard.baseline].steps
        reached = np.searchsorted(steps.times, R["times"], "right")
        risk = np.exp((np.array([60, 1]) - hazard.predictor.centre) @ slopes)
        found = np.append(0, steps.cumulative_hazard)[reached] * risk
        close(found, expected["cumulative_hazard"][hazard.stratum], 1e-7)


@either_ties
def test_effects_that_change(ties):
    changes = {"age": [8, 15], "treated": [15]}
    frame, model = cohort("illness_death", formula="age + treated", time_varying=changes, ties=ties)
    result = curelib.fit(frame, model, checks=["proportional_hazards"])
    terms = [term for part, term in by_name(result) if part == ILL]
    assert terms == ["age", "age|after_8", "age|after_15", "treated", "treated|after_15"]
    assert_coefficients(result, [ILL], R[ties]["changing"], 1e-7)
    close(transition(result, ILL).log_likelihood, R[ties]["changing"]["log_likelihood"])
    statistics = pick(result, "proportional_hazards_test", "statistic", part=ILL)
    close(statistics, R[ties]["changing"]["zph"], 1e-6)


@either_ties
def test_penalised_spline(ties):
    expected = R[ties]["smooth"]
    result = curelib.fit(*cohort("illness_death", formula="pspline(age, 3) + treated", ties=ties))
    document = result.document
    predictor = document.hazards[0].predictor
    at = pd.DataFrame({"age": [60, *R["ages"]], "treated": 0})
    columns = document.designs[predictor.design].matrix(at)
    contrasts, own = columns[1:] - columns[0], predictor.coefficients
    covariance = np.array(document.uncertainty.covariance)[np.ix_(own, own)]
    close(
        contrasts @ [document.coefficients[each].estimate for each in own], expected["curve"], 1e-4
    )
    close(np.sqrt(np.diag(contrasts @ covariance @ contrasts.T)), expected["se"], 1e-4)
    close(document.smooths[0].df, expected["df"][0], 1e-4)
    close(transition(result, ILL).log_likelihood, expected["log_likelihood"], 1e-6)


def test_parametric_strata():
    expected, part = R["lognormal"], "Well->Relapse"
    result = curelib.fit(*cohort("competing", formula="age", strata="stage", baseline="lognormal"))
    found, stages = by_name(result), ["I", "II", "III"]
    close(found[part, "age"], expected["age"], 1e-6)
    close(by_name(result, "se")[part, "age"], expected["se"], 1e-6)
    close([found[part, f"mu|stage={each}"] for each in stages], expected["location"], 1e-6)
    close([found[part, f"log_sigma|stage={each}"] for each in stages], expected["log_scale"], 1e-6)
    close(transition(result, part).log_likelihood, expected["log_likelihood"])
