"""Fits that start from stored estimates, and their outcome set against those estimates."""

import numpy as np

from curelib.estimators.base import Replicate
from curelib.likelihood.likelihood import ParameterSnapshot
from curelib.likelihood.probabilities import prior_cure
from curelib.likelihood.solution import UNMOVED, Solution
from curelib.result import parts
from curelib.result.document import Estimates

# A replicate's error is then under a hundredth of a standard error, far below the bootstrap's own.
REPLICATE_TOLERANCE = 1e-6


def snapshot_of(estimates: Estimates) -> ParameterSnapshot:
    return ParameterSnapshot(
        np.array([each.estimate for each in estimates.coefficients], float),
        {
            each.name: (np.array(each.steps.times), np.array(each.steps.cumulative_hazard))
            for each in estimates.baselines
            if each.steps
        },
    )


def replicate_of(solution: Solution, estimates: Estimates, converged: bool) -> Replicate:
    """A solution on resampled subjects, set against the estimates that it started from."""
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
