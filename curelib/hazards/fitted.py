"""A hazard evaluated at given parameters, for exports, imputation and prediction alike.

Those three ask a `FittedHazard` for values and never combine a baseline with a linear predictor
themselves. What changes the form of a hazard therefore belongs here: a stratum chooses the baseline
of each row, an effect that changes over time gives each period its own linear predictor, and a
population hazard is added to what the baseline returns.

The likelihood's blocks stay separate for speed. They work in scaled parameters, on times and risk
sets that are fixed for a whole fit, and share their intermediate arrays with the derivatives.
tests/estimators/monte_carlo/test_histories.py checks that both give the same likelihood.

Prediction evaluates many parameter draws at once. A baseline's parameters then have shape
(parameters, draws, 1), and its results have the shape of the times followed by (draws, profiles).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from curelib.base.arrays import Floats
from curelib.hazards.families import HazardFamily
from curelib.hazards.risk_sets import RiskSets

LARGEST_INCREMENT = 1e9  # a larger rise in cumulative hazard is as certain a move, but overflows


def linear_predictor(
    matrix: Floats, centre: ArrayLike, coefficients: Floats, shifts: Floats
) -> Floats:
    """(matrix - centre) @ coefficients, plus the shifts, which apply whatever the covariates."""
    return np.asarray(matrix @ coefficients + (shifts.sum(axis=0) - np.dot(centre, coefficients)))


class FittedBaseline(ABC):
    """A baseline hazard with its parameters, and the way that a linear predictor acts on it."""

    @abstractmethod
    def cumulative(self, times: Floats, linear: Floats) -> Floats:
        """The cumulative hazard up to and including each time."""

    @abstractmethod
    def log_hazard(self, times: Floats, linear: Floats) -> Floats:
        """The log of the hazard at each time; for a step baseline, the log of its jump."""

    def between(self, entry: Floats, exit: Floats, linear: Floats) -> Floats:
        """The cumulative hazard of each row over (entry, exit], for one parameter draw."""
        total, late = self.cumulative(exit, linear), np.flatnonzero(entry > 0)
        total[late] -= self.cumulative(entry[late], linear[late])
        return total

    def increments(self, grid: Floats, linear: Floats) -> Floats:
        """The rise of the cumulative hazard along each row of `grid`; 0 where a spline dips."""
        with np.errstate(invalid="ignore"):  # infinity minus infinity; `fmin` caps the NaN
            rises = np.diff(self.cumulative(grid, linear), axis=1)
        return np.maximum(np.fmin(rises, LARGEST_INCREMENT, out=rises), 0.0, out=rises)


@dataclass(frozen=True)
class ParametricBaseline(FittedBaseline):
    """A family with its parameters as they are reported."""

    family: HazardFamily
    parameters: Floats

    def cumulative(self, times: Floats, linear: Floats) -> Floats:
        return self._for_each_draw(self.family.cumulative_hazard, times, linear)

    def log_hazard(self, times: Floats, linear: Floats) -> Floats:
        return self._for_each_draw(self.family.log_hazard, times, linear)

    def _for_each_draw(self, curve: Callable[..., Floats], times: Floats, linear: Floats) -> Floats:
        if self.parameters.ndim == 1:
            return curve(self.parameters, times, linear)
        draws = enumerate(self.parameters[..., 0].T)
        curves = [curve(values, times[..., None], linear[..., draw, :]) for draw, values in draws]
        return np.stack(curves, axis=-2)


class StepBaseline(FittedBaseline):
    """A Cox baseline. A time at most `tolerance` before a jump counts as having reached it."""

    def __init__(self, times: Floats, jumps: Floats, tolerance: float = 0.0) -> None:
        self._times, self._jumps, self._tolerance = times, jumps, tolerance
        self._cumulative = np.zeros((len(jumps) + 1, *jumps.shape[1:]))
        np.cumsum(jumps, axis=0, out=self._cumulative[1:])

    def cumulative(self, times: Floats, linear: Floats) -> Floats:
        return np.asarray(self._up_to(times) * np.exp(linear))

    def between(self, entry: Floats, exit: Floats, linear: Floats) -> Floats:
        # Risk sets keep the digits that a subtraction would lose after a huge early jump.
        baseline = RiskSets.at(self._times, entry, exit).accumulate(self._jumps)
        return np.asarray(baseline * np.exp(linear))

    def increments(self, grid: Floats, linear: Floats) -> Floats:
        return np.asarray(np.diff(self._up_to(grid), axis=1) * np.exp(linear))

    @np.errstate(divide="ignore")
    def log_hazard(self, times: Floats, linear: Floats) -> Floats:
        """A time between jumps gets the jump before it, as a stored baseline may be thinned."""
        latest = np.searchsorted(self._times[1:], times + self._tolerance, "right")
        return np.asarray(np.log(self._jumps[latest]) + linear)

    def _up_to(self, times: Floats) -> Floats:
        return self._cumulative[np.searchsorted(self._times, times + self._tolerance, "right")]


@dataclass(frozen=True)
class FittedHazard:
    """The hazard of one transition for some rows, each with its own linear predictor.

    Times are on the transition's own clock, and their first axis runs over the rows.

    Examples
    --------
    >>> steps = StepBaseline(times=np.array([1.0, 3.0]), jumps=np.array([0.25, 0.5]))
    >>> hazard = FittedHazard(steps, linear=np.log([1.0, 2.0]))
    >>> hazard.between(entry=np.array([0.0, 1.0]), exit=np.array([3.0, 3.0])).tolist()
    [0.75, 1.0]
    """

    baseline: FittedBaseline
    linear: Floats

    def between(self, entry: Floats, exit: Floats) -> Floats:
        """The cumulative hazard of each row over (entry, exit]."""
        return self.baseline.between(entry, exit, self.linear)

    def increments(self, grid: Floats) -> Floats:
        """The cumulative hazard of each row between the neighbouring times in its row of `grid`."""
        return self.baseline.increments(grid, self.linear[:, None])

    def log_hazard(self, times: Floats) -> Floats:
        """The log hazard of each row at its time."""
        return self.baseline.log_hazard(times, self.linear)

    def of_rows(self, rows: ArrayLike) -> "FittedHazard":
        return FittedHazard(self.baseline, self.linear[np.asarray(rows)])
