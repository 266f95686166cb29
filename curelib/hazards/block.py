"""A block is a set of weighted likelihood rows, with the parameters that only they depend on."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.hazards.newton import DAMPING, NewtonStepper, Penalty, damped_inverse
from curelib.hazards.patterns import CovariatePatterns


@dataclass(frozen=True)
class Rows:
    """Spells at risk on (entry, exit], measured on their transition's clock.

    Rows with equal covariates share a row of `design`, whose columns are centred and scaled.
    """

    entry: Floats
    exit: Floats
    event: Bools
    pattern: Ints | None  # each spell's row in `design`; None if they are in the same order
    design: Floats  # (patterns, columns)
    background: Floats | None = None  # a known hazard at exit, to which the block's is the excess

    def __len__(self) -> int:
        return len(self.exit)

    @cached_property
    def patterns(self) -> CovariatePatterns:
        return CovariatePatterns(self.design, self.pattern)


@dataclass(frozen=True)
class BlockEvaluation:
    """A block's log-likelihood and score at one `theta`, for row weights not yet chosen."""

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
        """The Newton step in theta, for a gradient of shape (p + k,)."""
        count = len(self.coefficients)
        by_jump = gradient[count:]
        step = self.inverse @ (gradient[:count] - by_jump @ self.means)
        return np.concatenate([step, by_jump / (self.jumps + DAMPING) - self.means @ step])


class Block(ABC):
    """Weighted likelihood rows, and the parameters that only those rows depend on.

    Cox transitions, parametric transitions and the logistic cure model are all blocks. The
    parameter vector `theta` holds p coefficients, scaled so that 1 is a sizeable effect, followed
    by the logs of k baseline jumps. Only `maximise` and `fit` include the penalty.

    Attributes
    ----------
    penalty : Penalty
        The penalty on the coefficients, which a subclass sets in its constructor.
    jump_count : int
        The number k of baseline jumps. It is 0 except in Cox models.
    case_weights : ndarray of shape (rows,), or None
        The part of each row's weight that is its subject's case weight. The rest is a frequency or
        a probability. They differ only where rows are counted, as in Efron's ties.

    References
    ----------
    Beesley and Taylor (2019). EM algorithms for fitting multistate cure models. Biostatistics 20,
    416-432.

    Examples
    --------
    A Cox block without covariates gives the Nelson-Aalen jumps.

    >>> from curelib.hazards.cox import CoxBlock
    >>> exit, event = np.array([1.0, 2.0, 3.0, 4.0]), np.array([True, False, True, False])
    >>> rows = Rows(np.zeros(4), exit, event, np.zeros(4, int), np.empty((1, 0)))
    >>> block = CoxBlock(rows, scale=np.empty(0), penalty=Penalty(np.empty(0)))
    >>> np.exp(block.fit(np.ones(4))).round(3).tolist()
    [0.25, 0.5]
    """

    penalty: Penalty  # on the coefficients
    jump_count: int = 0
    case_weights: Floats | None = None

    @property
    def coefficient_count(self) -> int:
        return len(self.penalty.ridge)

    @abstractmethod
    def start(self, weights: Floats) -> Floats:
        """Choose a starting point from which Newton steps reach the highest maximum.

        Parameters
        ----------
        weights : ndarray of shape (rows,)

        Returns
        -------
        theta : ndarray of shape (p + k,)
        """

    @abstractmethod
    def evaluate(self, theta: Floats) -> BlockEvaluation:
        """Evaluate each row's log-likelihood, and prepare the score.

        Parameters
        ----------
        theta : ndarray of shape (p + k,)

        Returns
        -------
        BlockEvaluation
            Where `theta` is impossible, a log-likelihood is -inf or NaN and no warning is raised.
        """

    @abstractmethod
    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        """Compute the complete-data information, which treats the weights as known.

        Parameters
        ----------
        theta : ndarray of shape (p + k,)
        weights : ndarray of shape (rows,)

        Returns
        -------
        BlockInformation
        """

    @abstractmethod
    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        """Differentiate the log-likelihood of some rows with respect to the coefficients.

        Parameters
        ----------
        theta : ndarray of shape (p + k,)
        rows : ndarray of int, shape (m,)
            The indices of the rows.

        Returns
        -------
        ndarray of shape (m, p)
        """

    @abstractmethod
    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """Convert scaled coefficients to the units of the user's data.

        Parameters
        ----------
        coefficients : ndarray of shape (p,)

        Returns
        -------
        values : ndarray of shape (p,)
        jacobian : ndarray of shape (p, p)
            The derivatives of `values` with respect to `coefficients`.
        """

    @abstractmethod
    def from_reported(self, values: Floats) -> Floats:
        """Convert `values` of shape (p,), in the data's units, to scaled coefficients."""

    def frequencies(self, weights: Floats) -> Floats:
        """The row weights without the case weights: how many subjects each row is."""
        return weights if self.case_weights is None else weights / self.case_weights

    def complete(self, coefficients: Floats, weights: Floats) -> Floats:
        """Append to `coefficients` the log jumps that maximise the likelihood, giving theta."""
        return coefficients

    def log_likelihood(self, theta: Floats, weights: Floats) -> float:
        """The weighted sum of the rows' log-likelihoods, without the penalty."""
        return float(weights @ self.evaluate(theta).log_likelihood)

    def maximise(
        self, theta: Floats, weights: Floats, stepper: NewtonStepper | None = None
    ) -> tuple[Floats, float]:
        """Take one M-step: a Newton step that does not lower the objective.

        The objective is sum_i weights[i] x log_likelihood_i(theta) - penalty(coefficients).

        Parameters
        ----------
        theta : ndarray of shape (p + k,)
        weights : ndarray of shape (rows,)
        stepper : NewtonStepper, optional
            Pass the same stepper to successive calls so that they can reuse a Hessian.

        Returns
        -------
        theta : ndarray of shape (p + k,)
        rise : float
            The increase in the objective.
        """
        evaluation = self.evaluate(theta)
        value, score = float(weights @ evaluation.log_likelihood), evaluation.score(weights)
        del evaluation  # it has arrays for every row
        return (stepper or NewtonStepper(self.penalty)).step(
            partial(self.log_likelihood, weights=weights),
            theta,
            value,
            score,
            lambda: self.information(theta, weights).coefficients,
        )

    def fit(self, weights: Floats, theta: Floats | None = None, steps: int = 200) -> Floats:
        """Maximise the penalised weighted log-likelihood, by repeating `maximise`.

        Parameters
        ----------
        weights : ndarray of shape (rows,)
        theta : ndarray of shape (p + k,), optional
            The starting point. The default comes from `start`.
        steps : int
            The largest number of Newton steps to take.

        Returns
        -------
        theta : ndarray of shape (p + k,)
        """
        theta = self.start(weights) if theta is None else theta
        for _ in range(steps):
            theta, rise = self.maximise(theta, weights)
            if rise < 1e-9:
                break
        return theta
