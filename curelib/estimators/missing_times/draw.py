"""The registry practice that Jacobs (2021) compares with: drawing each missing time at random."""

from dataclasses import replace

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.progress import ProgressCallback
from curelib.base.seeds import stream
from curelib.data.cohort import Cohort
from curelib.estimators.base import Estimator, Replicate
from curelib.estimators.maximum_likelihood.estimator import MaximumLikelihood
from curelib.estimators.missing_times.applicability import require_supported
from curelib.estimators.missing_times.candidates import CompletedCohort, complete
from curelib.estimators.nonparametric.aalen_johansen import AalenJohansen
from curelib.result.document import Estimates
from curelib.spec.estimators import METHODS, MISSING_TIMES_DRAW
from curelib.spec.model import ModelSpec
from curelib.spec.notices import Notice
from curelib.spec.options import Options


class MissingTimesDraw(Estimator):
    """An untimed event takes the time of a random timed event of its cause within its bounds."""

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        require_supported(options)
        self._regresses = METHODS[options.method].models_hazards
        self._complete_data_estimator = self._estimator(self._draw(cohort.weights))

    def estimate(self, progress: ProgressCallback) -> Estimates:
        estimates = self._complete_data_estimator.estimate(progress)
        notice = Notice(
            code="missing_times_drawn",
            message=f"{self.cohort.report.untimed_events} missing times were drawn at random and "
            "then treated as observed. The draw ignores covariates and groups, which biases their "
            "effects (usually towards none); the standard errors ignore the draw; and another "
            '`seed` gives other estimates. Report the fit with "missing_times": "em" instead.',
        )
        name = MISSING_TIMES_DRAW.name if self._regresses else estimates.estimator
        warnings = [notice, *estimates.warnings]
        return estimates.model_copy(update={"estimator": name, "warnings": warnings})

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        completion = self._draw(frequency)
        replicate = self._estimator(completion).replicate(estimates, frequency, rng, progress)
        return replace(replicate, adjustment=completion.adjustment)

    def _estimator(self, completion: CompletedCohort) -> Estimator:
        kind = MaximumLikelihood if self._regresses else AalenJohansen
        return kind(completion.cohort, self.model, self.options)

    def _draw(self, weights: Floats) -> CompletedCohort:
        """Draw the missing times.

        A subject keeps one random number in all replicates, so that the noise of the draw is not
        counted twice.
        """
        quantile = stream(self.options.seed, "missing times").random(self.cohort.size)
        return complete(self.cohort, weights, quantile)
