"""The search for the highest maximum, from several seeded starting points."""

import copy
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self

import numpy as np
from scipy.special import logit

from curelib.base.arrays import Floats
from curelib.base.pieces import IN_TURN, PieceRunner, Vector
from curelib.base.progress import Progress, ProgressCallback
from curelib.base.seeds import stream
from curelib.hazards.logistic import LogisticBlock
from curelib.likelihood.em import EMRun, maximise
from curelib.likelihood.likelihood import EStepState, Likelihood
from curelib.likelihood.probabilities import cure_fraction
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.solution import Solution, build_likelihood
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import Start
from curelib.spec.options import Options

SAME_MAXIMUM = 0.01  # in log-likelihood
# In a larger cohort the starts are run on a sample, and only the different maxima found there are
# followed up on everyone.
LARGE_COHORT = 40_000
SAMPLE = 10_000
MAX_FOLLOWED_UP = 3
RELEASED = 4.0  # a `cured` of this size has nearly all of its effect, and can still move
HOLD_AT_ZERO = 1e12  # a ridge penalty that keeps a coefficient at zero


@dataclass(frozen=True)
class SearchResult:
    """The best run, and where each run ended."""

    solution: Solution
    run: EMRun[EStepState]
    starts: list[Start]


@dataclass(frozen=True)
class Climb:
    """Where the run from one start ended, in a form that can pass between processes."""

    theta: Vector
    trace: list[float]
    record: Start

    @classmethod
    def of(cls, run: EMRun[EStepState], solution: Solution, subjects: int) -> Self:
        fraction = cure_fraction(solution, None).estimate if solution.structure.model.cure else None
        record = Start(
            log_likelihood=run.point.value,
            iterations=run.iterations,
            converged=run.converged,
            subjects=subjects,
            cure_fraction=fraction,
        )
        return cls(run.point.theta, run.trace, record)

    @property
    def value(self) -> float:
        return self.record.log_likelihood


def search(
    structure: ModelStructure,
    options: Options,
    progress: ProgressCallback,
    *,
    fuse: bool = False,
    runner: PieceRunner | None = None,
) -> SearchResult:
    """Maximise the likelihood from each start, and keep the highest maximum.

    With a `runner`, the starts are independent pieces. Without one, each start may reuse the last
    Hessians of the one before, which a rerun of the first edition needs for its last digits.
    """
    cohort = structure.observations.cohort
    explored: list[Start] = []
    found: list[ParameterSnapshot] = []
    if cohort.size > LARGE_COHORT and options.starts > 1 and structure.model.cure:
        explored, found = _explore_sample(structure, options, progress, fuse, runner)
    likelihood = build_likelihood(structure, cohort.weights, found[0] if found else None, fuse=fuse)
    thetas = [likelihood.theta_of(each) for each in found] or _starts(
        structure, likelihood, options
    )
    if len(thetas) == 1:  # this saves an E-step, which is costly in a large cohort
        run = maximise(likelihood, thetas[0], options, partial(_report, progress, 0, 1))
        climbs = [Climb.of(run, Solution(structure, likelihood, run.point), cohort.size)]
    else:
        climbs = _climbs(structure, likelihood, thetas, cohort.size, options, progress, runner)
        best = reduce(_higher, climbs)
        run = EMRun(likelihood.at(best.theta), best.trace, best.record.converged)
    ended = explored + [each.record for each in climbs] if likelihood.latent else []
    return SearchResult(Solution(structure, likelihood, run.point), run, ended)


def _higher(earlier: Climb, later: Climb) -> Climb:
    """A later start must be clearly higher, so that rounding does not decide between equals."""
    return later if later.value > earlier.value + SAME_MAXIMUM / 100 else earlier


def _explore_sample(
    structure: ModelStructure,
    options: Options,
    progress: ProgressCallback,
    fuse: bool,
    runner: PieceRunner | None,
) -> tuple[list[Start], list[ParameterSnapshot]]:
    """Where the starts end on a sample, and the different maxima among them."""
    cohort = structure.observations.cohort
    sampled = stream(options.seed, "sample").choice(cohort.size, SAMPLE, replace=False)
    frequency = np.zeros(cohort.size)
    frequency[sampled] = cohort.weights[sampled]
    likelihood = build_likelihood(structure, frequency, fuse=fuse)
    thetas = _starts(structure, likelihood, options)
    climbs = _climbs(structure, likelihood, thetas, SAMPLE, options, progress, runner)
    distinct: list[Climb] = []
    for climb in sorted(climbs, key=lambda climb: -climb.value):
        if not distinct or distinct[-1].value - climb.value > SAME_MAXIMUM:
            distinct.append(climb)
    points = (likelihood.at(each.theta) for each in distinct[:MAX_FOLLOWED_UP])
    snapshots = [Solution(structure, likelihood, point).snapshot() for point in points]
    return [each.record for each in climbs], snapshots


