"""EM, and its acceleration by quasi-Newton steps that never lower the likelihood.

An EM step is close to a Newton step on the complete-data information, which overstates the
curvature wherever information is missing: hence its crawl. Limited-memory BFGS starts from that
same matrix and learns the difference from the gradients that the E-steps give for free
(after Jamshidian and Jennrich, 1997).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from scipy.linalg.blas import dtrsv

from curelib.base.arrays import Floats
from curelib.hazards.newton import MAX_STEP
from curelib.spec.options import Options

EM_STEPS_FIRST = 2  # plain EM steps, which match the baseline jumps to the posterior weights
MAX_MEMORY = 40
MEMORY_BUDGET = 2e7  # the most numbers that BFGS stores; a million subjects bring a million jumps
MAX_TRIALS = 8
SUFFICIENT_RISE, STILL_STEEP = 1e-4, 0.9  # Wolfe's conditions
ROUNDING = 2e-15


class ObjectiveState(Protocol):
    theta: Floats
    value: float  # -inf where theta is impossible

    @property
    def gradient(self) -> Floats: ...


P = TypeVar("P", bound=ObjectiveState)
P_co = TypeVar("P_co", bound=ObjectiveState, covariant=True)


class Objective(Protocol[P]):
    """A log-likelihood with latent variables."""

    preconditioner_life: int  # the iterations for which one complete-data information is kept

    def at(self, theta: Floats) -> P: ...

    def em_step(self, point: P) -> Floats: ...

    def preconditioner(self, point: P) -> Callable[[Floats], Floats]: ...


@dataclass(frozen=True)
class EMRun(Generic[P_co]):
    """Where a run ended. `trace` has the value at the start and after each iteration."""

    point: P_co
    trace: list[float]
    converged: bool

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1


def maximise(
    objective: Objective[P],
    theta: Floats,
    options: Options,
    report: Callable[[int, float], None],
) -> EMRun[P]:
    """Maximise `objective.at(theta).value`, starting from `theta`.

    `report` is called with each iteration's number and value. Plain EM stops when an iteration
    gains less than the tolerance. Accelerated EM also requires that the next quasi-Newton step
    promises less than that.
    """
    point = objective.at(theta)
    trace = [point.value]
    if not len(theta):
        return EMRun(point, trace, converged=True)
    accelerator = _QuasiNewton(objective, len(theta))
    rise = np.inf
    for iteration in range(1, options.max_iterations + 1):
        tolerance = max(options.tolerance, ROUNDING * abs(point.value))
        following = None
        # The gradient of a degenerate fit can overflow, and then only an EM step is safe.
        if options.accelerate and iteration > EM_STEPS_FIRST and np.isfinite(point.gradient).all():
            direction = accelerator.direction(point)
            if max(rise, float(direction @ point.gradient) / 2) < tolerance:
                return EMRun(point, trace, converged=True)
            following = accelerator.search(point, direction)
        following = following or objective.at(objective.em_step(point))
        rise = following.value - point.value
        if not rise >= 0:  # EM cannot fall, so this is rounding error, or else an overflow
            return EMRun(point, trace, converged=bool(rise > -1e-9 * (1 + abs(point.value))))
        point = following
        trace.append(point.value)
        report(iteration, point.value)
        if rise < tolerance and (not options.accelerate or accelerator.is_stuck):
            return EMRun(point, trace, converged=True)
    return EMRun(point, trace, converged=False)


class _QuasiNewton(Generic[P]):
    """Limited-memory BFGS on top of the complete-data information."""

    def __init__(self, objective: Objective[P], size: int) -> None:
        self._objective = objective
        self._memory = _Memory(size)
        self._age = 0
        self._was_cut_short = False
        self.is_stuck = False

    def direction(self, point: P) -> Floats:
        if self._age % self._objective.preconditioner_life == 0:
            self._solve = self._objective.preconditioner(point)
        self._age += 1
        return self._memory.direction(point.gradient, self._solve)

    def search(self, point: P, direction: Floats) -> P | None:
        """A higher point along the direction, or None if an EM step should be taken instead.

        That is so after a step that had to be cut short: it ran along a flat direction, such as a
        jump that is vanishing anyway, and only an M-step brings that back.
        """
        if self._was_cut_short:
            self._was_cut_short = False
            return None
        self._was_cut_short = bool(np.abs(direction).max() > MAX_STEP)
        best = self._wolfe_point(point, direction)
        self.is_stuck = best is None
        if best is None:
            self._memory.forget()
            self._age = 0
            return None
        self._memory.learn(best.theta - point.theta, point.gradient - best.gradient)
        return best

    def _wolfe_point(self, point: P, direction: Floats) -> P | None:
        slope = direction @ point.gradient
        if not slope > 0:
            return None
        longest = MAX_STEP / np.abs(direction).max()
        length, best = min(1.0, longest), None
        for _ in range(MAX_TRIALS):
            trial = self._objective.at(point.theta + length * direction)
            if trial.value <= (best or point).value + SUFFICIENT_RISE * length * slope:
                if best:
                    break
                length, longest = length / 3, 0.0
                continue
            best = trial
            if length >= longest or direction @ trial.gradient < STILL_STEEP * slope:
                break
            length = min(4 * length, longest)
        return best


class _Memory:
    """The latest steps and the falls in the gradient over them, in BFGS's compact form."""

    def __init__(self, size: int) -> None:
        capacity = int(np.clip(MEMORY_BUDGET / (2 * size), 5, MAX_MEMORY))
        self._steps, self._changes = np.empty((2, capacity, size))
        self._products = np.zeros((capacity, capacity))  # step i . change j
        self._learnt = 0

    def forget(self) -> None:
        self._learnt = 0

    def learn(self, step: Floats, change: Floats) -> None:
        if step @ change > 0:
            slot = self._learnt % len(self._steps)
            self._steps[slot], self._changes[slot] = step, change
            self._learnt += 1
            self._products[: self._learnt, slot] = self._steps[: self._learnt] @ change

    def direction(self, gradient: Floats, solve: Callable[[Floats], Floats]) -> Floats:
        """The two-loop recursion around `solve`, as two triangular systems."""
        if not self._learnt:
            return solve(gradient)
        steps, changes = self._steps[: self._learnt], self._changes[: self._learnt]
        oldest_first = np.arange(self._learnt - len(steps), self._learnt) % len(steps)
        upper = self._products[oldest_first][:, oldest_first]
        shares, corrections = np.empty((2, len(steps)))
        shares[oldest_first] = dtrsv(upper, (steps @ gradient)[oldest_first])
        direction = solve(gradient - shares @ changes)
        excess = self._products.diagonal()[: len(steps)] * shares - changes @ direction
        corrections[oldest_first] = dtrsv(upper, excess[oldest_first], trans=1)
        return direction + corrections @ steps
