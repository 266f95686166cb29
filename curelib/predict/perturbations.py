"""Parameter vectors near the estimate, from which a prediction's uncertainty is found.

The stored uncertainty scales all the jumps in a bin of a step baseline together. Each jump also
has Poisson noise of its own, which dominates early on; it is added here, less its mean over the
bin, which is already counted.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from curelib.base.arrays import Floats, sums_by
from curelib.base.intervals import TAIL, Z, interval
from curelib.base.seeds import stream
from curelib.predict.fitted import FittedModel, ParameterDraws
from curelib.result.parts import bin_of

STEP = 1e-4  # of the finite differences, in standard deviations
NOISE_DIRECTIONS = 96
FEWEST_EVENTS = 1e-6
CERTAIN = 1e-10  # a probability this near to 0 or 1 is rounding error, and gets no interval


@dataclass(frozen=True)
class PointwiseIntervals:
    se: Floats
    lower: Floats
    upper: Floats


class ParameterPerturbations(ABC):
    """`count` parameter vectors near the estimate, made a few at a time to save memory."""

    count: int

    def __init__(self, model: FittedModel, method: str) -> None:
        self.model = model
        self.method = method
        steps = [baseline.steps for baseline in model.estimates.baselines if baseline.steps]
        self.times = np.concatenate([[], *(one.times for one in steps)])
        self.events = np.maximum(np.concatenate([[], *(s.events for s in steps)]), FEWEST_EVENTS)
        # Each jump's bin. Those of a baseline without bins go to an extra one that never moves.
        self.bin_count = sum(len(one.bins) for one in steps)
        bins, first = [np.empty(0, dtype=np.intp)], 0
        for one in steps:
            own = bin_of(one, np.array(one.times))
            bins.append(own + (first if one.bins else self.bin_count))
            first += len(one.bins)
        self.bins = np.concatenate(bins)
        self.bin_events = np.append(self._by_bin(self.events), np.inf)

    def _by_bin(self, per_jump: Floats) -> Floats:
        return sums_by(self.bins, per_jump, self.bin_count + 1)[:-1]

    @abstractmethod
    def parameters(self, draws: slice) -> ParameterDraws: ...

    @abstractmethod
    def intervals(
        self, estimate: Floats, changes: Floats, ceiling: Floats, signed: bool
    ) -> PointwiseIntervals:
        """Intervals from the change in `estimate` under each vector (the last axis of `changes`).

        Values lie between 0 and `ceiling`, or if `signed` between minus and plus `ceiling`.
        """


class DeltaMethod(ParameterPerturbations):
    """Small steps along directions whose outer products sum to the covariance.

    Beyond NOISE_DIRECTIONS jumps, several share a direction with random signs: their cross terms
    cancel on average.
    """

    def __init__(self, model: FittedModel, method: str, covariance: list[list[float]]) -> None:
        super().__init__(model, method)
        self.coefficients = len(model.parameters.coefficients)
        size = self.coefficients + self.bin_count
        root = _square_root(np.array(covariance).reshape(size, size))
        noisy = min(len(self.events), NOISE_DIRECTIONS)
        self.count = root.shape[1] + noisy
        self.directions = np.pad(root, ((0, 1), (0, noisy)))
        self.direction_of = root.shape[1] + self.times.argsort().argsort() % NOISE_DIRECTIONS
        self.noise = stream(0, "jump signs").choice([-1.0, 1.0], len(self.events))
        self.noise /= np.sqrt(self.events)
        in_bin = self.noise * self.events / self.bin_events[self.bins]
        np.subtract.at(self.directions, (self.coefficients + self.bins, self.direction_of), in_bin)

    def parameters(self, draws: slice) -> ParameterDraws:
        estimate, steps = self.model.parameters, STEP * self.directions[:, draws]
        jumps = (1 + steps[self.coefficients :]).take(self.bins, axis=0)
        own = np.flatnonzero((self.direction_of >= draws.start) & (self.direction_of < draws.stop))
        jumps[own, self.direction_of[own] - draws.start] += STEP * self.noise[own]
        jumps *= estimate.jumps
        return ParameterDraws(estimate.coefficients + steps[: self.coefficients], jumps)

    def intervals(
        self, estimate: Floats, changes: Floats, ceiling: Floats, signed: bool
    ) -> PointwiseIntervals:
        se = np.linalg.norm(changes, axis=-1) / STEP
        if signed:
            return PointwiseIntervals(
                se, *(np.clip(estimate + z * se, -ceiling, ceiling) for z in (-Z, Z))
            )
        se *= (estimate > CERTAIN * ceiling) & (estimate < (1 - CERTAIN) * ceiling)
        ends = interval(estimate, se, ceiling)
        return PointwiseIntervals(se, *(np.where(se > 0, end, estimate) for end in ends))


class BootstrapReplicates(ParameterPerturbations):
    """The stored bootstrap replicates, with gamma weights on the jumps within each bin."""

    def __init__(self, model: FittedModel, replicates: list[list[float]]) -> None:
        super().__init__(model, "bootstrap")
        self.replicates = np.array(replicates).T
        self.count = len(replicates)

    def parameters(self, draws: slice) -> ParameterDraws:
        estimate = self.model.parameters
        coefficients, logs = np.split(self.replicates[:, draws], [len(estimate.coefficients)])
        jumps = np.exp(np.pad(logs, ((0, 1), (0, 0))))[self.bins] * estimate.jumps
        for column, number in enumerate(range(draws.start, draws.stop) if len(jumps) else ()):
            weights = stream(0, "jump weights", number).standard_gamma(self.events) / self.events
            weights += 1e-100  # a bin of small expected counts can draw only zeros
            means = np.append(self._by_bin(weights * self.events) / self.bin_events[:-1], 1.0)
            jumps[:, column] *= weights / means[self.bins]
        return ParameterDraws(coefficients, jumps)

    def intervals(
        self, estimate: Floats, changes: Floats, ceiling: Floats, signed: bool
    ) -> PointwiseIntervals:
        ends = estimate + np.quantile(changes, [TAIL, 1 - TAIL], axis=-1)
        return PointwiseIntervals(
            changes.std(axis=-1, ddof=1), *np.clip(ends, -ceiling * signed, ceiling)
        )


def perturbations_of(model: FittedModel) -> ParameterPerturbations | None:
    """The bootstrap if there is one, else the delta method, else nothing."""
    uncertainty = model.estimates.uncertainty
    if uncertainty and uncertainty.draws and len(uncertainty.draws) > 1:
        return BootstrapReplicates(model, uncertainty.draws)
    if uncertainty and uncertainty.covariance is not None:
        return DeltaMethod(model, uncertainty.method, uncertainty.covariance)
    return None


def _square_root(covariance: Floats) -> Floats:
    """R with R R' equal to a covariance that may be singular, by pivoted Cholesky."""
    if not covariance.size:
        return covariance
    spread = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    scale = np.where(spread > 0, spread, 1.0)
    factor, pivots, rank, _ = dpstrf(covariance / np.outer(scale, scale), lower=1)
    return np.asarray(np.tril(factor)[np.argsort(pivots), :rank] * spread[:, None])
