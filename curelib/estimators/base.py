"""What every method implements, so that each gets queueing, bootstrap and audit alike."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats
from curelib.base.errors import InputError
from curelib.base.progress import ProgressCallback
from curelib.data.cohort import Cohort, Stays
from curelib.result.document import Estimates, TransitionSummary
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
    """One method applied to one cohort. The constructor refuses a model it cannot fit.

    Methods that take `estimates` may run in another process than `estimate` did, so they depend on
    their arguments alone.
    """

    def __init__(self, cohort: Cohort, model: ModelSpec, options: Options) -> None:
        self.cohort = cohort
        self.model = model
        self.options = options
        self.graph = model.graph

    @abstractmethod
    def estimate(self, progress: ProgressCallback) -> Estimates:
        """Fit the model. Standard errors that need chains are added by `pool_chains`."""

    @abstractmethod
    def replicate(
        self,
        estimates: Estimates,
        frequency: Floats,
        rng: np.random.Generator,
        progress: ProgressCallback,
    ) -> Replicate:
        """Refit with each subject counted `frequency` times, starting from `estimates`."""

    @property
    def chain_count(self) -> int:
        """How many imputation chains the standard errors need."""
        return 0

    def chain(self, estimates: Estimates, number: int, progress: ProgressCallback) -> Piece:
        raise IndexError(f"there is no chain {number}")

    def pool_chains(self, estimates: Estimates, chains: list[Piece]) -> Estimates:
        """The estimates with standard errors from all the chains, given in order."""
        return estimates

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
