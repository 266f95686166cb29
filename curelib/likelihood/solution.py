"""A maximised likelihood, with the fitted parameters and weights of each component."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curelib.base.arrays import Bools, Floats
from curelib.hazards.block import BlockInformation
from curelib.hazards.cox import CoxBlock
from curelib.hazards.flatness import unbounded_coefficients
from curelib.likelihood.likelihood import (
    EStepState,
    Likelihood,
    penalised_information,
)
from curelib.likelihood.observations import Observations
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.structure import LikelihoodComponent, ModelStructure
from curelib.likelihood.truncation import TruncatedLikelihood

# If the likelihood is flat in a coefficient that stayed this near its start, the coefficient is not
# estimable. If it moved further, it is infinite.
UNMOVED = 0.1


@dataclass(frozen=True)
class FittedComponent:
    """A component at its maximum, with the row weights of the last E-step."""

    component: LikelihoodComponent
    theta: Floats
    weights: Floats

    @property
    def coefficients(self) -> Floats:
        return self.theta[: self.component.block.coefficient_count]

    @cached_property
    def information(self) -> BlockInformation:
        """The complete-data information."""
        return penalised_information(self.component, self.theta, self.weights)

    @cached_property
    def unbounded(self) -> Bools:
        """The coefficients in which the likelihood is flat: infinite, or without any effect."""
        block, inverse = self.component.block, self.information.inverse
        flat = unbounded_coefficients(
            block, self.theta, self.weights, inverse, self.component.inflation
        )
        return flat | (np.abs(self.coefficients) > block.penalty.bound)

    def baselines(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        """Each Cox baseline's times, jumps and events."""
        block = self.component.block
        if not isinstance(block, CoxBlock):
            return {}
        ends = np.cumsum([len(times) for times in block.times])[:-1]
        jumps = np.split(np.exp(block.split(self.theta)[1]), ends)
        strata = zip(block.times, jumps, block.effective_events(self.weights), strict=True)
        return dict(zip(self.component.baselines, strata, strict=True))


class Solution:
    """A likelihood at one point. `components` lists the latent ones first, then the settled."""

    def __init__(
        self, structure: ModelStructure, likelihood: Likelihood, point: EStepState
    ) -> None:
        self.structure = structure
        self.likelihood = likelihood
        self.point = point
        latent = zip(point.components, point.thetas, point.weights, strict=True)
        settled = zip(likelihood.settled, likelihood.settled_thetas, strict=True)
        self.components = [FittedComponent(*each) for each in latent] + [
            FittedComponent(component, theta, likelihood.frequency[component.subject])
            for component, theta in settled
        ]

    @cached_property
    def values(self) -> Floats:
        """Every parameter in the units of the result; NaN for one that is in no component."""
        values = np.full(len(self.structure.terms.parameters), np.nan)
        for each in self.components:
            values[each.component.parameters] = each.component.block.to_reported(each.coefficients)[
                0
            ]
        return values

    @cached_property
    def baselines(self) -> dict[str, tuple[Floats, Floats, Floats]]:
        return {name: steps for each in self.components for name, steps in each.baselines().items()}

    def with_values(self, values: Floats) -> "Solution":
        """The same rows and baselines, reporting nearby values such as a mean over iterations."""
        solution = copy.copy(self)
        solution.values = np.where(np.isnan(self.values), np.nan, np.nan_to_num(values))
        return solution

    def snapshot(self) -> ParameterSnapshot:
        steps = self.baselines.items()
        return ParameterSnapshot(
            self.values, {name: (times, up.cumsum()) for name, (times, up, _) in steps}
        )


def build_likelihood(
    structure: ModelStructure,
    frequency: Floats,
    near: ParameterSnapshot | None = None,
    observations: Observations | None = None,
    *,
    free_cure_model: bool = False,
    fuse: bool = False,
) -> Likelihood:
    """The likelihood of `observations` (by default the structure's), with subjects weighted.

    `free_cure_model` keeps the cure model's parameters in theta even if every status is known.
    `fuse` asks for `Likelihood.fused`.
    """
    observations = observations or structure.observations
    statuses = observations.statuses(frequency)
    kind = TruncatedLikelihood if statuses.late_entries else Likelihood
    components = structure.components(observations, statuses)
    if free_cure_model:
        components[0] = replace(components[0], latent=True)
    likelihood = kind(components, statuses, frequency, near)
    return likelihood.fused() if fuse else likelihood
