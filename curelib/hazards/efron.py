"""Efron's treatment of tied events in a Cox model, for whole-number weights."""

from dataclasses import dataclass

import numpy as np

from curelib.arrays import Floats, Ints
from curelib.hazards.block import Information
from curelib.hazards.cox import CoxBlock, Profile


@dataclass(frozen=True)
class _Turns:
    """The d events at one time taken in turn: at turn j, a share j / d of each has left."""

    time: Ints
    share: Floats
    risk: Floats  # the sum over the risk set that remains


class EfronBlock(CoxBlock):
    """It has no likelihood row by row, so it serves only where nothing is latent."""

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")
    def profile(self, coefficients: Floats, weights: Floats) -> Profile:
        turns = self._turns(weights * self.risk(coefficients), weights)
        linear = weights[self.event_rows] @ self._event_design @ coefficients
        value = float(linear - np.log(turns.risk).sum())
        jumps = self._by_time(turns, 1 / turns.risk)
        return Profile(value if np.isfinite(value) else -np.inf, jumps)

    def information(self, theta: Floats, weights: Floats) -> Information:
        return self._score_and_information(self.split(theta)[0], weights)[1]

    def _partial_derivatives(
        self, coefficients: Floats, weights: Floats
    ) -> tuple[Profile, Floats, Floats]:
        score, information = self._score_and_information(coefficients, weights)
        return self.profile(coefficients, weights), score, information.coefficients

    def _turns(self, weighted_risk: Floats, weights: Floats) -> _Turns:
        counts = np.rint(self.events(weights)).astype(np.intp)
        time = np.repeat(np.arange(self.jump_count), counts)
        share = (np.arange(len(time)) - (counts.cumsum() - counts)[time]) / counts[time]
        sums = self.risk_sets.sums(weighted_risk)
        return _Turns(time, share, sums[time] - share * self.events(weighted_risk)[time])

    def _by_time(self, turns: _Turns, values: Floats) -> Floats:
        return np.bincount(turns.time, values, self.jump_count)

    def _score_and_information(
        self, coefficients: Floats, weights: Floats
    ) -> tuple[Floats, Information]:
        weighted_risk = weights * self.risk(coefficients)
        turns = self._turns(weighted_risk, weights)
        jumps = self._by_time(turns, 1 / turns.risk)
        exposure = self.risk_sets.accumulate(jumps)
        exposure[self.event_rows] -= self._by_time(turns, turns.share / turns.risk)[self.event_jump]
        expected = self.design.per_pattern(weighted_risk * exposure)

        moments = self._moments(weighted_risk)[1]
        tied = np.zeros_like(moments)
        np.add.at(tied, self.event_jump, weighted_risk[self.event_rows, None] * self._event_design)
        means = (moments[turns.time] - turns.share[:, None] * tied[turns.time]) / turns.risk[
            :, None
        ]

        part_of_jump = 1 / (turns.risk * jumps[turns.time])
        mean_by_time = np.zeros_like(moments)
        np.add.at(mean_by_time, turns.time, part_of_jump[:, None] * means)
        return self._coefficient_score(weights, expected), Information(
            coefficients=self.design.gram(expected) - means.T @ means,
            jumps=1 / self._by_time(turns, part_of_jump**2),
            means=mean_by_time,
        )
