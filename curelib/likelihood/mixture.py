"""The sum over the cure statuses that each subject's history allows."""

from collections.abc import Iterable, Sequence

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.likelihood.observations import CureStatuses
from curelib.likelihood.structure import LikelihoodComponent

# Posterior log odds are held within this, so that no row's weight, and so no jump, is exactly 0.
MAX_LOG_ODDS = 100.0


class CureStatusMixture:
    """Numbers each pair of a subject and a possible cure status, which is called a path.

    Subjects of unknown status (`latent`) come first as not cured and then as cured. Subjects of
    known status follow, with one path each.
    """

    def __init__(
        self, components: Sequence[LikelihoodComponent], statuses: CureStatuses, frequency: Floats
    ) -> None:
        self.latent, self._statuses = np.flatnonzero(statuses.latent), statuses
        known = self._known()
        self.path_count = 2 * len(self.latent) + len(known)
        self._latent_frequency, self._known_frequency = frequency[self.latent], frequency[known]
        path_of = self._path_table()
        self._without_rows: Floats | None = None  # each path's terms that are in no row
        if statuses.population:
            self._without_rows = np.zeros(self.path_count)
            cured = np.flatnonzero(statuses.may_be_cured)
            self._without_rows[path_of[1, cured]] = statuses.population.if_cured[cured]
        self.of_rows: list[Ints] = [
            path_of.take(each.subject + len(frequency) * each.cured) for each in components
        ]

    def _known(self) -> Ints:
        return np.flatnonzero(self._statuses.may_be_cured ^ self._statuses.may_be_uncured)

    def _path_table(self) -> Ints:
        """The path of each cure status and subject. It is too large to be worth keeping."""
        count, known = len(self.latent), self._known()
        path_of = np.zeros((2, len(self._statuses.may_be_cured)), np.intp)
        path_of[:, self.latent] = np.arange(2 * count).reshape(2, -1)
        path_of[:, known] = 2 * count + np.arange(len(known))
        return path_of

    @np.errstate(over="ignore", invalid="ignore")
    def sum_rows(self, by_component: Iterable[tuple[int, Floats]]) -> Floats:
        """Each path's log-likelihood, from pairs of a component's number and its rows' values."""
        by_path = np.zeros(self.path_count)
        for number, by_row in by_component:
            np.add.at(by_path, self.of_rows[number], by_row)
        if self._without_rows is not None:
            by_path[: len(self._without_rows)] += self._without_rows
        return by_path

    @np.errstate(invalid="ignore")
    def mix(self, by_path: Floats) -> tuple[float, Floats]:
        """The log-likelihood, and the weight of each path, from each path's log-likelihood."""
        end = 2 * len(self.latent)
        value, weights = mix_two_statuses(by_path[:end], self._latent_frequency)
        known = float(self._known_frequency @ by_path[end:])
        return value + known, np.concatenate([weights, self._known_frequency])


def mix_two_statuses(by_path: Floats, frequency: Floats) -> tuple[float, Floats]:
    """The log-likelihood of subjects who may have either status, and frequency x posterior.

    `by_path` and the weights hold all of the subjects as not cured, and then all of them as cured.
    """
    uncured, cured = by_path.reshape(2, -1)
    odds = np.exp((cured - uncured).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS))
    mixed = np.maximum(uncured, cured) + np.log1p(np.minimum(odds, 1 / odds))
    uncured_weight = frequency / (1 + odds)
    return float(frequency @ mixed), np.concatenate([uncured_weight, uncured_weight * odds])
