"""The fused pass over Cox blocks gives what the blocks give one at a time."""

import numpy as np
import pytest

from curelib.analysis import Analysis
from curelib.likelihood.observations import Observations
from curelib.likelihood.solution import build_likelihood
from curelib.likelihood.starts import first_start
from curelib.likelihood.structure import ModelStructure
from tests import cohorts
from tests.relapse_cohorts import Scenario, relapse_model

COHORTS = {
    "six states": lambda: cohorts.transplant(600),
    "separate baselines": lambda: cohorts.illness_death(300, effect="separate", baseline="cox"),
    "delayed entry": lambda: (Scenario(300, "heavy", late=0.6).draw(1), relapse_model(ridge=0.5)),
}


def likelihood_and_theta(name):
    analysis = Analysis(*COHORTS[name]())
    structure = ModelStructure(Observations(analysis.cohort, analysis.model))
    rng = np.random.default_rng(0)
    likelihood = build_likelihood(structure, 1.0 * rng.poisson(1.0, analysis.cohort.size))
    theta = first_start(structure, likelihood, None).clip(-8, 2)
    return likelihood, theta + rng.normal(0, 0.05, len(theta))


@pytest.mark.parametrize("name", COHORTS)
def test_value_gradient_and_step_are_the_same(name):
    separate, theta = likelihood_and_theta(name)
    fused = separate.fused()
    slow, quick = separate.at(theta), fused.at(theta)
    assert list(quick.scores) == [0]  # only the cure model is left to evaluate alone
    assert quick.value == pytest.approx(slow.value, abs=1e-9)
    assert quick.gradient == pytest.approx(slow.gradient, abs=1e-9)
    assert fused.at(fused.em_step(quick)).value > quick.value


def test_plain_em_follows_the_same_path():
    separate, theta = likelihood_and_theta("separate baselines")
    fused = separate.fused()
    stepped = separate.em_step(separate.at(theta))
    assert fused.em_step(fused.at(theta)) == pytest.approx(stepped, abs=1e-9)


def test_a_huge_early_jump_sends_the_work_back_to_the_blocks():
    separate, theta = likelihood_and_theta("six states")
    late = max(n for n, each in enumerate(separate.latent[1:], 1) if each.block.risk_sets.delayed)
    theta[separate.places[late].start + separate.latent[late].block.coefficient_count] = 30.0
    point = separate.fused().at(theta)
    assert len(point.scores) == len(separate.latent)
    assert point.value == separate.at(theta).value
