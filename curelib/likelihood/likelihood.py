"""The observed-data log-likelihood of a multistate cure model, and its E- and M-steps.

A subject's likelihood is a sum over the cure statuses that the history allows. Each term is the
product of that status's rows. See "Likelihood" in docs/methods/cure.md.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.hazards.block import BlockInformation
from curelib.hazards.newton import NewtonStepper, Penalty, joint_penalty
from curelib.likelihood.fusion import Fusion
from curelib.likelihood.mixture import CureStatusMixture
from curelib.likelihood.observations import CureStatuses
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.structure import LikelihoodComponent
from curelib.likelihood.tether import TetheredPenalty

PRECONDITIONER_LIFE = 8  # in iterations
# The complete-data information is never less than the observed, so its steps are too short. Any
# factor under 2 is stable, and this one saves about a tenth of the iterations.
OVER_RELAXATION = 1.6
CURVATURE_REUSE = 20  # the number of M-steps for which one Hessian may serve


class EStepState:
    """The log-likelihood at one theta, with the posterior weights and the gradient there."""

    def __init__(self, likelihood: "Likelihood", theta: Floats) -> None:
        self.theta = theta
        self._likelihood = likelihood
        fusion = likelihood.fusion
        self._fused = fusion and fusion.blocks.evaluate(theta[fusion.place])
        # The score function of each component that the fused pass did not evaluate.
        self.scores: dict[int, Callable[[Floats], Floats]] = {}
        fused = fusion.numbers if fusion and self._fused else ()
        alone = (number for number in range(len(likelihood.latent)) if number not in fused)
        by_path = likelihood.mixture.sum_rows((number, self._evaluate(number)) for number in alone)
        if self._fused:
            by_path += self._fused.log_likelihood
        latent_value, self.path_weights = likelihood.mixture.mix(by_path)
        self.log_likelihood = latent_value + likelihood.settled_log_likelihood
        penalty = likelihood.penalty.value(theta[likelihood.coefficients])
        self.tension = likelihood.tension(theta)
        value = self.log_likelihood - penalty - likelihood.settled_penalty - self.tension[0]
        self.value = value if np.isfinite(value) else -np.inf  # this is what a fit maximises

    def _evaluate(self, number: int) -> Floats:
        """The log-likelihood of a component's rows. Only its score is kept."""
        likelihood = self._likelihood
        evaluation = likelihood.latent[number].block.evaluate(self.theta[likelihood.places[number]])
        self.scores[number] = evaluation.score
        return evaluation.log_likelihood

    @cached_property
    def thetas(self) -> list[Floats]:
        return [self.theta[place] for place in self._likelihood.places]

    @cached_property
    def components(self) -> list[LikelihoodComponent]:
        """The latent components as the M-step sees them. Here only their weights change."""
        return self._likelihood.latent

    @cached_property
    def weights(self) -> list[Floats]:
        """For each latent component, its rows' posterior probabilities times their frequencies."""
        return [self.row_weights(number) for number in range(len(self._likelihood.latent))]

    def row_weights(self, number: int) -> Floats:
        """The entry of `weights` for one component."""
        return self.path_weights.take(self._likelihood.mixture.of_rows[number])

    @property
    def path_row_weights(self) -> Floats:
        """The weight that the M-step gives to the hazard rows of each path."""
        return self.path_weights

    @property
    def path_score_weights(self) -> Floats:
        """The path weights with which the complete-data score is the observed-data score."""
        return self.path_weights

    @property
    def score_weights(self) -> list[Floats]:
        """The same weights, for the rows of each latent component."""
        by_path = self.path_score_weights
        return [by_path[path] for path in self._likelihood.mixture.of_rows]

    @property
    def status_weights(self) -> Floats:
        """Frequency x posterior probability, shape (2, latent subjects): not cured, then cured."""
        return self.path_weights[: 2 * len(self._likelihood.mixture.latent)].reshape(2, -1)

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of `value`, by Fisher's identity."""
        likelihood, by_path = self._likelihood, self.path_score_weights
        gradient = np.empty(len(self.theta))
        if likelihood.fusion and self._fused:
            gradient[likelihood.fusion.place] = self._fused.score(by_path)
        for number, score in self.scores.items():
            by_row = by_path.take(likelihood.mixture.of_rows[number])
            gradient[likelihood.places[number]] = score(by_row)
        self.scores = {}  # frees their per-row arrays, which only the gradient needs
        coefficients = likelihood.coefficients
        gradient[coefficients] -= likelihood.penalty.gradient(self.theta[coefficients])
        gradient[likelihood.tethered_place] -= self.tension[1]
        return gradient


