"""The observed-data log-likelihood when some events have no time, and its E- and M-steps.

An untimed subject's likelihood is the sum, over the candidate times, of the likelihood that they
would have had with the event then.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.estimators.missing_times.candidates import CandidateTimes
from curelib.estimators.missing_times.expected_data import (
    EventTimePosterior,
    ExpectedCoxBlock,
    HazardExposure,
    UntimedCause,
)
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.likelihood import EStepState, Likelihood
from curelib.likelihood.observations import Observations
from curelib.likelihood.solution import FittedComponent, Solution
from curelib.likelihood.structure import LikelihoodComponent, ModelStructure

LARGEST_RISK = 1e150  # the information has squares of risks, which must not overflow


class MissingTimesEStep(EStepState):
    """The E-step at one theta: the likelihood, and the posterior of each missing time."""

    _likelihood: "MissingTimesLikelihood"

    @np.errstate(all="ignore")
    def __init__(self, likelihood: "MissingTimesLikelihood", theta: Floats) -> None:
        self._by_row: list[Floats] = []
        super().__init__(likelihood, theta)
        # That treated every event as timed, so the untimed subjects' terms are replaced here.
        risks, log_jumps, self.log_likelihood = [], [], 0.0
        for block, block_theta, by_row, weights in zip(
            likelihood.blocks, self.thetas, self._by_row, likelihood.timed_weights, strict=True
        ):
            coefficients, block_jumps = block.split(block_theta)
            risks.append(block.risk(coefficients))
            log_jumps.append(block_jumps)
            self.log_likelihood += float(weights @ by_row)
        if any(risk.max() > LARGEST_RISK for risk in risks):
            self.log_likelihood = -np.inf
        causes = likelihood.causes if np.isfinite(self.log_likelihood) else []
        self.posteriors = [
            EventTimePosterior(cause, risks, log_jumps, likelihood.heartbeat) for cause in causes
        ]
        self.log_likelihood += sum(posterior.log_likelihood for posterior in self.posteriors)
        value = self.log_likelihood - likelihood.penalty.value(theta[likelihood.coefficients])
        self.value = value if np.isfinite(value) else -np.inf

    def _evaluate(self, number: int) -> Floats:
        self._by_row.append(super()._evaluate(number))
        return self._by_row[-1]

    def row_weights(self, number: int) -> Floats:
        return self._likelihood.weights[number]

    @cached_property
    def components(self) -> list[LikelihoodComponent]:
        """The likelihood components of the expected complete data."""
        likelihood = self._likelihood
        timed_blocks = zip(
            likelihood.latent, likelihood.blocks, likelihood.timed_weights, strict=True
        )
        return [
            replace(component, block=ExpectedCoxBlock(block, number, weights > 0, self.posteriors))
            for number, (component, block, weights) in enumerate(timed_blocks)
        ]

    @cached_property
    def gradient(self) -> Floats:
        """By Fisher's identity, the score of the expected complete data."""
        by_component = zip(self.components, self.thetas, self.weights, strict=True)
        scores = [
            component.block.evaluate(theta).score(weights)
            for component, theta, weights in by_component
        ]
        gradient, coefficients = np.concatenate(scores), self._likelihood.coefficients
        gradient[coefficients] -= self._likelihood.penalty.gradient(self.theta[coefficients])
        return gradient


class MissingTimesLikelihood(Likelihood):
    """The observed-data likelihood, in which the subjects in `windows` have untimed events.

    The times that `observations` gives those events are ignored. Their subjects' time at risk is
    unknown for every cause, so every component is latent.
    """

    def __init__(
        self,
        structure: ModelStructure,
        observations: Observations,
        windows: list[CandidateTimes],
        frequency: Floats,
        heartbeat: Callable[[], None],
    ) -> None:
        statuses = observations.statuses(frequency)
        components = [
            replace(component, latent=True)
            for component in structure.components(observations, statuses)
        ]
        super().__init__(components, statuses, frequency)
        self.structure, self.heartbeat = structure, heartbeat
        self.blocks = [
            component.block for component in components if isinstance(component.block, CoxBlock)
        ]
        timed = frequency.copy()
        for candidates in windows:
            timed[candidates.subject] = 0.0
        self.weights = [frequency[component.subject] for component in components]
        self.timed_weights = [timed[component.subject] for component in components]
        self.causes = [self._cause(candidates) for candidates in windows]

    def at(self, theta: Floats) -> MissingTimesEStep:
        self.heartbeat()
        return MissingTimesEStep(self, theta)

    def start(self) -> Floats:
        """Start from no covariate effects, and the jumps of the timed subjects alone."""
        pairs = zip(self.blocks, self.timed_weights, strict=True)
        return np.concatenate([np.empty(0), *(block.start(weights) for block, weights in pairs)])

    def _cause(self, windows: CandidateTimes) -> UntimedCause:
        exposures = dict(
            pair
            for number, component in enumerate(self.latent)
            for pair in self._exposures(number, component, windows)
        )
        frequency = self.frequency[windows.subject]
        return UntimedCause(windows, frequency, list(exposures.values()), exposures[windows.cause])

    def _exposures(
        self, number: int, component: LikelihoodComponent, windows: CandidateTimes
    ) -> Iterator[tuple[int, HazardExposure]]:
        """Yield each hazard's target state, and where the untimed subjects are in its block.

        A component lists every subject once for each of its hazards.
        """
        specs = [
            spec
            for group in self.structure.groups
            for spec in group.specs
            if spec.baseline in component.baselines
        ]
        times = self.blocks[number].times
        ends = np.cumsum([0, *map(len, times)])
        subjects = np.split(component.subject, len(specs))
        for place, (spec, subject) in enumerate(zip(specs, subjects, strict=True)):
            row: Ints = np.empty(len(self.frequency), np.intp)
            row[subject] = place * len(subject) + np.arange(len(subject))
            stratum = component.baselines.index(spec.baseline)
            jumps_reached = np.searchsorted(times[stratum], windows.times, "right")
            jumps = slice(ends[stratum], ends[stratum + 1])
            yield (
                spec.transition.target,
                HazardExposure(number, row[windows.subject], jumps, jumps_reached),
            )


class MissingTimesSolution(Solution):
    likelihood: MissingTimesLikelihood
    point: MissingTimesEStep

    @cached_property
    def baselines(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        """The baselines, counting only timed events, which alone tell one jump from the next."""
        likelihood = self.likelihood
        timed = map(FittedComponent, likelihood.latent, self.point.thetas, likelihood.timed_weights)
        return {name: steps for component in timed for name, steps in component.baselines().items()}
