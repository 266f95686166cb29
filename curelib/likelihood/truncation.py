"""The left-truncated likelihood of a cure model in which cure is defined at the origin.

A subject who is first seen in the initial state at time e has stayed there until e, which the
cured do more often. With S(e | g) the chance of that under status g, and L(g) the likelihood of
what was seen afterwards, the subject contributes

    sum over g of P(g) S(e | g) L(g)  /  sum over g of P(g) S(e | g).

The rows of P(g) S(e | g) are marked `before_entry`. See "Delayed entry" in docs/methods/cure.md.
"""

from collections.abc import Sequence

import numpy as np

from curelib.base.arrays import Floats
from curelib.hazards.newton import MAX_HALVINGS, MAX_STEP
from curelib.likelihood.likelihood import EStepState, Likelihood
from curelib.likelihood.mixture import CureStatusMixture, mix_two_statuses
from curelib.likelihood.observations import CureStatuses
from curelib.likelihood.structure import LikelihoodComponent


class TruncatedMixture(CureStatusMixture):
    """Adds two entry paths for each late entrant, which hold the rows before entry.

    After the ordinary paths, the weights list those of the entry paths in the numerator, and then
    in the denominator.
    """

    def __init__(
        self, components: Sequence[LikelihoodComponent], statuses: CureStatuses, frequency: Floats
    ) -> None:
        super().__init__(components, statuses, frequency)
        assert statuses.late_entries
        self.late = np.flatnonzero(statuses.late_entries.status_open)
        self.late_frequency = frequency[self.late]
        self.first_entry_path = self.path_count
        self.path_count += 2 * len(self.late)
        path_of = self._path_table()
        entry_path = np.zeros_like(path_of)
        entry_path[:, self.late] = np.arange(self.first_entry_path, self.path_count).reshape(2, -1)
        self.of_rows = [
            np.where(each.before_entry, entry_path[each.cured * 1, each.subject], ordinary)
            for each, ordinary in zip(components, self.of_rows, strict=True)
        ]
        # An entry path continues as an ordinary path only if the later history allows its status.
        self._continues = np.concatenate([statuses.allows(g)[self.late] for g in (False, True)])
        self._continuation = path_of[:, self.late].ravel()[self._continues]

    @np.errstate(invalid="ignore")
    def mix(self, by_path: Floats) -> tuple[float, Floats]:
        whole, until_entry = np.split(by_path, [self.first_entry_path])
        whole[self._continuation] += until_entry[self._continues]
        numerator, weights = super().mix(whole)
        denominator, at_entry = mix_two_statuses(until_entry, self.late_frequency)
        in_the_end = np.zeros(len(until_entry))
        in_the_end[self._continues] = weights[self._continuation]
        return numerator - denominator, np.concatenate([weights, in_the_end, at_entry])


class TruncatedState(EStepState):
    """In the score, a row before entry weighs its posterior less its probability at entry."""

    def __init__(self, likelihood: "TruncatedLikelihood", theta: Floats) -> None:
        super().__init__(likelihood, theta)
        self._mixture = likelihood.mixture

    @property
    def entry_weights(self) -> Floats:
        """Frequency x probability of each status at entry, shape (2, late entrants)."""
        return self.path_weights[self._mixture.path_count :].reshape(2, -1)

    def row_weights(self, number: int) -> Floats:
        """The weights of a likelihood without truncation, which scales the steps of this one."""
        component = self._likelihood.latent[number]
        return super().row_weights(number) * (component.is_cure_model | ~component.before_entry)

    @property
    def path_row_weights(self) -> Floats:
        by_path = self.path_weights[: self._mixture.path_count].copy()
        by_path[self._mixture.first_entry_path :] = 0.0
        return by_path

    @property
    def path_score_weights(self) -> Floats:
        by_path, at_entry = np.split(self.path_weights.copy(), [self._mixture.path_count])
        by_path[len(by_path) - len(at_entry) :] -= at_entry
        return by_path


class TruncatedLikelihood(Likelihood):
    """Its score has rows of negative weight, so it climbs by gradient steps and has no M-step."""

    mixture: TruncatedMixture

    def at(self, theta: Floats) -> TruncatedState:
        return TruncatedState(self, theta)

    def em_step(self, point: EStepState) -> Floats:
        """A Newton step on the complete-data information, halved until the likelihood rises."""
        if not np.isfinite(point.gradient).all():
            return point.theta
        step = self.preconditioner(point)(point.gradient)
        step /= max(1.0, np.abs(step).max() / MAX_STEP)
        for _ in range(MAX_HALVINGS):
            if self.at(point.theta + step).value >= point.value:
                return point.theta + step
            step /= 2
        return point.theta

    def _new_mixture(self) -> TruncatedMixture:
        return TruncatedMixture(self.latent, self.statuses, self.frequency)
