"""The observed-data log-likelihood of a multistate cure model, and its E- and M-steps.

A subject's likelihood is the sum, over the cure statuses that the history allows, of the product
of that status's rows. See docs/methods/cure.md.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.hazards.block import BlockEvaluation, BlockInformation
from curelib.hazards.cox import CoxBlock
from curelib.hazards.newton import NewtonStepper, Penalty
from curelib.likelihood.observations import CureStatuses
from curelib.likelihood.structure import LikelihoodComponent

# Posterior log odds are held within this, so that no row's weight, and so no jump, is exactly 0.
MAX_LOG_ODDS = 100.0
CURVATURE_REUSE = 20  # M-steps


@dataclass(frozen=True)
class ParameterSnapshot:
    """Fitted parameters in a form that carries over to other rows of the same layout."""

    values: Floats  # as reported; NaN where there is none
    cumulative_hazards: Mapping[str, tuple[Floats, Floats]]  # Cox baseline -> times, values

    def theta(self, component: LikelihoodComponent, weights: Floats) -> Floats:
        """The part's theta; a fresh start if these parameters have nothing on it."""
        block = component.block
        known = set(component.baselines) <= set(self.cumulative_hazards)
        if not known or (
            not component.baselines and np.isnan(self.values[component.parameters]).all()
        ):
            return block.start(weights)
        pieces = [block.from_reported(np.nan_to_num(self.values[component.parameters]))]
        if isinstance(block, CoxBlock):
            for name, times in zip(component.baselines, block.times, strict=True):
                pieces.append(np.log(self._jumps(name, times)))
        return np.concatenate(pieces)

    def _jumps(self, baseline: str, times: Floats) -> Floats:
        """Each known rise, shared equally by the times that it spans."""
        known_times, values = self.cumulative_hazards[baseline]
        ranks = np.append(0, np.searchsorted(times, known_times, "right"))
        at_times = np.interp(np.arange(1, len(times) + 1), ranks, np.append(0.0, values))
        jumps: Floats = np.diff(at_times, prepend=0.0)
        jumps[jumps <= 0] = jumps[jumps > 0].min(initial=values[-1])
        return jumps


