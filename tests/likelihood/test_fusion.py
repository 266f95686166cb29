"""The fused pass over Cox blocks gives what the blocks give one at a time."""

import numpy as np
import pytest

from curelib.analysis import Analysis
from curelib.hazards import fused as fused_blocks
from curelib.likelihood.likelihood import OVER_RELAXATION
from curelib.likelihood.observations import Observations
from curelib.likelihood.solution import build_likelihood
from curelib.likelihood.starts import first_start
from curelib.likelihood.structure import ModelStructure
from curelib.likelihood.tether import TetheredPenalty
from tests import cohorts
from tests.relapse_cohorts import Scenario, relapse_model


def unequal_widths():
    frame, model = cohorts.illness_death(300, effect="proportional", baseline="cox")
    model["transitions"][0]["formula"] = "x1"
    return frame, model


COHORTS = {
    "six states": lambda: cohorts.transplant(600),
    "separate baselines": lambda: cohorts.illness_death(300, effect="separate", baseline="cox"),
    "delayed entry": lambda: (Scenario(300, "heavy", late=0.6).draw(1), relapse_model(ridge=0.5)),
    "blocks of unequal width": unequal_widths,
    "no covariates": lambda: cohorts.illness_death(
        300, effect="separate", baseline="cox", formula=None
    ),
}


def tethered(likelihood, number):
    """The likelihood with the last coefficient of one component held near 1."""
    penalty = likelihood.latent[number].block.penalty
    last = np.eye(len(penalty.ridge))[-1]
    tether = TetheredPenalty(
        penalty.ridge,
        penalty.bound,
        quantity=lambda coefficients: (coefficients[-1], last),
        target=1.0,
        stiffness=100.0,
    )
    return likelihood.tethered(number, tether)


def newton_step(likelihood, theta):
    point = likelihood.at(theta)
    step = likelihood.preconditioner(point)(point.gradient)
    return step / OVER_RELAXATION if likelihood.fusion else step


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


@pytest.mark.parametrize("name", COHORTS)
def test_the_stacked_information_gives_the_same_newton_step(name):
    separate, theta = likelihood_and_theta(name)
    fused = separate.fused()
    weights = fused.at(theta).path_row_weights
    assert fused.fusion.blocks.information(theta[fused.fusion.place], weights)
    assert newton_step(fused, theta) == pytest.approx(newton_step(separate, theta), rel=1e-6)


@pytest.mark.parametrize("number", [0, 2], ids=["cure model", "hazard"])
def test_a_tether_stiffens_the_stacked_information_too(number):
    separate, theta = likelihood_and_theta("blocks of unequal width")
    slow, quick = (tethered(each, number) for each in (separate, separate.fused()))
    assert newton_step(quick, theta) == pytest.approx(newton_step(slow, theta), rel=1e-6)
    assert quick.em_step(quick.at(theta)) == pytest.approx(slow.em_step(slow.at(theta)), abs=1e-9)


def test_a_tethered_fit_does_not_depend_on_the_one_before():
    """Workers take the points of a profile in any order."""
    separate, theta = likelihood_and_theta("blocks of unequal width")
    fused = separate.fused()

    def step(start):
        held = tethered(fused, 0)
        return held.em_step(held.at(start))

    step(theta + 0.01)
    after_another = step(theta)
    fused = separate.fused()
    assert np.array_equal(step(theta), after_another)


def test_a_stack_too_large_is_left_to_the_blocks(monkeypatch):
    separate, theta = likelihood_and_theta("blocks of unequal width")
    monkeypatch.setattr(fused_blocks, "LARGEST_STACK", 10)
    fused = separate.fused()
    point = fused.at(theta)
    assert fused.fusion.blocks.information(theta[fused.fusion.place], point.path_weights) is None
    assert newton_step(fused, theta) == pytest.approx(newton_step(separate, theta), rel=1e-6)
    assert fused.em_step(point) == pytest.approx(separate.em_step(separate.at(theta)), abs=1e-9)


def test_a_risk_set_lost_among_later_entrants_is_left_to_the_blocks():
    separate, theta = likelihood_and_theta("six states")
    fused = separate.fused()
    late = max(n for n, each in enumerate(fused.latent[1:], 1) if each.block.risk_sets.delayed)
    weights, own = fused.at(theta).path_weights, theta[fused.fusion.place]
    assert fused.fusion.blocks.information(own, weights)
    weights[fused.mixture.of_rows[late][fused.latent[late].block.risk_sets.first == 0]] = 1e-30
    assert fused.fusion.blocks.information(own, weights) is None


@pytest.mark.parametrize("name", ["separate baselines", "blocks of unequal width"])
def test_plain_em_follows_the_same_path(name):
    separate, theta = likelihood_and_theta(name)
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


@pytest.mark.parametrize(
    ("name", "limits", "is_fused"),
    [
        ("six states", {}, True),
        ("six states", {"CACHED_VALUES": 100}, False),
        ("six states", {"MOST_ROWS": 100}, False),
        ("blocks of unequal width", {}, False),
    ],
)
def test_large_blocks_are_fused_only_if_many_and_coarse(monkeypatch, name, limits, is_fused):
    for constant, value in (limits | {"FEW_ROWS": 10}).items():
        monkeypatch.setattr(f"curelib.likelihood.fusion.{constant}", value)
    assert (likelihood_and_theta(name)[0].fused().fusion is not None) == is_fused
