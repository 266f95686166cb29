"""The unit of the engine: weighted rows, and the parameters that only they depend on.

Cox transitions, parametric transitions and the logistic cure model are all blocks. A block's
parameter vector `theta` is its coefficients, on a scale where 1 is a sizeable effect, followed by
the logs of its baseline jumps if it has any.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.hazards.newton import DAMPING, NewtonStepper, Penalty, damped_inverse


@dataclass(frozen=True)
class Rows:
    """Spells at risk on (entry, exit], on their transition's own clock.

    Rows with equal covariates share a row of `design`, whose columns are centred and scaled.
    """

    entry: Floats
    exit: Floats
    event: Bools
    pattern: Ints  # the row of `design`
    design: Floats  # (patterns, columns)

    def __len__(self) -> int:
        return len(self.exit)


@dataclass(frozen=True)
class BlockEvaluation:
    """A block at one `theta`, before the E-step has said what each row weighs."""

    log_likelihood: Floats  # per row
    score: Callable[[Floats], Floats]  # row weights -> the gradient of the weighted sum in theta


@dataclass(frozen=True)
class BlockInformation:
    """Minus the Hessian of a block's weighted log-likelihood, with its jumps eliminated.

    In full it is [[A, (D M)'], [D M, D]] with D = diag(`jumps`), M = `means` and
    A = `coefficients` + M' D M. Without jumps it is just `coefficients`.
    """

    coefficients: Floats  # (p, p)
    jumps: Floats  # (k,)
    means: Floats  # (k, p): the mean design row of each risk set

    @classmethod
    def without_jumps(cls, coefficients: Floats) -> "BlockInformation":
        return cls(coefficients, np.empty(0), np.empty((0, len(coefficients))))

    @cached_property
    def inverse(self) -> Floats:
        """The inverse of `coefficients`, made positive definite if it is not."""
        return damped_inverse(self.coefficients)

    def solve(self, gradient: Floats) -> Floats:
        """The Newton step for a gradient in theta."""
        count = len(self.coefficients)
        by_jump = gradient[count:]
        step = self.inverse @ (gradient[:count] - by_jump @ self.means)
        return np.concatenate([step, by_jump / (self.jumps + DAMPING) - self.means @ step])


class Block(ABC):
    """Rows and their parameters. No method but `maximise` and `fit` includes the penalty."""

    penalty: Penalty  # on the coefficients
    jump_count: int = 0

    @property
    def coefficient_count(self) -> int:
        return len(self.penalty.ridge)

    @abstractmethod
    def start(self, weights: Floats) -> Floats:
        """A theta from which Newton steps reach the best maximum for these weights."""

    @abstractmethod
    def evaluate(self, theta: Floats) -> BlockEvaluation:
        """Row log-likelihoods: -inf or NaN, without a warning, where theta is impossible."""

    @abstractmethod
    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        """The complete-data information."""

    @abstractmethod
    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        """The gradient of each listed row's log-likelihood in the coefficients: (rows, p)."""

    @abstractmethod
    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The coefficients in the user's units, and the Jacobian of that map."""

    @abstractmethod
    def from_reported(self, values: Floats) -> Floats:
        """The inverse of `to_reported`."""

    def complete(self, coefficients: Floats, weights: Floats) -> Floats:
        """Theta with these coefficients, and the best jumps for them."""
        return coefficients

    def log_likelihood(self, theta: Floats, weights: Floats) -> float:
        return float(weights @ self.evaluate(theta).log_likelihood)

    def maximise(
        self, theta: Floats, weights: Floats, stepper: NewtonStepper | None = None
    ) -> tuple[Floats, float]:
        """One M-step: a Newton step that does not lower the objective, and the rise it gave."""
        here = self.evaluate(theta)
        return (stepper or NewtonStepper(self.penalty)).step(
            partial(self.log_likelihood, weights=weights),
            theta,
            float(weights @ here.log_likelihood),
            here.score(weights),
            lambda: self.information(theta, weights).coefficients,
        )

    def fit(self, weights: Floats, theta: Floats | None = None, steps: int = 200) -> Floats:
        """The maximum for fixed weights."""
        theta = self.start(weights) if theta is None else theta
        for _ in range(steps):
            theta, rise = self.maximise(theta, weights)
            if rise < 1e-9:
                break
        return theta
