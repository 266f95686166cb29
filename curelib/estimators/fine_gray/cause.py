"""One cause's fitted Fine-Gray model, and the sandwich errors of what follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints
from curelib.estimators.fine_gray.subdistribution import Influence, SubdistributionBlock
from curelib.estimators.regression import ScaledDesign
from curelib.hazards.flatness import held_inverse, unbounded_coefficients
from curelib.hazards.newton import damped_inverse
from curelib.result import parts
from curelib.result.document import Flag, Steps
from curelib.spec.graph import Transition


@dataclass(frozen=True)
class CauseFit:
    """One cause's model at its maximum."""

    transition: Transition
    regressors: ScaledDesign
    block: SubdistributionBlock
    theta: Floats
    weights: Floats
    iterations: int
    converged: bool
    clusters: Ints | None = None  # of the rows

    @property
    def scaled(self) -> Floats:
        """The coefficients of the scaled columns."""
        return self.block.split(self.theta)[0]

    @property
    def jumps(self) -> Floats:
        return np.exp(self.block.split(self.theta)[1])

    @property
    def values(self) -> Floats:
        """A coefficient for each term; NaN where there is none."""
        reported = self.block.to_reported(self.scaled)[0]
        return self.regressors.per_term(reported if self.block.jump_count else reported * np.nan)

    @cached_property
    def information(self) -> Floats:
        information = self.block.information(self.theta, self.weights).coefficients
        return information + self.block.penalty.curvature(self.scaled)

    @cached_property
    def infinite(self) -> Bools:
        """Which of the estimable columns have a coefficient that runs to infinity."""
        inverse, inflation = damped_inverse(self.information), self.regressors.columns.inflation
        flat = unbounded_coefficients(self.block, self.theta, self.weights, inverse, inflation)
        return flat & (self.block.jump_count > 0)

    @cached_property
    def influence(self) -> Influence:
        inverse = held_inverse(self.information, self.infinite)
        return Influence(self.block, self.theta, self.weights, inverse, self.clusters)

    @cached_property
    def steps(self) -> Steps:
        [events] = self.block.effective_events(self.weights)
        return parts.steps_of(self.block.times[0], self.jumps, events)

    def flags(self) -> list[Flag | None]:
        if not self.block.jump_count:
            return ["no_events"] * len(self.values)
        return [
            "not_estimable" if np.isnan(infinite) else "infinite" if infinite else None
            for infinite in self.regressors.per_term(self.infinite.astype(float))
        ]


def predicted_incidence(
    fit: CauseFit, patients: pd.DataFrame, times: Floats, errors: bool
) -> tuple[Floats, Floats]:
    """The incidence (patients, times), and its variance by the delta method."""
    columns = fit.regressors.columns
    raw = fit.regressors.design.matrix(patients)[:, columns.parameters]
    rows = (raw - columns.centre) / columns.scale
    risk = np.exp(rows @ fit.scaled)[:, None]
    counts = np.searchsorted(fit.block.times[0], times, "right")
    baseline = np.append(0.0, fit.jumps.cumsum())[counts]
    survival = np.exp(-risk * baseline)
    variance = np.full(survival.shape, np.nan)
    if errors:
        slopes = fit.influence.coefficients
        of_predictor = np.einsum("ip,pq,iq->i", rows, slopes.T @ slopes, rows)
        for number, (count, hazard) in enumerate(zip(counts, baseline, strict=True)):
            of_baseline = fit.influence.baseline(1.0 * (np.arange(fit.block.jump_count) < count))
            variance[:, number] = (
                of_baseline @ of_baseline
                + 2 * hazard * rows @ (of_baseline @ slopes)
                + hazard**2 * of_predictor
            )
        variance[rows[:, fit.infinite].any(axis=1)] = np.nan
    return 1 - survival, np.maximum(variance, 0.0) * (risk * survival) ** 2


def sandwich(fits: list[CauseFit]) -> Floats:
    """The sandwich covariance of all the causes' coefficients, then of their baselines' bins."""
    by_term, by_bin = [], []
    for fit in fits:
        columns = fit.regressors.columns
        influence = np.zeros((len(fit.values), fit.influence.size))
        influence[columns.parameters] = (
            fit.influence.coefficients * ~fit.infinite / columns.scale
        ).T
        by_term.append(influence)
        if fit.block.jump_count:
            bins = parts.bin_of(fit.steps, fit.block.times[0])
            # A bin's multiplier is the mean, by events, of its jumps' relative changes.
            events = fit.block.events(fit.weights)
            for number, total in enumerate(np.bincount(bins, events)):
                by_bin.append(fit.influence.baseline((bins == number) * events / total / fit.jumps))
    influences = np.vstack([*by_term, *by_bin])
    covariance: Floats = influences @ influences.T
    return covariance
