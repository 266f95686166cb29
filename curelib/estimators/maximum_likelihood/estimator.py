"""Maximum likelihood for exactly timed histories, with or without cure."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import field_error
from curelib.base.progress import Progress, ProgressCallback, ignore_progress
from curelib.data.cohort import Cohort
from curelib.data.population.death_counts import no_excess_notices
from curelib.estimators.base import Estimator, Replicate
from curelib.estimators.maximum_likelihood.refits import (
    REPLICATE_TOLERANCE,
    Refit,
    replicate_of,
)
from curelib.likelihood import diagnosis, exports
from curelib.likelihood.estimates import estimates_of, stored_steps
from curelib.likelihood.family_choice import choose_families
from curelib.likelihood.follow_up import check_follow_up
from curelib.likelihood.information import observed_information
from curelib.likelihood.missing_information import MissingInformation
from curelib.likelihood.net_incidence import background_of
from curelib.likelihood.observations import Observations
from curelib.likelihood.robust import under_sampling
from curelib.likelihood.smoothing import tuned, with_smooths, with_stored_strengths
from curelib.likelihood.solution import Solution
from curelib.likelihood.starts import SearchResult, search
from curelib.likelihood.structure import ModelStructure
from curelib.result.document import FIRST_EDITION, Estimates
from curelib.result.parts import families_of
from curelib.spec.model import Family, ModelSpec
from curelib.spec.options import Options


class MaximumLikelihood(Estimator):
    """Fits by accelerated EM where cure statuses are unknown, and by Newton steps elsewhere."""

    honours_sampling = True

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        super().__init__(cohort, model, options)
        if options.variance == "rubin":
            raise field_error("variance", 'nothing is imputed in this fit; use "auto".')
        require_non_cure_events(cohort, model)
        self._structures: dict[tuple[tuple[str, Family], ...], ModelStructure] = {}

    @cached_property
    def observations(self) -> Observations:
        return Observations(self.cohort, self.model)

    def estimate(self, progress: ProgressCallback) -> Estimates:
        progress(Progress("fit", iteration=0))
        families, tables = choose_families(self.observations, self.options, progress)
        structure = ModelStructure(self.observations, families)
        runner = self.runner if self.editions.fit > FIRST_EDITION else None
        found = search(structure, self.options, progress, fuse=self._fuses, runner=runner)
        found, smooths = tuned(found, self.options, progress)
        stage = Progress("standard errors", found.run.iterations, found.run.point.value)
        estimates = conclude(found, self.options, lambda: progress(stage))
        background = background_of(self.cohort, self.model)
        follow_up = check_follow_up(self.cohort, self.graph, background) if self.model.cure else ()
        warnings = [*estimates.warnings, *follow_up, *no_excess_notices(self.cohort, self.model)]
        self._structures[tuple(families_of(estimates).items())] = structure
        estimates = estimates.model_copy(update={"tables": tables, "warnings": warnings})
        return with_smooths(estimates, smooths, self.cohort.size)

    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        tolerance = max(self.options.tolerance, REPLICATE_TOLERANCE)
        options = self.options.model_copy(update={"tolerance": tolerance})
        structure, is_current = self._structure(estimates), self.editions.bootstrap > FIRST_EDITION
        refit = Refit(structure, estimates, frequency, options, progress, fuse=is_current)
        run = refit.best_run() if is_current and estimates.cure else refit.resumed_run()
        return replicate_of(refit.solution(run.point), estimates, run.converged)

    def solution(self, estimates: Estimates) -> Solution:
        """The solution that was stored. Jumps that thinning merged are estimated again."""
        structure, weights = self._structure(estimates), self.cohort.weights
        refit = Refit(
            structure, estimates, weights, self.options, ignore_progress, fuse=self._fuses
        )
        if any(each.steps and each.steps.thinned for each in estimates.baselines):
            return refit.solution(refit.resumed_run().point)
        return refit.solution(refit.likelihood.at(refit.stored_theta))

    def subjects(self, estimates: Estimates) -> pd.DataFrame:
        if not self.model.cure:
            return super().subjects(estimates)
        return exports.subject_table(self.solution(estimates))

    def extended_long(self, estimates: Estimates) -> pd.DataFrame:
        return exports.extended_long_table(self.solution(estimates))

    @property
    def _fuses(self) -> bool:
        """A rerun keeps its edition's rounding, which decides where a flat climb ends."""
        return self.editions.fit > FIRST_EDITION

    def _structure(self, estimates: Estimates) -> ModelStructure:
        families = families_of(estimates)
        key = tuple(families.items())
        if key not in self._structures:
            self._structures[key] = ModelStructure(self.observations, families)
        return with_stored_strengths(self._structures[key], estimates)


def conclude(
    found: SearchResult,
    options: Options,
    heartbeat: Callable[[], None],
    missing: Callable[[], MissingInformation | None] = lambda: None,
) -> Estimates:
    """The estimates where a search ended, with their errors and the warnings that they call for."""
    solution, run = found.solution, found.run
    steps = stored_steps(solution)
    curvature = None
    if options.variance != "none" and solution.components:
        curvature = observed_information(solution, steps, heartbeat, missing())
    estimates = estimates_of(solution, steps, curvature.covariance if curvature else None)
    search_record = {"iterations": run.iterations, "trace": run.trace, "starts": found.starts}
    estimates = under_sampling(estimates.model_copy(update=search_record), solution, curvature)
    warnings = [
        *diagnosis.search_notices(found.starts, run.converged, curvature, options),
        *diagnosis.model_notices(solution.structure, estimates),
        *diagnosis.precision_notices(estimates, curvature),
    ]
    converged = run.converged and diagnosis.is_maximum(curvature)
    return estimates.model_copy(update={"converged": converged, "warnings": warnings})


def require_non_cure_events(cohort: Cohort, model: ModelSpec) -> None:
    """Refuse a cure model in which no one is seen to fall ill."""
    entries, stays = model.graph.non_cure_entries, cohort.stays
    seen = (
        ((stays.state == transition.source) & (stays.to == transition.target)).any()
        for transition in entries
    )
    if model.cure and not any(seen):
        names = " or ".join(transition.name for transition in entries)
        raise field_error(
            "cure.non_cure_states",
            f"the transition {names} has no events, so there "
            "is nothing to be cured of. Check the coding of its events, or remove `cure`.",
        )
