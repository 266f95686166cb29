"""Efron's treatment of tied events in a Cox model, for whole-number weights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curelib.arrays import Floats, Ints, sums_by
from curelib.hazards.block import Information
from curelib.hazards.cox import CoxBlock, EventTotals, Profile


@dataclass(frozen=True)
class _Turns:
    """The d events at one time taken in turn: at turn j, a share j / d of each has left."""

    time: Ints
    share: Floats
    risk: Floats  # the sum over the risk set that remains


class EfronBlock(CoxBlock):
    """It has no likelihood row by row, so it serves only where nothing is latent."""

    def information(self, theta: Floats, weights: Floats) -> Information:
        return self._expected_and_information(weights * self.risk(self.split(theta)[0]), weights)[1]

    def _profile(self, coefficients: Floats, weights: Floats, totals: EventTotals) -> Profile:
        weighted_risk = weights * self.risk(coefficients)
        turns = self._turns(weighted_risk, weights)
        value = float(totals.design @ coefficients - np.log(turns.risk).sum())
        jumps = self._by_time(turns, 1 / turns.risk)
        return Profile(value if np.isfinite(value) else -np.inf, jumps, weighted_risk)

    def _derivatives(
        self, profile: Profile, weights: Floats, totals: EventTotals
    ) -> tuple[Floats, Callable[[], Floats]]:
        expected, information = self._expected_and_information(profile.weighted_risk, weights)
        return totals.design - expected @ self.design.matrix, lambda: information.coefficients

    def _turns(self, weighted_risk: Floats, weights: Floats) -> _Turns:
        counts = np.rint(self.events(weights)).astype(np.intp)
        time = np.repeat(np.arange(self.jump_count), counts)
        share = (np.arange(len(time)) - (counts.cumsum() - counts)[time]) / counts[time]
        sums = self.risk_sets.sums(weighted_risk)
        return _Turns(time, share, sums[time] - share * self.events(weighted_risk)[time])

    def _by_time(self, turns: _Turns, values: Floats) -> Floats:
        return sums_by(turns.time, values, self.jump_count)

    def _expected_and_information(
        self, weighted_risk: Floats, weights: Floats
    ) -> tuple[Floats, Information]:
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
        return expected, Information(
            coefficients=self.design.gram(expected) - means.T @ means,
            jumps=1 / self._by_time(turns, part_of_jump**2),
            means=mean_by_time,
        )
