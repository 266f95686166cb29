"""The interface that every method implements, on which queueing and the bootstrap rely."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.base.pieces import IN_TURN
from curelib.base.progress import ProgressCallback
from curelib.data.cohort import Cohort, Stays
from curelib.likelihood.solution import Solution
from curelib.result.document import Estimates, TransitionSummary
from curelib.result.editions import CURRENT
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options

Piece = dict[str, Any]  # strict JSON: the outcome of one replicate or one imputation chain


@dataclass(frozen=True)
class Replicate:
    """The estimates from one bootstrap sample; NaN where the sample gives none.

    `values` holds the vector that `Uncertainty` describes, then the `estimate` column of each
    resampled table, then the cure fraction if there is one.
    """

    values: Floats
    infinite: tuple[int, ...] = ()  # positions of coefficients
    converged: bool = True
    adjustment: str = ""  # what had to be done to this sample to fit it, as a clause


class Estimator(ABC):
    """One method applied to one cohort. The constructor refuses a model that it cannot fit.

    A subclass implements `estimate` and `replicate`. Methods that take `estimates` may run in
    another process than `estimate` did, so they must not rely on anything that it stored.

    Parameters
    ----------
    cohort : Cohort
        The checked histories, covariates and weights of n subjects.
    model : ModelSpec
    options : Options

    References
    ----------
    Efron and Tibshirani (1993). An Introduction to the Bootstrap. Chapman and Hall. Chapter 20
    writes a resample as a vector of weights, as `replicate` does.

    Examples
    --------
    >>> from curelib.analysis.analysis import Analysis
    >>> from curelib.base.progress import ignore_progress
    >>> from curelib.estimators.choice import choose_estimator
    >>> frame = pd.DataFrame({"time": [1, 2, 3, 4], "cause": [1, 0, 1, 0]})
    >>> model = {
    ...     "states": ["Alive", "Dead"],
    ...     "transitions": [{"from": "Alive", "to": "Dead"}],
    ...     "data": {"format": "competing", "time": "time", "cause": "cause"},
    ... }
    >>> model["data"]["causes"] = {"Dead": 1}
    >>> analysis = Analysis(frame, model, {"method": "aalen_johansen"})
    >>> estimator = choose_estimator(analysis.cohort, analysis.model, analysis.options)
    >>> estimator.estimate(ignore_progress).transitions[0].events
    2
    """

    # A method that does not set this is refused for a model with `data.weights` or `data.cluster`.
    honours_sampling: ClassVar[bool] = False

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        self.cohort = cohort
        self.model = model
        self.options = options
        self.graph = model.graph
        self.editions = CURRENT  # a rerun sets those that the stored result used
        self.runner = IN_TURN  # a worker sets one that shares the starts and the profile

    @abstractmethod
    def estimate(self, progress: ProgressCallback) -> Estimates:
        """Fit the model to the whole cohort.

        Parameters
        ----------
        progress : callable
            Call it with a `Progress` at every iteration. It may raise to cancel the fit.

        Returns
        -------
        Estimates
            Standard errors that need imputation chains are added later, by `pool_chains`.
        """

    @abstractmethod
    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        """Refit the model to one bootstrap sample.

        Parameters
        ----------
        estimates : Estimates
            The fit to the whole cohort, which gives starting values and the order of the answer.
        frequency : ndarray of shape (n,)
            Each subject's weight (`Cohort.weights`) times the number of times that they were drawn.
            It is 0 for a subject who was not drawn.
        rng : numpy.random.Generator
            This replicate's own stream, for any further random draws.
        progress : callable

        Returns
        -------
        Replicate
        """

    @property
    def chain_count(self) -> int:
        """How many imputation chains the standard errors need."""
        return 0

    def chain(self, estimates: Estimates, number: int, progress: ProgressCallback) -> Piece:
        """Run imputation chain `number`, from 0 to `chain_count` - 1, and return strict JSON."""
        raise IndexError(f"there is no chain {number}")

    def pool_chains(self, estimates: Estimates, chains: list[Piece]) -> Estimates:
        """The estimates with standard errors from all the chains, given in order."""
        return estimates

    def solution(self, estimates: Estimates) -> Solution | None:
        """The exact likelihood at the stored estimates, if there is one to profile."""
        return None

    def subjects(self, estimates: Estimates) -> pd.DataFrame:
        """Each subject's probability of cure, before and after their history is known."""
        raise InputError("Only a cure model has per-subject output; add `cure` to the model.")

    def extended_long(self, estimates: Estimates) -> pd.DataFrame:
        """The weighted rows of the likelihood."""
        raise InputError(f"A fit by {estimates.estimator} has no extended long table.")


def transition_summaries(stays: Stays, graph: Graph) -> list[TransitionSummary]:
    return [
        TransitionSummary(
            name=transition.name,
            events=np.count_nonzero(
                (stays.state == transition.source) & (stays.to == transition.target)
            ),
            at_risk=np.count_nonzero(stays.state == transition.source),
        )
        for transition in graph.transitions
    ]
