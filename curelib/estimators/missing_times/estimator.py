"""Cause-specific Cox models by EM, where some events have no time (Jacobs, 2021)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.base.progress import Progress, ProgressCallback
from curelib.data.cohort import Cohort
from curelib.estimators.base import Estimator, Replicate
from curelib.estimators.maximum_likelihood.estimator import conclude
from curelib.estimators.maximum_likelihood.refits import (
    REPLICATE_TOLERANCE,
    replicate_of,
    snapshot_of,
)
from curelib.estimators.missing_times.applicability import require_supported
from curelib.estimators.missing_times.candidates import (
    CompletedCohort,
    at_first_candidates,
    candidate_times,
    complete,
)
from curelib.estimators.missing_times.information import EventTimeMissingInformation
from curelib.estimators.missing_times.likelihood import MissingTimesLikelihood, MissingTimesSolution
from curelib.likelihood.em import maximise
from curelib.likelihood.observations import Observations
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.starts import SearchResult
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import Estimates
from curelib.spec.estimators import MISSING_TIMES_EM
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options


@dataclass(frozen=True)
class MissingTimesRefit:
    """The EM's maximum on one bootstrap sample."""

    solution: MissingTimesSolution
    converged: bool
    adjustment: str


class MissingTimesEM(Estimator):
    """Maximises the observed-data likelihood, summed over each missing time's candidates."""

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        require_supported(options)
        if model.ties == "efron":
            raise field_error(
                "ties", "efron needs whole events, and missing times are spread; use breslow."
            )
        # The clocks agree in the initial state, but a reset one could merge two candidate times.
        transitions = tuple(
            transition.model_copy(update={"clock": "forward"}) for transition in model.transitions
        )
        self.model = model.model_copy(update={"transitions": transitions})

    def estimate(self, progress: ProgressCallback) -> Estimates:
        reporter = _ProgressReporter(progress, "fit")
        structure, weights = self._structure, self.cohort.weights
        windows = candidate_times(self.cohort, self._completion, weights)
        likelihood = MissingTimesLikelihood(
            structure, structure.observations, windows, weights, reporter.repeat
        )
        run = maximise(likelihood, likelihood.start(), self.options, reporter.update)
        solution = MissingTimesSolution(structure, likelihood, run.point)
        reporter.stage = "standard errors"
        found = SearchResult(solution, run, starts=[])
        estimates = conclude(
            found, self.options, reporter.repeat, lambda: EventTimeMissingInformation(solution)
        )
        return estimates.model_copy(update={"estimator": MISSING_TIMES_EM.name})

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        refit = self.refit(snapshot_of(estimates), frequency, rng, progress)
        replicate = replicate_of(refit.solution, estimates, refit.converged)
        return replace(replicate, adjustment=refit.adjustment)

    def refit(
        self,
        starting_values: ParameterSnapshot | None,
        weights: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> MissingTimesRefit:
        """Fit a bootstrap sample, taking the candidates from that sample's event times."""
        reporter, structure = _ProgressReporter(progress, "bootstrap"), self._structure
        completion = complete(self.cohort, weights, rng.random(self.cohort.size))
        observations = Observations(completion.cohort, self.model, structure.observations.designs)
        windows = candidate_times(self.cohort, completion, weights)
        likelihood = MissingTimesLikelihood(
            structure, observations, windows, weights, reporter.repeat
        )
        tolerance = max(self.options.tolerance, REPLICATE_TOLERANCE)
        options = self.options.model_copy(update={"tolerance": tolerance})
        start = likelihood.theta_of(starting_values) if starting_values else likelihood.start()
        run = maximise(likelihood, start, options, reporter.update)
        solution = MissingTimesSolution(structure, likelihood, run.point)
        return MissingTimesRefit(solution, run.converged, completion.adjustment)

    @cached_property
    def _completion(self) -> CompletedCohort:
        return at_first_candidates(self.cohort)

    @cached_property
    def _structure(self) -> ModelStructure:
        return ModelStructure(Observations(self._completion.cohort, self.model))


class _ProgressReporter:
    """Repeats the latest progress from within an iteration, which may be long."""

    def __init__(self, progress: ProgressCallback, stage: str) -> None:
        self.stage, self._progress = stage, progress
        self.update(0, None)

    def update(self, iteration: int, value: float | None) -> None:
        self._iteration, self._value = iteration, value
        self.repeat()

    def repeat(self) -> None:
        self._progress(Progress(self.stage, self._iteration, self._value))
