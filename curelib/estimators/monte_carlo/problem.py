"""A cohort with missing data, and the maximum-likelihood fit to a completed version of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats
from curelib.data.cohort import Cohort
from curelib.data.estimable import formula_frame
from curelib.estimators.monte_carlo.copies import CompletedCopies, stacked
from curelib.estimators.monte_carlo.covariates import CovariateModel, Regressions
from curelib.estimators.monte_carlo.parameters import ImputationParameters
from curelib.estimators.monte_carlo.windows import UnseenEntries
from curelib.likelihood.em import maximise
from curelib.likelihood.likelihood import Likelihood
from curelib.likelihood.observations import CureStatuses, Observations, distinct_formulas
from curelib.likelihood.solution import Solution
from curelib.likelihood.structure import LikelihoodComponent, ModelStructure
from curelib.spec.design import Design
from curelib.spec.model import Family, ModelSpec
from curelib.spec.options import Options

Heartbeat = Callable[[], None]


class MissingData:
    """What is missing from a cohort. The constructor refuses what cannot be imputed."""

    def __init__(self, cohort: Cohort, model: ModelSpec) -> None:
        self.cohort = cohort
        self.model = model
        self.windows = UnseenEntries.of(cohort, model.graph)
        self.covariates = CovariateModel(cohort, model)

    @cached_property
    def observed(self) -> Observations:
        """The observed histories. Placeholders fill missing covariates, so they can be scaled."""
        cohort, model = self.cohort, self.model
        designs = [
            Design.freeze(formula, formula_frame(cohort.covariates, cohort.stays, model, formula))
            for formula in distinct_formulas(model)
        ]
        everyone = np.arange(cohort.size)
        copies = CompletedCopies.as_seen(everyone, self.covariates.filled(), cohort.weights)
        return Observations(stacked(cohort, self.covariates.variables, copies), model, designs)


class ImputationProblem:
    """The model to fit, and the missing data of the subjects with a positive `frequency`."""

    def __init__(
        self,
        missing_data: MissingData,
        families: Mapping[str, Family],
        options: Options,
        frequency: Floats,
    ) -> None:
        self.missing_data = missing_data
        self.options = options
        self.frequency = frequency
        self.structure = ModelStructure(missing_data.observed, families)
        self.statuses = missing_data.observed.statuses(frequency)
        self._model = model = missing_data.model
        if model.cure:  # the zero tail follows the observed events, never the imputed ones
            tail = False if self.statuses.zero_tail is None else self.statuses.zero_tail
            cure = model.cure.model_copy(update={"zero_tail": tail})
            self._model = model.model_copy(update={"cure": cure})

    def observations(self, copies: CompletedCopies) -> Observations:
        missing_data = self.missing_data
        cohort = stacked(missing_data.cohort, missing_data.covariates.variables, copies)
        return Observations(cohort, self._model, missing_data.observed.designs)


@dataclass(frozen=True)
class CompletedDataFit:
    solution: Solution
    parameters: ImputationParameters
    converged: bool


class StackedData:
    """Weighted completed copies of every subject, stacked as the rows of one likelihood."""

    def __init__(self, problem: ImputationProblem, copies: CompletedCopies) -> None:
        self.problem = problem
        self.copies = copies
        self.structure = problem.structure.over(problem.observations(copies))

    @cached_property
    def _rows(self) -> tuple[list[LikelihoodComponent], CureStatuses]:
        observations = self.structure.observations
        statuses = observations.statuses(self.copies.weight)
        return self.structure.components(observations, statuses), statuses

    def likelihood(
        self, near: ImputationParameters | None, weights: Floats | None = None
    ) -> Likelihood:
        """The likelihood of the copies. `weights`, if given, are positive and replace their own."""
        weights = self.copies.weight if weights is None else weights
        return Likelihood(*self._rows, weights, near.snapshot if near else None)

    def fit(
        self,
        near: ImputationParameters,
        tolerance: float,
        heartbeat: Heartbeat,
        weights: Floats | None = None,
    ) -> CompletedDataFit:
        """The M-step. Cure is summed over and not drawn, so this is itself a short run of EM."""
        likelihood, options = self.likelihood(near, weights), self.problem.options
        options = options.model_copy(update={"tolerance": max(options.tolerance, tolerance)})
        theta = likelihood.theta_of(near.snapshot)
        run = maximise(likelihood, theta, options, lambda *_: heartbeat())
        solution = Solution(self.structure, likelihood, run.point)
        return CompletedDataFit(
            solution, self.parameters_of(solution, near.regressions), run.converged
        )

    def parameters_of(self, solution: Solution, near: Regressions) -> ImputationParameters:
        """The solution's parameters, with the covariate regressions refitted at its weights."""
        copies, weights = self.copies, solution.likelihood.frequency
        regressions = self.problem.missing_data.covariates.fit(
            copies.subject, copies.coded, weights, near
        )
        return ImputationParameters(solution.values, solution.baselines, regressions)
