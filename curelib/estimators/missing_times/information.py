"""The information lost by not seeing event times: the posterior covariance of the score.

Oakes's and Louis's formulas both give the observed information as the complete-data information
less this. The derivation is in docs/methods/missing-times.md.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from curelib.base.arrays import Floats
from curelib.estimators.missing_times.expected_data import EventTimePosterior
from curelib.estimators.missing_times.likelihood import MissingTimesSolution
from curelib.likelihood import conjugate_gradients
from curelib.likelihood.information import RESIDUAL

BATCH_BUDGET = 2e6  # numbers in one array over subjects or times


class EventTimeMissingInformation:
    """The `MissingInformation` of a fit with untimed events."""

    def __init__(self, solution: MissingTimesSolution) -> None:
        informations = [component.information for component in solution.components]
        self._means = linalg.block_diag(*(information.means for information in informations))
        self._scale = (
            1
            / np.sqrt(np.concatenate([information.jumps for information in informations]))[:, None]
        )
        self.size = len(self._scale)
        self._causes = [
            _ScoreCovariance(posterior, solution) for posterior in solution.point.posteriors
        ]

    def of_coefficients(self, directions: Sequence[Floats]) -> tuple[Floats, Floats]:
        basis = linalg.block_diag(*directions)
        jump_changes = -self._means @ basis
        lost, cross = np.zeros((basis.shape[1],) * 2), np.zeros_like(jump_changes)
        for cause in self._causes:
            lost += basis.T @ cause.among_coefficients() @ basis
            cross += cause.jumps_with_coefficients() @ basis
        coupling = cross + self._product(jump_changes)
        lost += cross.T @ jump_changes + jump_changes.T @ coupling
        return lost, self._scale * coupling

    def bin_covariance(self, bins: Sequence[sparse.csr_array]) -> Floats:
        right = self._scale * linalg.block_diag(*(matrix.T.toarray() for matrix in bins))
        lengths = np.linalg.norm(right, axis=0)
        right /= lengths
        solution, residual = conjugate_gradients.solve(self.times, right, RESIDUAL)
        covariance = right.T @ solution + solution.T @ residual
        return np.asarray(np.outer(lengths, lengths) * (covariance + covariance.T) / 2)

    def times(self, vectors: Floats) -> Floats:
        lost: Floats = self._scale * self._product(self._scale * vectors)
        return vectors - lost

    def _product(self, changes: Floats) -> Floats:
        product = np.zeros_like(changes)
        for cause in self._causes:
            for start in range(0, changes.shape[1], cause.batch):
                columns = slice(start, start + cause.batch)
                product[:, columns] += cause.jumps_times(changes[:, columns])
        return product


class _ScoreCovariance:
    """The posterior covariance of the score, summed over one cause's untimed subjects.

    A change in the log jumps changes subject i's log-likelihood at candidate j by the sum over f of
    loading[i, f] x feature[f, j]. The first feature is the change in the cause's own log jump, with
    loading 1; the others are those in each cumulative hazard, with minus the subject's risk.
    """

    def __init__(self, posterior: EventTimePosterior, solution: MissingTimesSolution) -> None:
        self._event_times, self._candidate_weights = posterior, posterior.candidate_weights
        self._exposures = posterior.cause.exposures
        self._blocks = solution.likelihood.blocks
        self._jump_slices = _slices([block.jump_count for block in self._blocks])
        self._coefficient_slices = _slices([block.coefficient_count for block in self._blocks])
        risks = posterior.survival.risks
        self._loadings = np.column_stack([np.ones(len(risks)), -risks])
        self._weighted = posterior.cause.weights[:, None] * self._loadings
        # (times, features, features): the part of the covariance that is a mean of squares.
        self._squares = np.stack(
            [
                self._candidate_weights.total(self._weighted * loading[:, None])
                for loading in self._loadings.T
            ],
            1,
        )
        self._mean_cumulative = self._candidate_weights.mean(posterior.survival.cumulative)
        longest = max(len(risks), len(self._squares))
        self.batch = max(1, int(BATCH_BUDGET / (longest * self._loadings.shape[1])))

    def jumps_times(self, changes: Floats) -> Floats:
        """Multiply the covariance among the log jumps by `changes`, of shape (jumps, m)."""
        features = self._features(changes)
        means = self._candidate_weights.mean(features.reshape(len(features), -1))
        mean = self._loadings[:, None] @ means.reshape(len(means), *features.shape[1:])
        return self._to_jumps(self._squares @ features - self._totals(mean[:, 0]))

    def jumps_with_coefficients(self) -> Floats:
        cross = np.zeros((self._jump_slices[-1].stop, self._coefficient_slices[-1].stop))
        for number, cumulative in enumerate(self._event_times.survival.cumulative.T):
            place, slopes = self._slopes(number)
            for start in range(0, slopes.shape[1], self.batch):
                columns = slice(start, start + self.batch)
                by_time = self._totals(slopes[:, columns]) * cumulative[:, None, None]
                by_time -= self._totals(slopes[:, columns] * self._mean_cumulative[:, [number]])
                cross[:, place][:, columns] += self._to_jumps(by_time)
        return cross

    def among_coefficients(self) -> Floats:
        cumulative, means = self._event_times.survival.cumulative, self._mean_cumulative
        among = np.zeros((self._coefficient_slices[-1].stop,) * 2)
        slopes = [self._slopes(number) for number in range(len(self._exposures))]
        for number, (rows, left) in enumerate(slopes):
            products = self._candidate_weights.mean(cumulative * cumulative[:, [number]])
            covariances = (
                products - means * means[:, [number]]
            ).T * self._event_times.cause.weights
            for (columns, right), covariance in zip(slopes, covariances, strict=True):
                among[rows, columns] += (left.T * covariance) @ right
        return among

    def _slopes(self, number: int) -> tuple[slice, Floats]:
        """A hazard's coefficients, and their scores per unit of its cumulative baseline."""
        exposure = self._exposures[number]
        design = self._blocks[exposure.component].design
        slopes = self._loadings[:, [1 + number]] * design.rows(exposure.rows)
        return self._coefficient_slices[exposure.component], slopes

    def _totals(self, by_subject: Floats) -> Floats:
        """Sum values x loadings by candidate time: (subjects, m) -> (times, features, m)."""
        loaded = self._weighted[:, :, None] * by_subject[:, None]
        totals = self._candidate_weights.total(loaded.reshape(len(loaded), -1))
        return totals.reshape(len(totals), *loaded.shape[1:])

    def _features(self, changes: Floats) -> Floats:
        """The features of changes in the log jumps: (jumps, m) -> (times, features, m)."""
        own_hazard, jumps = self._event_times.cause.own_hazard, self._event_times.jumps
        by_component = [changes[place] for place in self._jump_slices]
        rises = [
            exposure.running(jumps[exposure.component] * by_component[exposure.component])
            for exposure in self._exposures
        ]
        return np.stack([by_component[own_hazard.component][own_hazard.jump_at], *rises], axis=1)

    def _to_jumps(self, features: Floats) -> Floats:
        """The transpose of `_features`."""
        own_hazard, jumps = self._event_times.cause.own_hazard, self._event_times.jumps
        by_jump = np.zeros((self._jump_slices[-1].stop, features.shape[2]))
        by_component = [by_jump[place] for place in self._jump_slices]
        by_component[own_hazard.component][own_hazard.jump_at] = features[:, 0]
        for number, exposure in enumerate(self._exposures, start=1):
            remaining = exposure.remaining(features[:, number])
            by_component[exposure.component][exposure.jumps] += (
                jumps[exposure.component][exposure.jumps] * remaining
            )
        return by_jump


def _slices(sizes: list[int]) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(np.cumsum([0, *sizes]))]