def _climbs(
    structure: ModelStructure,
    likelihood: Likelihood,
    thetas: list[Floats],
    subjects: int,
    options: Options,
    progress: ProgressCallback,
    runner: PieceRunner | None,
) -> list[Climb]:
    def climb(number: int) -> Climb:
        objective = likelihood.restarted() if runner else likelihood
        report = partial(_report, progress, number, len(thetas))
        run = maximise(objective, thetas[number], options, report)
        return Climb.of(run, Solution(structure, likelihood, run.point), subjects)

    pieces = {f"start {number}": partial(climb, number) for number in range(len(thetas))}
    return (runner or IN_TURN).run(Climb, pieces)


def _report(
    progress: ProgressCallback, done: int, total: int, iteration: int, value: float
) -> None:
    progress(Progress("fit", iteration, value, done, total))


def _starts(structure: ModelStructure, likelihood: Likelihood, options: Options) -> list[Floats]:
    if not likelihood.latent:
        return [np.empty(0)]
    first = first_start(structure, likelihood, options.initial_cure_probability)
    rngs = (stream(options.seed, "start", number) for number in range(1, options.starts))
    return [first, *(_random_start(structure, likelihood, first, rng) for rng in rngs)]


def first_start(
    structure: ModelStructure, likelihood: Likelihood, cure_probability: float | None
) -> Floats:
    """The hazards fitted without regard to cure, no cure effects, and one cure probability."""
    frequency, statuses = likelihood.frequency, likelihood.statuses
    if cure_probability is None:
        may_be_cured = statuses.may_be_cured
        if statuses.population:  # most of those who died were not cured, though any may have been
            may_be_cured = may_be_cured & (statuses.population.if_cured == 0)
        unproven = frequency @ may_be_cured / frequency.sum()
        cure_probability = float(np.clip(0.8 * unproven, 0.05, 0.95))
    thetas, fused = [], likelihood.fusion.numbers if likelihood.fusion else ()
    for number, component in enumerate(likelihood.latent):
        if isinstance(component.block, LogisticBlock):
            thetas.append(np.zeros(component.block.coefficient_count))
            thetas[-1][0] = logit(cure_probability)
            continue
        weights = component.observed_weights(frequency)
        # With a row for each status, a stay must still count once.
        if component.cured.any() and not component.cured.all():
            weights = weights / (1 + statuses.latent[component.subject])
        held = copy.copy(component.block)
        ridge = np.where(structure.cure_effects(component), HOLD_AT_ZERO, held.penalty.ridge)
        held.penalty = replace(held.penalty, ridge=ridge)
        # The M-steps that follow finish a fused block far more cheaply than its own steps would.
        thetas.append(held.fit(weights, steps=1) if number in fused else held.fit(weights))
    return np.concatenate([np.empty(0), *thetas])


def _random_start(
    structure: ModelStructure, likelihood: Likelihood, first: Floats, rng: np.random.Generator
) -> Floats:
    """The first start with a random cure model and random cure effects."""
    theta = first.copy()
    for component, place in zip(likelihood.latent, likelihood.places, strict=True):
        coefficients = theta[place][: component.block.coefficient_count]
        if isinstance(component.block, LogisticBlock):
            coefficients[:] = rng.normal(0.0, 0.5, len(coefficients))
            coefficients[0] = logit(rng.uniform(0.1, 0.9))
        else:
            effects = structure.cure_effects(component)
            coefficients[effects] = rng.normal(0.0, 1.0, effects.sum())
    return theta


def released(structure: ModelStructure, likelihood: Likelihood, theta: Floats) -> Floats:
    """Theta with each `cured` drawn back from infinity, where its gradient is too small to see."""
    theta = theta.copy()
    for component, place in zip(likelihood.latent, likelihood.places, strict=True):
        coefficients = theta[place][: component.block.coefficient_count]
        effects = structure.cure_effects(component)
        coefficients[effects] = coefficients[effects].clip(-RELEASED, RELEASED)
    return theta


def with_cure_effects(
    structure: ModelStructure, likelihood: Likelihood, theta: Floats, value: float
) -> Floats:
    """Theta with `cured` set to `value` on each transition into an absorbing state.

    A death ends a history before it can show the cure status, so those are the weakest effects.
    """
    theta, graph = theta.copy(), structure.observations.graph
    for component, place in zip(likelihood.latent, likelihood.places, strict=True):
        if any(graph.is_absorbing(graph.transition(name).target) for name in component.transitions):
            theta[place][np.flatnonzero(structure.cure_effects(component))] = value
    return theta
