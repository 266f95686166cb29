"""Fits that start from stored estimates, and the bootstrap replicates that they give."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.base.progress import Progress, ProgressCallback
from curelib.estimators.base import Replicate
from curelib.likelihood.em import EMRun, maximise
from curelib.likelihood.likelihood import EStepState
from curelib.likelihood.probabilities import prior_cure
from curelib.likelihood.snapshot import ParameterSnapshot
from curelib.likelihood.solution import UNMOVED, Solution, build_likelihood
from curelib.likelihood.starts import first_start, released, with_cure_effects
from curelib.likelihood.structure import ModelStructure
from curelib.result import parts
from curelib.result.document import CURE_PART, Estimates
from curelib.spec.options import Options

# A replicate's error is then under a hundredth of a standard error, far below the bootstrap's own.
REPLICATE_TOLERANCE = 1e-6
ROUGH_TOLERANCE = 1e-2  # enough to tell which of several starts leads highest
OTHER_CURE_EFFECTS = (-2.0, 2.0)


def snapshot_of(estimates: Estimates) -> ParameterSnapshot:
    return ParameterSnapshot(
        np.array([each.estimate for each in estimates.coefficients], float),
        {
            each.name: (np.array(each.steps.times), np.array(each.steps.cumulative_hazard))
            for each in estimates.baselines
            if each.steps
        },
    )


class Refit:
    """The likelihood of a stored fit with its subjects weighted by `frequency`."""

    def __init__(
        self,
        structure: ModelStructure,
        estimates: Estimates,
        frequency: Floats,
        options: Options,
        progress: ProgressCallback,
        *,
        fuse: bool,
    ) -> None:
        self._structure, self._estimates = structure, estimates
        self._options, self._progress = options, progress
        snapshot, has_cure = snapshot_of(estimates), estimates.cure is not None
        self.likelihood = build_likelihood(
            structure, frequency, snapshot, free_cure_model=has_cure, fuse=fuse
        )
        self.stored_theta = self.likelihood.theta_of(snapshot)

    def solution(self, point: EStepState) -> Solution:
        return Solution(self._structure, self.likelihood, point)

    def resumed_run(self) -> EMRun[EStepState]:
        """Climb from the stored estimates."""
        return self._climb(self.stored_theta)

    def best_run(self) -> EMRun[EStepState]:
        """Climb from the stored estimates, and from other starts too if they may be a trap.

        A resample often has its maximum at the other extreme of a weakly determined `cured`, and a
        climb cannot leave an infinite coefficient, because the gradient vanishes there.
        """
        structure, likelihood = self._structure, self.likelihood
        theta = released(structure, likelihood, self.stored_theta)
        if not _may_be_a_trap(self._estimates):
            return self._climb(theta)
        ordinary = first_start(structure, likelihood, self._options.initial_cure_probability)
        values = OTHER_CURE_EFFECTS if parts.cure_effects(self._estimates) else (0.0,)
        others = (with_cure_effects(structure, likelihood, ordinary, value) for value in values)
        ends = [self._climb(start, ROUGH_TOLERANCE).point for start in (theta, *others)]
        return self._climb(max(ends, key=lambda point: point.value).theta)

    def _climb(self, theta: Floats, tolerance: float = 0.0) -> EMRun[EStepState]:
        def report(iteration: int, value: float) -> None:
            self._progress(Progress("bootstrap", iteration, value))

        settings = {"tolerance": max(tolerance, self._options.tolerance)}
        return maximise(self.likelihood, theta, self._options.model_copy(update=settings), report)


def _may_be_a_trap(estimates: Estimates) -> bool:
    """Whether a resample's maximum may be out of reach of a climb from these estimates."""
    cure_model = (each for each in estimates.coefficients if each.part == CURE_PART)
    return (
        any(map(parts.is_weak_effect, parts.cure_effects(estimates).values()))
        or any(each.flag == "infinite" for each in cure_model)
        or any(each.code == "multiple_maxima" for each in estimates.warnings)
    )


def replicate_of(solution: Solution, estimates: Estimates, converged: bool) -> Replicate:
    """The bootstrap replicate of `estimates` that a solution on resampled subjects gives."""
    start = snapshot_of(estimates).values
    values, infinite = solution.values.copy(), []
    for fitted in solution.components:
        positions = fitted.component.parameters
        began = fitted.component.block.from_reported(np.nan_to_num(start[positions]))
        moved = np.abs(fitted.coefficients - began) > UNMOVED
        for position, has_moved in zip(
            positions[fitted.unbounded], moved[fitted.unbounded], strict=True
        ):
            if has_moved or estimates.coefficients[position].flag == "infinite":
                infinite.append(int(position))
            else:
                values[position] = np.nan
    pieces = [values, *parts.all_bin_multipliers(estimates, solution.baselines)]
    if estimates.cure:
        frequency = solution.likelihood.frequency
        pieces.append(np.array([np.average(prior_cure(solution), weights=frequency)]))
    return Replicate(np.concatenate(pieces), tuple(sorted(infinite)), converged)