class CureStatusMixture:
    """The subjects with their possible cure statuses, numbered.

    The latent subjects come first if not cured, then if cured, then those whose status is known.
    """

    def __init__(
        self, components: Sequence[LikelihoodComponent], statuses: CureStatuses, frequency: Floats
    ) -> None:
        self.latent = np.flatnonzero(statuses.latent)
        known = np.flatnonzero(statuses.may_be_cured ^ statuses.may_be_uncured)
        count = len(self.latent)
        path = np.zeros((2, len(frequency)), np.intp)
        path[:, self.latent] = np.arange(2 * count).reshape(2, -1)
        path[:, known] = 2 * count + np.arange(len(known))
        self.of_rows = [
            path.take(component.subject + len(frequency) * component.cured)
            for component in components
        ]
        self._of_all_rows = np.concatenate([np.empty(0, np.intp), *self.of_rows])
        self._latent_frequency, self._known_frequency = frequency[self.latent], frequency[known]

    @np.errstate(invalid="ignore")
    def mix(self, evaluations: Sequence[BlockEvaluation]) -> tuple[float, Floats]:
        """The log-likelihood of the evaluated parts, and the weight of each path."""
        count = len(self.latent)
        by_row = np.concatenate([np.empty(0), *(each.log_likelihood for each in evaluations)])
        by_path = sums_by(self._of_all_rows, by_row, 2 * count + len(self._known_frequency))
        uncured, cured, known = by_path[:count], by_path[count : 2 * count], by_path[2 * count :]
        odds = np.exp((cured - uncured).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
        mixed = np.maximum(uncured, cured) + np.log1p(np.minimum(odds, 1 / odds))
        uncured_weight = self._latent_frequency / (1 + odds)
        return (
            float(self._latent_frequency @ mixed + self._known_frequency @ known),
            np.concatenate([uncured_weight, uncured_weight * odds, self._known_frequency]),
        )


class EStepState:
    """The likelihood at one theta: the E-step."""

    def __init__(self, likelihood: "Likelihood", theta: Floats) -> None:
        self.theta = theta
        self._likelihood = likelihood
        self.thetas = [theta[place] for place in likelihood.places]
        self._evaluations: list[BlockEvaluation] = [
            component.block.evaluate(own)
            for component, own in zip(likelihood.latent, self.thetas, strict=True)
        ]
        latent_value, self._path_weights = likelihood.paths.mix(self._evaluations)
        self.log_likelihood = latent_value + likelihood.settled_log_likelihood
        penalty = likelihood.penalty.value(theta[likelihood.coefficients])
        value = self.log_likelihood - penalty - likelihood.settled_penalty
        self.value = value if np.isfinite(value) else -np.inf  # what is maximised

    @cached_property
    def components(self) -> list[LikelihoodComponent]:
        """The latent parts as the M-step sees them: here, only their weights change."""
        return self._likelihood.latent

    @cached_property
    def weights(self) -> list[Floats]:
        """For each latent part, its rows' posterior probabilities times their frequencies."""
        return [self._path_weights.take(path) for path in self._likelihood.paths.of_rows]

    @property
    def status_weights(self) -> Floats:
        """Frequency x posterior probability, shape (2, latent subjects): not cured, then cured."""
        return self._path_weights[: 2 * len(self._likelihood.paths.latent)].reshape(2, -1)

    @cached_property
    def gradient(self) -> Floats:
        """By Fisher's identity, the complete-data score with the posterior as weights."""
        pairs = zip(self._evaluations, self.weights, strict=True)
        gradient = np.concatenate([np.empty(0), *(each.score(weights) for each, weights in pairs)])
        coefficients = self._likelihood.coefficients
        gradient[coefficients] -= self._likelihood.penalty.gradient(self.theta[coefficients])
        return gradient


class Likelihood:
    """Theta is that of the latent parts, end to end. The settled parts are fitted once, here."""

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
        self._steppers = [
            NewtonStepper(component.block.penalty, CURVATURE_REUSE) for component in self.latent
        ]
        self._index_parameters()
        self.paths = CureStatusMixture(self.latent, statuses, frequency)
        self.settled_thetas: list[Floats] = []
        self.settled_log_likelihood = self.settled_penalty = 0.0
        for component in self.settled:
            block, weights = component.block, frequency[component.subject]
            theta = block.fit(weights, near.theta(component, weights) if near else None)
            self.settled_thetas.append(theta)
            self.settled_log_likelihood += block.log_likelihood(theta, weights)
            self.settled_penalty += block.penalty.value(theta[: block.coefficient_count])

    def at(self, theta: Floats) -> EStepState:
        return EStepState(self, theta)

    def theta_of(self, snapshot: ParameterSnapshot) -> Floats:
        thetas = (
            snapshot.theta(component, self.frequency[component.subject])
            for component in self.latent
        )
        return np.concatenate([np.empty(0), *thetas])

    def em_step(self, point: EStepState) -> Floats:
        """The M-step."""
        work = zip(point.components, point.thetas, point.weights, self._steppers, strict=True)
        return np.concatenate(
            [
                component.block.maximise(own, weights, stepper)[0]
                for component, own, weights, stepper in work
            ]
        )

    def preconditioner(self, point: EStepState) -> Callable[[Floats], Floats]:
        """Multiplication by the inverse of the complete-data information."""
        work = zip(point.components, point.thetas, point.weights, strict=True)
        informations = [penalised_information(*each) for each in work]

        def solve(gradient: Floats) -> Floats:
            pairs = zip(informations, self.places, strict=True)
            return np.concatenate([each.solve(gradient[place]) for each, place in pairs])

        return solve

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


def penalised_information(
    component: LikelihoodComponent, theta: Floats, weights: Floats
) -> BlockInformation:
    block = component.block
    information = block.information(theta, weights)
    curvature = block.penalty.curvature(theta[: block.coefficient_count])
    return replace(information, coefficients=information.coefficients + curvature)
