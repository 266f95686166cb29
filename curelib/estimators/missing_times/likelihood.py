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
from curelib.estimators.missing_times.spread import Cause, EventTimePosterior, Exposure, SpreadBlock
from curelib.hazards.cox import CoxBlock
from curelib.likelihood.likelihood import EStepState, Likelihood
from curelib.likelihood.observations import Observations
from curelib.likelihood.solution import FittedComponent, Solution
from curelib.likelihood.structure import LikelihoodComponent, ModelStructure

LARGEST_RISK = 1e150  # the information has squares of risks, which must not overflow


class SpreadPoint(EStepState):
    """The likelihood at one theta: the E-step."""

    _likelihood: "SpreadLikelihood"

    @np.errstate(all="ignore")
    def __init__(self, likelihood: "SpreadLikelihood", theta: Floats) -> None:
        self.theta, self._likelihood = theta, likelihood
        self.thetas = [theta[place] for place in likelihood.places]
        risks, log_jumps, self.log_likelihood = [], [], 0.0
        for block, own, weights in zip(
            likelihood.blocks, self.thetas, likelihood.timed_weights, strict=True
        ):
            coefficients, own_jumps = block.split(own)
            risks.append(block.risk(coefficients))
            log_jumps.append(own_jumps)
            self.log_likelihood += float(weights @ block.evaluate(own).log_likelihood)
        if any(each.max() > LARGEST_RISK for each in risks):
            self.log_likelihood = -np.inf
        causes = likelihood.causes if np.isfinite(self.log_likelihood) else []
        self.spreads = [
            EventTimePosterior(cause, risks, log_jumps, likelihood.heartbeat) for cause in causes
        ]
        self.log_likelihood += sum(each.log_likelihood for each in self.spreads)
        value = self.log_likelihood - likelihood.penalty.value(theta[likelihood.coefficients])
        self.value = value if np.isfinite(value) else -np.inf
        self.weights = likelihood.weights

    @cached_property
    def components(self) -> list[LikelihoodComponent]:
        """The parts with their untimed rows spread: the expected complete data."""
        likelihood = self._likelihood
        each = zip(likelihood.latent, likelihood.blocks, likelihood.timed_weights, strict=True)
        return [
            replace(component, block=SpreadBlock(block, number, weights > 0, self.spreads))
            for number, (component, block, weights) in enumerate(each)
        ]

    @cached_property
    def gradient(self) -> Floats:
        """By Fisher's identity, the score of the expected complete data."""
        work = zip(self.components, self.thetas, self.weights, strict=True)
        scores = [component.block.evaluate(own).score(weights) for component, own, weights in work]
        gradient, coefficients = np.concatenate(scores), self._likelihood.coefficients
        gradient[coefficients] -= self._likelihood.penalty.gradient(self.theta[coefficients])
        return gradient


class SpreadLikelihood(Likelihood):
    """The subjects in `windows` have their events spread, whatever time `observations` gives them.

    Their time at risk is unknown for every cause, so every part is latent.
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
        for each in windows:
            timed[each.subject] = 0.0
        self.weights = [frequency[component.subject] for component in components]
        self.timed_weights = [timed[component.subject] for component in components]
        self.causes = [self._cause(each) for each in windows]

    def at(self, theta: Floats) -> SpreadPoint:
        self.heartbeat()
        return SpreadPoint(self, theta)

    def start(self) -> Floats:
        """No effects, and the jumps of the timed subjects alone."""
        pairs = zip(self.blocks, self.timed_weights, strict=True)
        return np.concatenate([np.empty(0), *(block.start(weights) for block, weights in pairs)])

    def _cause(self, windows: CandidateTimes) -> Cause:
        exposures = dict(
            pair
            for number, component in enumerate(self.latent)
            for pair in self._exposures(number, component, windows)
        )
        frequency = self.frequency[windows.subject]
        return Cause(windows, frequency, list(exposures.values()), exposures[windows.cause])

    def _exposures(
        self, number: int, component: LikelihoodComponent, windows: CandidateTimes
    ) -> Iterator[tuple[int, Exposure]]:
        """By the cause that each hazard leads to. A part lists everyone once for each hazard."""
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
            reach = np.searchsorted(times[stratum], windows.times, "right")
            jumps = slice(ends[stratum], ends[stratum + 1])
            yield spec.transition.target, Exposure(number, row[windows.subject], jumps, reach)


class SpreadSolution(Solution):
    likelihood: SpreadLikelihood
    point: SpreadPoint

    @cached_property
    def baselines(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        """With the timed events only, which are what sets a jump apart from its neighbours."""
        likelihood = self.likelihood
        timed = map(FittedComponent, likelihood.latent, self.point.thetas, likelihood.timed_weights)
        return {name: steps for each in timed for name, steps in each.baselines().items()}
