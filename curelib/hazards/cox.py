"""Weighted Cox regression with delayed entry, for one baseline or several (strata).

A row's log-likelihood is event x (log jump at exit + x'b) - exp(x'b) x (jumps in (entry, exit]).
Maximised over the jumps it is Breslow's partial likelihood, up to a constant.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from curelib.arrays import Floats, Ints
from curelib.hazards.block import Block, Evaluation, Information, Rows
from curelib.hazards.newton import Penalty, ascend
from curelib.hazards.patterns import Patterns
from curelib.hazards.risk_sets import RiskSets


@dataclass(frozen=True)
class Profile:
    """The partial likelihood at some coefficients, and the jumps that go with them."""

    value: float
    jumps: Floats


class CoxBlock(Block):
    """`times[s]` are the event times of stratum s; theta holds their log jumps end to end."""

    def __init__(
        self, rows: Rows, scale: Floats, penalty: Penalty, stratum: Ints | None = None
    ) -> None:
        self.rows = rows
        self.scale = scale
        self.penalty = penalty
        self.design = Patterns(rows.design, rows.pattern)
        self.times, self.risk_sets = _stratified_risk_sets(rows, stratum)
        self.jump_count = self.risk_sets.size
        self.event_rows = np.flatnonzero(rows.event)
        self.event_jump = self.risk_sets.last[self.event_rows] - 1
        self._event_design = rows.design[rows.pattern[self.event_rows]]

    def split(self, theta: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the log jumps."""
        return theta[: len(self.scale)], theta[len(self.scale) :]

    def risk(self, coefficients: Floats) -> Floats:
        """exp(x'b) for each row."""
        return self.design.per_row(np.exp(self.design.matrix @ coefficients))

    def events(self, weights: Floats) -> Floats:
        """The weight of the events at each time."""
        return np.bincount(self.event_jump, weights[self.event_rows], self.jump_count)

    def cumulative_hazard(self, theta: Floats) -> Floats:
        """Each row's hazard, summed over its time at risk."""
        coefficients, log_jumps = self.split(theta)
        return self.risk(coefficients) * self.risk_sets.accumulate(np.exp(log_jumps))

    def start(self, weights: Floats) -> Floats:
        return self.complete(np.zeros(len(self.scale)), weights)

    def complete(self, coefficients: Floats, weights: Floats) -> Floats:
        return np.concatenate([coefficients, np.log(self.profile(coefficients, weights).jumps)])

    @np.errstate(over="ignore", invalid="ignore")
    def evaluate(self, theta: Floats) -> Evaluation:
        coefficients, log_jumps = self.split(theta)
        risk, jumps = self.risk(coefficients), np.exp(log_jumps)
        expected = risk * self.risk_sets.accumulate(jumps)
        log_likelihood = -expected
        log_likelihood[self.event_rows] += (
            self._event_design @ coefficients + log_jumps[self.event_jump]
        )

        def score(weights: Floats) -> Floats:
            by_jump = self.events(weights) - jumps * self.risk_sets.sums(weights * risk)
            by_pattern = self.design.per_pattern(weights * expected)
            return np.concatenate([self._coefficient_score(weights, by_pattern), by_jump])

        return Evaluation(log_likelihood, score)

    def information(self, theta: Floats, weights: Floats) -> Information:
        coefficients, log_jumps = self.split(theta)
        weighted_risk, jumps = weights * self.risk(coefficients), np.exp(log_jumps)
        sums, moments = self._moments(weighted_risk)
        return self._information(self._expected(weighted_risk, jumps), jumps, sums, moments)

    def row_scores(self, theta: Floats, rows: Ints) -> Floats:
        residual = -self.cumulative_hazard(theta)
        residual[self.event_rows] += 1
        return self.design.matrix[self.design.index[rows]] * residual[rows, None]

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def profile(self, coefficients: Floats, weights: Floats) -> Profile:
        sums = self.risk_sets.sums(weights * self.risk(coefficients))
        return self._profile(coefficients, weights, sums)

    def maximise(self, theta: Floats, weights: Floats) -> tuple[Floats, float]:
        """A Newton step on the partial likelihood, then the best jumps."""
        coefficients = self.split(theta)[0]
        here, gradient, curvature = self._partial_derivatives(coefficients, weights)
        tried = [here]

        def objective(trial: Floats) -> float:
            tried.append(self.profile(trial, weights))
            return tried[-1].value

        moved, rise = ascend(objective, coefficients, here.value, gradient, curvature, self.penalty)
        jumps = (here if moved is coefficients else tried[-1]).jumps
        return np.concatenate([moved, np.log(jumps)]), rise

    def log_likelihood(self, theta: Floats, weights: Floats) -> float:
        """For theta with its best jumps; written so that it also holds under Efron's ties."""
        events = self.events(weights)
        partial = self.profile(self.split(theta)[0], weights).value
        return partial + float((xlogy(events, events) - events).sum())

    def to_reported(self, coefficients: Floats) -> tuple[Floats, Floats]:
        return coefficients / self.scale, np.diag(1 / self.scale)

    def from_reported(self, values: Floats) -> Floats:
        return values * self.scale

    def _profile(self, coefficients: Floats, weights: Floats, sums: Floats) -> Profile:
        events = self.events(weights)
        linear = weights[self.event_rows] @ self._event_design @ coefficients
        value = float(linear - events @ np.log(sums))
        return Profile(value if np.isfinite(value) else -np.inf, events / sums)

    def _partial_derivatives(
        self, coefficients: Floats, weights: Floats
    ) -> tuple[Profile, Floats, Floats]:
        """The partial likelihood, its gradient and minus its Hessian."""
        weighted_risk = weights * self.risk(coefficients)
        sums, moments = self._moments(weighted_risk)
        profile = self._profile(coefficients, weights, sums)
        expected = self._expected(weighted_risk, profile.jumps)
        information = self._information(expected, profile.jumps, sums, moments)
        return profile, self._coefficient_score(weights, expected), information.coefficients

    def _moments(self, weighted_risk: Floats) -> tuple[Floats, Floats]:
        return self.risk_sets.moments(weighted_risk, self.design.index, self.design.matrix)

    def _expected(self, weighted_risk: Floats, jumps: Floats) -> Floats:
        """The expected number of events of each covariate pattern."""
        return self.design.per_pattern(weighted_risk * self.risk_sets.accumulate(jumps))

    def _coefficient_score(self, weights: Floats, expected: Floats) -> Floats:
        score: Floats = (
            weights[self.event_rows] @ self._event_design - expected @ self.design.matrix
        )
        return score

    def _information(
        self, expected: Floats, jumps: Floats, sums: Floats, moments: Floats
    ) -> Information:
        means, by_time = moments / sums[:, None], jumps * sums
        return Information(self.design.gram(expected) - (means.T * by_time) @ means, by_time, means)


def _stratified_risk_sets(rows: Rows, stratum: Ints | None) -> tuple[list[Floats], RiskSets]:
    """Each stratum's event times, and risk sets on one axis on which the strata follow in turn."""
    if stratum is None:
        times = np.unique(rows.exit[rows.event])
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
