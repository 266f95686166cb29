"""When each subject may have entered a state unseen."""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Floats, Ints, ends, select
from curelib.base.errors import field_error
from curelib.data.cohort import CENSORED, Cohort
from curelib.spec.graph import Graph


@dataclass(frozen=True)
class UnseenEntries:
    """Subject i may have entered `states[j]` between `start[i, j]` and `end[i]`; NaN if not."""

    states: Ints
    start: Floats
    end: Floats

    @classmethod
    def of(cls, cohort: Cohort, graph: Graph) -> "UnseenEntries":
        """An unseen state leads only to absorbing ones, so it can only have cut the last stay."""
        last = select(cohort.stays, ends(cohort.stays.subject))
        unseen = cohort.unseen
        if unseen is None:
            return cls(np.empty(0, np.intp), np.empty((cohort.size, 0)), last.exit)
        states, column = np.unique(unseen.state, return_inverse=True)
        for state in states:
            _require_supported(graph, state)
        own, transitions = select(last, unseen.subject), graph.direct_moves()
        ends_alike = (own.to == CENSORED) | transitions[unseen.state, own.to]
        possible = transitions[own.state, unseen.state] & ends_alike
        start = np.full((cohort.size, len(states)), np.nan)
        start[unseen.subject, column] = np.where(possible, np.fmax(unseen.start, own.entry), np.nan)
        return cls(states, start, last.exit)

    def times(self, subjects: Ints, uniforms: Floats) -> tuple[Floats, Floats]:
        """Proposed times (subjects, states, candidates), and minus the log of their density.

        They crowd towards both ends of a window, where the two hazards can peak. A time is NaN
        where there is no window, or rounding leaves no room inside it.
        """
        start, end = self.start[subjects, :, None], self.end[subjects, None, None]
        share = uniforms[:, None]
        times = start + (end - start) * (share**2 * (3 - 2 * share))
        times[(times <= start) | (times >= end)] = np.nan
        return times, np.log(end - start) + np.log(6 * share * (1 - share))


def _require_supported(graph: Graph, state: int) -> None:
    name = graph.states[state]
    onward = [
        transition.name
        for transition in graph.leaving(state)
        if not graph.is_absorbing(transition.target)
    ]
    if onward:
        reason = f"more could have happened unseen after it ({', '.join(onward)})"
    elif graph.is_absorbing(state):
        reason = "it is absorbing, so nothing seen later can tell of it"
    else:
        return
    raise field_error(
        "data.unequal_follow_up",
        f"follow-up for {name} ends early for some subjects, but it cannot be imputed: {reason}. "
        "An imputed state must lead straight to absorbing states, as illness leads to death. "
        'Use "censor" or "assume_none".',
    )