class Likelihood:
    """The penalised log-likelihood, as a function of the latent components' parameters.

    A latent component's weights depend on the unknown cure statuses, and theta holds the thetas of
    these components end to end. The other, settled, components are fitted once, by the
    constructor, from the parameters `near` if there are any. `frequency` is each subject's weight.
    """

    def __init__(
        self,
        components: Sequence[LikelihoodComponent],
        statuses: CureStatuses,
        frequency: Floats,
        near: ParameterSnapshot | None = None,
    ) -> None:
        self.statuses = statuses
        self.preconditioner_life = PRECONDITIONER_LIFE
        self.frequency = frequency
        self.latent = [component for component in components if component.latent]
        self.settled = [component for component in components if not component.latent]
        self._steppers = _steppers(self.latent)
        self._tether: TetheredPenalty | None = None
        self.tethered_place = slice(0, 0)
        self.fusion: Fusion | None = None
        self._fused_stepper: NewtonStepper | None = None
        self._index_parameters()
        self.mixture = self._new_mixture()
        self.settled_thetas: list[Floats] = []
        self.settled_log_likelihood = statuses.population.constant if statuses.population else 0.0
        self.settled_penalty = 0.0
        for component in self.settled:
            block, weights = component.block, frequency[component.subject]
            theta = block.fit(weights, near.theta(component, weights) if near else None)
            self.settled_thetas.append(theta)
            self.settled_log_likelihood += block.log_likelihood(theta, weights)
            self.settled_penalty += block.penalty.value(theta[: block.coefficient_count])

    def at(self, theta: Floats) -> EStepState:
        """The E-step."""
        return EStepState(self, theta)

    def theta_of(self, snapshot: ParameterSnapshot) -> Floats:
        thetas = (
            snapshot.theta(component, component.observed_weights(self.frequency))
            for component in self.latent
        )
        return np.concatenate([np.empty(0), *thetas])

    def fused(self) -> Self:
        """A copy that evaluates Cox components in one pass if that pays. It rounds differently."""
        quick = copy.copy(self)
        quick.fusion = Fusion.of(self.latent, self.places, self.mixture)
        if quick.fusion:
            quick.preconditioner_life *= 2  # the information now costs as much as two E-steps
            quick._fused_stepper = _fused_stepper(quick.fusion, quick.fusion.penalty)
        return quick

    def restarted(self) -> Self:
        """A copy whose M-steps reuse no Hessian from an earlier climb."""
        fresh = copy.copy(self)
        fresh._steppers = _steppers(self.latent)
        if self.fusion and self._fused_stepper:
            fresh._fused_stepper = _fused_stepper(self.fusion, self.fusion.penalty)
        return fresh

    def em_step(self, point: EStepState) -> Floats:
        """The M-step: one Newton step in each latent component."""
        theta, done = point.theta.copy(), frozenset[int]()
        if (fusion := self.fusion) and self._fused_stepper:
            own = theta[fusion.place]
            stepped = fusion.blocks.maximise(own, point.path_weights, self._fused_stepper)
            if stepped is not None:
                theta[fusion.place], done = stepped, fusion.numbers
        for number, (component, place) in enumerate(
            zip(point.components, self.places, strict=True)
        ):
            if number not in done:
                weights, stepper = point.row_weights(number), self._steppers[number]
                theta[place] = component.block.maximise(point.theta[place], weights, stepper)[0]
        return theta

    def preconditioner(self, point: EStepState) -> Callable[[Floats], Floats]:
        """A function from a gradient to a step, by the inverse of the complete-data information."""
        solvers: list[tuple[Ints | slice, Callable[[Floats], Floats]]] = []
        done = frozenset[int]()
        if (fusion := self.fusion) and self._fused_stepper:
            own, penalty = point.theta[fusion.place], self._fused_stepper.penalty
            if information := fusion.blocks.information(own, point.path_row_weights):
                curvature = penalty.curvature(own[: len(penalty.ridge)])
                solvers, done = [(fusion.place, information.solver(curvature))], fusion.numbers
        for number, place in enumerate(self.places):
            if number not in done:
                component, weights = point.components[number], point.row_weights(number)
                solve_own = penalised_information(component, point.theta[place], weights).solve
                solvers.append((place, solve_own))

        def solve(gradient: Floats) -> Floats:
            direction = np.empty(len(gradient))
            for place, solve_own in solvers:
                direction[place] = solve_own(gradient[place])
            return direction * OVER_RELAXATION if self.fusion else direction

        return solve

    def tethered(self, number: int, tether: TetheredPenalty) -> Self:
        """A copy in which latent component `number` has `tether` as its penalty."""
        block = copy.copy(self.latent[number].block)
        block.penalty = tether
        held = self.restarted()
        held.latent = [*self.latent]
        held.latent[number] = replace(self.latent[number], block=block)
        held._steppers, held._tether = _steppers(held.latent), tether
        start = self.places[number].start
        if self.fusion and number in self.fusion.numbers:
            first = int(np.flatnonzero(self.fusion.place == start)[0])
            joint = tether.within(
                self.fusion.penalty, slice(first, first + block.coefficient_count)
            )
            held._fused_stepper = _fused_stepper(self.fusion, joint)
        held.tethered_place = slice(start, start + block.coefficient_count)
        return held

    def tension(self, theta: Floats) -> tuple[float, Floats]:
        """The tether's value, and its gradient in the coefficients at `tethered_place`."""
        held = theta[self.tethered_place]
        return self._tether.tension(held) if self._tether else (0.0, held)

    def _new_mixture(self) -> CureStatusMixture:
        return CureStatusMixture(self.latent, self.statuses, self.frequency)

    def _index_parameters(self) -> None:
        blocks = [component.block for component in self.latent]
        ends = np.cumsum([0] + [block.coefficient_count + block.jump_count for block in blocks])
        self.places = [slice(start, end) for start, end in pairwise(ends)]
        counts = [block.coefficient_count for block in blocks]
        self.coefficients: Ints = np.array(
            [start + each for start, n in zip(ends, counts, strict=False) for each in range(n)],
            np.intp,
        )
        self.penalty = joint_penalty([block.penalty for block in blocks])


def _steppers(components: Sequence[LikelihoodComponent]) -> list[NewtonStepper]:
    return [NewtonStepper(component.block.penalty, CURVATURE_REUSE) for component in components]


def _fused_stepper(fusion: Fusion, penalty: Penalty) -> NewtonStepper:
    return NewtonStepper(penalty, CURVATURE_REUSE, fusion.blocks.layout.inverse)


def penalised_information(
    component: LikelihoodComponent, theta: Floats, weights: Floats
) -> BlockInformation:
    """The complete-data information of a component, with its penalty's curvature added."""
    block = component.block
    information = block.information(theta, weights)
    curvature = block.penalty.curvature(theta[: block.coefficient_count])
    return replace(information, coefficients=information.coefficients + curvature)
