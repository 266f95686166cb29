"""Weighted Cox regression with delayed entry, for one baseline or several (strata).

A row's log-likelihood is event x (log jump at exit + x'b) - exp(x'b) x (jumps in (entry, exit]).
Maximised over the jumps it is Breslow's partial likelihood, up to a constant.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from curelib.base.arrays import Floats, Ints, sums_by
from curelib.hazards.block import Block, BlockEvaluation, BlockInformation, Rows
from curelib.hazards.newton import NewtonStepper, Penalty
from curelib.hazards.patterns import weighted_gram
from curelib.hazards.risk_sets import RiskSets


class EventTotals(NamedTuple):
    """The weight of the events at each time, and the weighted sum of their design rows."""

    by_time: Floats
    design: Floats


class PartialLikelihood(NamedTuple):
    """The partial likelihood at some coefficients, and the jumps that go with them."""

    value: float
    jumps: Floats
    weighted_risk: Floats  # per row


class CoxBlock(Block):
    """A Cox model, whose M-step maximises Breslow's penalised partial likelihood.

    `times[s]` are the event times of stratum s, and theta holds the log jumps of one stratum after
    another. A subclass that already has those times and its own risk sets passes the pair as
    `risk_sets`, in place of `stratum`.
    """

    def __init__(
        self,
        rows: Rows,
        scale: Floats,
        penalty: Penalty,
        stratum: Ints | None = None,
        *,
        risk_sets: tuple[list[Floats], RiskSets] | None = None,
    ) -> None:
        self.rows = rows
        self.scale = scale
        self.penalty = penalty
        self.design = rows.patterns
        self.times, self.risk_sets = risk_sets or _stratified_risk_sets(rows, stratum)
        self.jump_count = self.risk_sets.size
        self.event_rows = np.flatnonzero(rows.event)
        self.event_jump = self.risk_sets.last[self.event_rows] - 1
        self.event_design = self.design.rows(self.event_rows)

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the log jumps."""
        return theta[: len(self.scale)], theta[len(self.scale) :]

    def risk(self, coefficients: Floats) -> Floats:
        """exp(x'b) for each row."""
        return self.design.per_row(np.exp(self.design.matrix @ coefficients))

    def events(self, weights: Floats) -> Floats:
        """The weight of the events at each time."""
        return sums_by(self.event_jump, weights[self.event_rows], self.jump_count)

    def effective_events(self, weights: Floats) -> list[Floats]:
        """Each stratum's events, scaled so that their Poisson noise allows for case weights."""
        ends = np.cumsum([len(times) for times in self.times])[:-1]
        events = np.split(self.events(weights), ends)
        if self.case_weights is None:
            return events
        squares = np.split(self.events(weights * self.case_weights), ends)
        pairs = zip(events, squares, strict=True)
        return [own * (own.sum() / (square.sum() or 1.0)) for own, square in pairs]

    def cumulative_hazard(self, theta: Floats) -> Floats:
        """Each row's hazard, summed over its time at risk."""
        coefficients, log_jumps = self.split(theta)
        return self.risk(coefficients) * self.risk_sets.accumulate(np.exp(log_jumps))

    def start(self, weights: Floats) -> Floats:
        return self.complete(np.zeros(len(self.scale)), weights)

    def complete(self, coefficients: Floats, weights: Floats) -> Floats:
        return np.concatenate([coefficients, np.log(self.profile(coefficients, weights).jumps)])

    @np.errstate(over="ignore", invalid="ignore")
    def evaluate(self, theta: Floats) -> BlockEvaluation:
        coefficients, log_jumps = self.split(theta)
        risk, jumps = self.risk(coefficients), np.exp(log_jumps)
        expected = risk * self.risk_sets.accumulate(jumps)
        log_likelihood = -expected
        log_likelihood[self.event_rows] += (
            self.event_design @ coefficients + log_jumps[self.event_jump]
        )

        def score(weights: Floats) -> Floats:
            totals = self._totals(weights)
            by_jump = totals.by_time - jumps * self.risk_sets.sums(weights * risk)
            by_pattern = self.design.per_pattern(weights * expected)
            return np.concatenate([totals.design - by_pattern @ self.design.matrix, by_jump])

        return BlockEvaluation(log_likelihood, score)

    def information(self, theta: Floats, weights: Floats) -> BlockInformation:
        coefficients, log_jumps = self.split(theta)
        weighted_risk, jumps = weights * self.risk(coefficients), np.exp(log_jumps)
        return self._information(weighted_risk, jumps, self._expected(weighted_risk, jumps))

    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        residual = -self.cumulative_hazard(theta)
        residual[self.event_rows] += 1
        return self.design.rows(rows) * residual[rows, None]

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def profile(self, coefficients: Floats, weights: Floats) -> PartialLikelihood:
        """The partial likelihood at `coefficients`, with Breslow's estimate of the jumps."""
        return self._profile(coefficients, weights, self._totals(weights))

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def maximise(
        self, theta: Floats, weights: Floats, stepper: NewtonStepper | None = None
    ) -> tuple[Floats, float]:
        """Take a Newton step on the penalised partial likelihood, then re-estimate the jumps."""
        coefficients, totals = self.split(theta)[0], self._totals(weights)
        current = latest = self._profile(coefficients, weights, totals)

        def objective(trial: Floats) -> float:
            nonlocal latest
            latest = self._profile(trial, weights, totals)
            return latest.value

        updated, rise = (stepper or NewtonStepper(self.penalty)).step(
            objective, coefficients, current.value, *self._derivatives(current, weights, totals)
        )
        jumps = (current if updated is coefficients else latest).jumps
        return np.concatenate([updated, np.log(jumps)]), rise

    def log_likelihood(self, theta: Floats, weights: Floats) -> float:
        """The log-likelihood at theta's coefficients, maximised over the jumps.

        It is computed from the partial likelihood, so that it also holds under Efron's ties.
        """
        events = self.events(weights)
        partial = self.profile(self.split(theta)[0], weights).value
        return partial + float((xlogy(events, events) - events).sum())

    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        return coefficients / self.scale, np.diag(1 / self.scale)

    def from_reported(self, values: Floats) -> Floats:
        return values * self.scale

    def _totals(self, weights: Floats) -> EventTotals:
        return EventTotals(self.events(weights), weights[self.event_rows] @ self.event_design)

    def _profile(
        self, coefficients: Floats, weights: Floats, totals: EventTotals
    ) -> PartialLikelihood:
        weighted_risk = weights * self.risk(coefficients)
        sums = self.risk_sets.sums(weighted_risk)
        value = float(totals.design @ coefficients - totals.by_time @ np.log(sums))
        return PartialLikelihood(
            value if math.isfinite(value) else -np.inf, totals.by_time / sums, weighted_risk
        )

    def _derivatives(
        self, profile: PartialLikelihood, weights: Floats, totals: EventTotals
    ) -> tuple[Floats, Callable[[], Floats]]:
        """The gradient of the partial likelihood, and a function that gives its information."""
        expected = self._expected(profile.weighted_risk, profile.jumps)
        return (
            totals.design - expected @ self.design.matrix,
            lambda: self._information(profile.weighted_risk, profile.jumps, expected).coefficients,
        )

    def _expected(self, weighted_risk: Floats, jumps: Floats) -> Floats:
        """The expected number of events of each covariate pattern."""
        return self.design.per_pattern(weighted_risk * self.risk_sets.accumulate(jumps))

    def _information(
        self, weighted_risk: Floats, jumps: Floats, expected: Floats
    ) -> BlockInformation:
        sums, moments = self.risk_sets.moments(weighted_risk, self.design)
        means, by_time = moments / sums[:, None], jumps * sums
        return BlockInformation(
            self.design.gram(expected) - weighted_gram(means, by_time), by_time, means
        )


def _stratified_risk_sets(rows: Rows, stratum: Ints | None) -> tuple[list[Floats], RiskSets]:
    """Each stratum's event times, and risk sets numbered through one stratum after another."""
    if stratum is None:
        times = np.unique(rows.exit.compress(rows.event))
        return [times], RiskSets.at(times, rows.entry, rows.exit)
    first, last = np.empty_like(stratum), np.empty_like(stratum)
    all_times: list[Floats] = []
    size = 0
    for number in range(stratum.max() + 1):
        inside = stratum == number
        all_times.append(np.unique(rows.exit[inside & rows.event]))
        sets = RiskSets.at(all_times[-1], rows.entry[inside], rows.exit[inside])
        first[inside], last[inside] = size + sets.first, size + sets.last
        size += sets.size
    return all_times, RiskSets(first, last, size)
