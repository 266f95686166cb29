"""Candidates are weighed by the same likelihood that the engine maximises."""

import pytest

from curelib.base.progress import ignore_progress
from curelib.data.load import load_cohort
from curelib.estimators.monte_carlo.parameters import HistoryLikelihood, ImputationParameters
from curelib.likelihood.observations import Observations
from curelib.likelihood.starts import search
from curelib.likelihood.structure import ModelStructure
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from tests.cohorts import illness_death

DEATHS = [{"transitions": ["Remission->Death", "Recurrence->Death"]}]


@pytest.mark.parametrize("baseline", ["cox", "weibull", "lognormal"])
@pytest.mark.parametrize("effect", ["none", "proportional", "covariates", "separate"])
def test_every_cure_effect(baseline, effect):
    assert_same_likelihood(*illness_death(150, effect=effect, baseline=baseline))


@pytest.mark.parametrize(
    "changes",
    [
        {"cure": None, "baseline": "gompertz"},
        {"shared_coefficients": DEATHS},
        {"proportional_baselines": DEATHS},
    ],
)
def test_delayed_entry_and_sharing(changes):
    frame, model = illness_death(150, effect="proportional", **{"baseline": "cox"} | changes)
    model["transitions"][2] |= {"clock": "forward", "formula": "x1 + entry_time"}
    assert_same_likelihood(frame.assign(x1=frame["x1"] + 50), model)


def assert_same_likelihood(frame, model):
    spec = ModelSpec.parse(model)
    structure = ModelStructure(Observations(load_cohort(frame, spec), spec))
    solution = search(structure, Options(starts=1, max_iterations=4), ignore_progress).solution
    histories = HistoryLikelihood(
        structure, ImputationParameters(solution.values, solution.baselines, ()), smooth=False
    )
    total = histories.log_likelihood(structure.observations).sum()
    assert total == pytest.approx(solution.point.log_likelihood, abs=1e-6)
