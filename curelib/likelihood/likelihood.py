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
from curelib.hazards.block import BlockEvaluation, BlockInformation
from curelib.hazards.newton import NewtonStepper, Penalty
from curelib.likelihood.mixture import CureStatusMixture
from curelib.likelihood.observations import CureStatuses
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.structure import LikelihoodComponent
from curelib.likelihood.tether import TetheredPenalty

CURVATURE_REUSE = 20  # the number of M-steps for which one Hessian may serve


class EStepState:
    """The log-likelihood at one theta, with the posterior weights and the gradient there."""

    def __init__(self, likelihood: "Likelihood", theta: Floats) -> None:
        self.theta = theta
        self._likelihood = likelihood
        self.thetas = [theta[place] for place in likelihood.places]
        self._evaluations: list[BlockEvaluation] = [
            component.block.evaluate(own)
            for component, own in zip(likelihood.latent, self.thetas, strict=True)
        ]
        latent_value, self._path_weights = likelihood.mixture.mix(self._evaluations)
        self.log_likelihood = latent_value + likelihood.settled_log_likelihood
        penalty = likelihood.penalty.value(theta[likelihood.coefficients])
        self.tension = likelihood.tension(theta)
        value = self.log_likelihood - penalty - likelihood.settled_penalty - self.tension[0]
        self.value = value if np.isfinite(value) else -np.inf  # this is what a fit maximises

    @cached_property
    def components(self) -> list[LikelihoodComponent]:
        """The latent components as the M-step sees them. Here only their weights change."""
        return self._likelihood.latent

    @cached_property
    def weights(self) -> list[Floats]:
        """For each latent component, its rows' posterior probabilities times their frequencies."""
        return [self._path_weights.take(path) for path in self._likelihood.mixture.of_rows]

    @property
    def score_weights(self) -> list[Floats]:
        """The row weights with which the complete-data score is the observed-data score."""
        return self.weights

    @property
    def status_weights(self) -> Floats:
        """Frequency x posterior probability, shape (2, latent subjects): not cured, then cured."""
        return self._path_weights[: 2 * len(self._likelihood.mixture.latent)].reshape(2, -1)

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of `value`, by Fisher's identity."""
        likelihood = self._likelihood
        pairs = zip(self._evaluations, self.score_weights, strict=True)
        gradient = np.concatenate([np.empty(0), *(each.score(weights) for each, weights in pairs)])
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
        self.frequency = frequency
        self.latent = [component for component in components if component.latent]
        self.settled = [component for component in components if not component.latent]
        self._steppers = _steppers(self.latent)
        self._tether: TetheredPenalty | None = None
        self.tethered_place = slice(0, 0)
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

    def em_step(self, point: EStepState) -> Floats:
        """The M-step: one Newton step in each latent component."""
        work = zip(point.components, point.thetas, point.weights, self._steppers, strict=True)
        return np.concatenate(
            [
                component.block.maximise(theta, weights, stepper)[0]
                for component, theta, weights, stepper in work
            ]
        )

    def preconditioner(self, point: EStepState) -> Callable[[Floats], Floats]:
        """A function that multiplies a gradient by the inverse of the complete-data information."""
        work = zip(point.components, point.thetas, point.weights, strict=True)
        informations = [penalised_information(*each) for each in work]

        def solve(gradient: Floats) -> Floats:
            pairs = zip(informations, self.places, strict=True)
            return np.concatenate([each.solve(gradient[place]) for each, place in pairs])

        return solve

    def tethered(self, number: int, tether: TetheredPenalty) -> Self:
        """A copy in which latent component `number` has `tether` as its penalty."""
        block = copy.copy(self.latent[number].block)
        block.penalty = tether
        held = copy.copy(self)
        held.latent = [*self.latent]
        held.latent[number] = replace(self.latent[number], block=block)
        held._steppers, held._tether = _steppers(held.latent), tether
        start = self.places[number].start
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
        bounds = [np.full(block.coefficient_count, block.penalty.bound) for block in blocks]
        self.penalty = Penalty(
            np.concatenate([np.empty(0), *(block.penalty.ridge for block in blocks)]),
            np.concatenate([np.empty(0), *bounds]),
        )


def _steppers(components: Sequence[LikelihoodComponent]) -> list[NewtonStepper]:
    return [NewtonStepper(component.block.penalty, CURVATURE_REUSE) for component in components]


def penalised_information(
    component: LikelihoodComponent, theta: Floats, weights: Floats
) -> BlockInformation:
    """The complete-data information of a component, with its penalty's curvature added."""
    block = component.block
    information = block.information(theta, weights)
    curvature = block.penalty.curvature(theta[: block.coefficient_count])
    return replace(information, coefficients=information.coefficients + curvature)
