"""Maximum likelihood where covariates are missing, or a state may have been entered unseen."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.base.progress import Progress, ProgressCallback
from curelib.base.seeds import stream
from curelib.data.cohort import Cohort
from curelib.estimators.base import Estimator, Piece, Replicate, transition_summaries
from curelib.estimators.maximum_likelihood.estimator import require_non_cure_events
from curelib.estimators.maximum_likelihood.refits import replicate_of, snapshot_of
from curelib.estimators.monte_carlo import covariates, precision, rubin, subjects
from curelib.estimators.monte_carlo.chains import run_chain
from curelib.estimators.monte_carlo.imputer import Imputer
from curelib.estimators.monte_carlo.iteration import (
    ACCEPTABLE_ERROR,
    MonteCarloRun,
    iterate,
    warm_up,
)
from curelib.estimators.monte_carlo.parameters import ImputationParameters
from curelib.estimators.monte_carlo.problem import ImputationProblem, MissingData, StackedData
from curelib.likelihood import diagnosis, exports
from curelib.likelihood.estimates import estimates_of, stored_steps
from curelib.likelihood.family_choice import choose_families
from curelib.likelihood.follow_up import check_follow_up
from curelib.likelihood.solution import Solution
from curelib.likelihood.starts import search
from curelib.result.document import Estimates, Start, Table
from curelib.result.parts import families_of
from curelib.spec.estimators import MONTE_CARLO_EM
from curelib.spec.model import Family, ModelSpec
from curelib.spec.options import Options

# Candidates for each subject: in the fit, in a chain or replicate, and for a final average.
CANDIDATES, FEW_CANDIDATES, MANY_CANDIDATES = 32, 16, 128
REPLICATE_COPIES = 5
SUBJECT_PASSES = 10
SEARCH_TOLERANCE = 1e-5


class MonteCarloEM(Estimator):
    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        _refuse_settings(model, options)
        require_non_cure_events(cohort, model)
        self._missing_data = MissingData(cohort, model)

    def estimate(self, progress: ProgressCallback) -> Estimates:
        state = Progress("fit", iteration=0)

        def report(iteration: int, log_likelihood: float) -> None:
            nonlocal state
            progress(state := Progress("fit", iteration, log_likelihood))

        def heartbeat(_: object = None) -> None:
            progress(state)

        heartbeat()
        imputer, near, starts, tables = self._start(heartbeat)
        run = iterate(imputer, near, self.options.imputations, report)
        estimates = self._estimates(run, heartbeat)
        structure, curvature = imputer.problem.structure, run.curvature
        warnings = [
            *diagnosis.search_notices(starts, run.fit.converged, curvature, self.options),
            *precision.notices(run, estimates),
            *diagnosis.model_notices(structure, estimates),
            *diagnosis.precision_notices(estimates, curvature),
            *(check_follow_up(self.cohort, self.graph) if self.model.cure else ()),
        ]
        regressions = self._missing_data.covariates.tables(run.fit.parameters.regressions)
        return estimates.model_copy(
            update={
                "converged": _has_converged(run) and diagnosis.is_maximum(curvature),
                "iterations": len(run.trace),
                "trace": run.trace,
                "starts": starts,
                "tables": [*tables, precision.table(run, estimates), *regressions],
                "warnings": warnings,
            }
        )

    @property
    def chain_count(self) -> int:
        return 0 if self.options.variance == "none" else self.options.imputations

    def chain(self, estimates: Estimates, number: int, progress: ProgressCallback) -> Piece:
        rng = stream(self.options.seed, "chain", number)
        heartbeat = partial(progress, Progress("standard errors"))
        imputer = Imputer(self._problem(families_of(estimates)), FEW_CANDIDATES, rng, heartbeat)
        return run_chain(imputer, estimates, self._stored(estimates), rng)

    def pool_chains(self, estimates: Estimates, chains: list[Piece]) -> Estimates:
        pooled = rubin.pool_chains(estimates, chains)
        warnings = [*pooled.warnings, *diagnosis.fraction_notices(pooled)]
        return pooled.model_copy(update={"warnings": warnings})

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        problem = self._problem(families_of(estimates), frequency)
        imputer = Imputer(problem, FEW_CANDIDATES, rng, partial(progress, Progress("bootstrap")))
        start = [self._stored(estimates)]
        run = iterate(imputer, start, REPLICATE_COPIES, lambda *_: None, ACCEPTABLE_ERROR)
        return replicate_of(run.fit.solution, estimates, _has_converged(run))

    def subjects(self, estimates: Estimates) -> pd.DataFrame:
        if not self.model.cure:
            return super().subjects(estimates)
        imputer, stored = self._restore(estimates)
        passes = (self._draw_at(imputer, stored) for _ in range(SUBJECT_PASSES))
        prior, posterior = np.mean([subjects.cure_probabilities(*each) for each in passes], axis=0)
        return exports.cure_table(self.cohort.ids, prior, posterior, imputer.problem.statuses)

    def extended_long(self, estimates: Estimates) -> pd.DataFrame:
        return subjects.extended_long_table(*self._draw_at(*self._restore(estimates)))

    def _problem(
        self, families: Mapping[str, Family], frequency: Floats | None = None
    ) -> ImputationProblem:
        frequency = self.cohort.weights if frequency is None else frequency
        return ImputationProblem(self._missing_data, families, self.options, frequency)

    def _start(
        self, progress: ProgressCallback
    ) -> tuple[Imputer, list[ImputationParameters], list[Start], list[Table]]:
        """The starting values. Baselines are chosen, and starts compared, on one imputation."""
        options, rng = self.options, stream(self.options.seed, "imputation")
        count = max(CANDIDATES, 2 * options.imputations)
        heartbeat = partial(progress, Progress("fit"))
        undecided = (
            transition.name for transition in self.graph.transitions if transition.baseline == "aic"
        )
        imputer = Imputer(self._problem(dict.fromkeys(undecided, "weibull")), count, rng, heartbeat)
        warm = warm_up(imputer, options.imputations)
        completed = next(imputer.impute(warm))
        families, tables = choose_families(completed.structure.observations, options, progress)
        if tables:
            imputer = Imputer(self._problem(families), count, rng, heartbeat)
            completed = StackedData(imputer.problem, completed.copies)
        rough = options.model_copy(update={"tolerance": max(options.tolerance, SEARCH_TOLERANCE)})
        found = search(completed.structure, rough, progress)
        best = completed.parameters_of(found.solution, warm.regressions)
        return imputer, [best] if tables else [warm, best], found.starts, tables

    def _estimates(self, run: MonteCarloRun, progress: ProgressCallback) -> Estimates:
        """The estimates from the stacked copies, with counts and summaries by subject instead."""
        stack, solution = run.stack, run.fit.solution
        by_copy = estimates_of(solution, stored_steps(solution), None)
        log_likelihood = None
        if not (
            solution.baselines and len(self._missing_data.windows.states)
        ):  # else it has no likelihood
            rng = stream(self.options.seed, "likelihood")
            imputer = Imputer(
                stack.problem, MANY_CANDIDATES, rng, partial(progress, Progress("fit"))
            )
            log_likelihood = imputer.log_likelihood(run.fit.parameters)
        return by_copy.model_copy(
            update={
                "estimator": MONTE_CARLO_EM.name,
                "log_likelihood": log_likelihood,
                "aic": None,
                "bic": None,
                "cure": by_copy.cure and subjects.cure_summary(stack, solution, by_copy.cure),
                "transitions": transition_summaries(
                    self._missing_data.observed.cohort.stays, self.graph
                ),
            }
        )

    def _stored(self, estimates: Estimates) -> ImputationParameters:
        baselines = {
            each.name: (
                np.array(each.steps.times),
                np.diff(each.steps.cumulative_hazard, prepend=0.0),
                np.array(each.steps.events),
            )
            for each in estimates.baselines
            if each.steps
        }
        regressions = self._missing_data.covariates.restore(estimates.table(covariates.TABLE))
        return ImputationParameters(snapshot_of(estimates).values, baselines, regressions)

    def _restore(self, estimates: Estimates) -> tuple[Imputer, ImputationParameters]:
        rng, problem = stream(self.options.seed, "subjects"), self._problem(families_of(estimates))
        return Imputer(problem, MANY_CANDIDATES, rng, lambda: None), self._stored(estimates)

    def _draw_at(
        self, imputer: Imputer, stored: ImputationParameters
    ) -> tuple[StackedData, Solution]:
        """Fresh copies, and their likelihood at the stored estimates."""
        stack = imputer.draw(stored, self.options.imputations)[0]
        likelihood = stack.likelihood(stored)
        solution = Solution(
            stack.structure, likelihood, likelihood.at(likelihood.theta_of(stored.snapshot))
        )
        return stack, solution.with_values(stored.values)


def _has_converged(run: MonteCarloRun) -> bool:
    return run.fit.converged and run.is_precise


def _refuse_settings(model: ModelSpec, options: Options) -> None:
    if options.variance == "information":
        raise field_error(
            "variance",
            'this fit imputes, so its standard errors come from Rubin\'s rules; use "auto".',
        )
    if model.ties == "efron" and any(
        transition.baseline == "cox" for transition in model.graph.transitions
    ):
        raise field_error(
            "ties", 'the imputed copies of a subject are not tied events; use "breslow".'
        )
