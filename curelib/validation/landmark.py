"""The subjects to be scored: what was known of them at the landmark, and what followed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from curelib.base.arrays import Bools, Ints, ends, latest, previous, select, starts
from curelib.base.errors import field_error
from curelib.base.listing import counted
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.predict.fitted import FittedModel
from curelib.predict.risks import NO_STATE, Paths
from curelib.spec.graph import reached_from
from curelib.spec.notices import Notice
from curelib.validation.scores import Outcomes


class LandmarkSample:
    """Those of a cohort who are under observation at the landmark and can be predicted for.

    Attributes
    ----------
    subjects : ndarray of shape (n,)
        Their positions in the cohort.
    covariates : pandas.DataFrame
        The values in force at the landmark.
    paths : Paths
        The states that they had entered by then.
    """

    def __init__(self, cohort: Cohort, model: FittedModel, landmark: float) -> None:
        require_exact_times(cohort)
        self.cohort, self.landmark, self._model = cohort, landmark, model
        self._ahead = _states_ahead(model)
        self._stays = stays = _while_watched(cohort)
        rows = np.flatnonzero((stays.entry <= landmark) & (landmark < stays.exit))
        rows = rows[self._ahead[stays.state[rows]].any(axis=1)]
        covariates = cohort.covariates[model.variables].iloc[stays.record[rows]]
        is_complete = covariates.notna().all(axis="columns").to_numpy(bool)
        is_open = self._cure_is_open(rows)
        first = latest(starts(stays.subject))[rows]
        is_unseen = is_open & (stays.state[first] != 0)
        kept = is_complete & ~is_unseen
        self._left_out = {
            "came under observation after the landmark, or were out of it then": _absent(
                stays, landmark
            ),
            "lacked a covariate": int((~is_complete).sum()),
            "had an earlier path, on which their chance of cure depends, that was not seen": int(
                (is_complete & is_unseen).sum()
            ),
        }
        if not kept.any():
            reasons = f" ({self._reasons})" if self._reasons else ""
            raise field_error(
                "landmark",
                f"no subject can be scored from time {landmark:g}{reasons}. Follow-up in these "
                f"data runs from {stays.entry.min():g} to {stays.exit.max():g}; choose a landmark "
                "at which subjects are under observation.",
            )
        self._rows = rows[kept]
        self.subjects = stays.subject[self._rows]
        self.covariates = covariates[kept].reset_index(drop=True)
        self.paths = _paths(stays, self._rows, is_open[kept])

    def outcomes(self, state: int) -> tuple[Ints, Outcomes]:
        """Which of the sample could still enter `state`, and what became of them."""
        stays, can_follow = self._stays, self._ahead[:, state]
        at_risk = np.flatnonzero(can_follow[stays.state[self._rows]])
        settles = (stays.to != CENSORED) & ((stays.to == state) | ~can_follow[stays.to])
        # What happened in a gap is unknown, so follow-up ends where one begins.
        breaks_off = ends(stays.subject) | (np.roll(stays.entry, -1) > stays.exit)
        stops = np.flatnonzero(settles | breaks_off)
        last = stops[np.searchsorted(stops, self._rows[at_risk])]
        weights = self.cohort.weights[self.subjects[at_risk]]
        return at_risk, Outcomes(stays.exit[last], settles[last], stays.to[last] == state, weights)

    def notices(self) -> Iterator[Notice]:
        if self._reasons:
            yield Notice(
                code="not_scored",
                message=f"Some subjects are not scored: {self._reasons}. The scores describe the "
                f"other {len(self.subjects):,}.",
            )

    @property
    def _reasons(self) -> str:
        counts = self._left_out.items()
        return "; ".join(f"{counted(count, 'subject')} {why}" for why, count in counts if count)

    def _cure_is_open(self, rows: Ints) -> Bools:
        """Whether the subject of each of these stays has been only in states of the cured."""
        stays = self._stays
        proves = ~np.isin(stays.state, list(self._model.graph.cured_states))
        return np.asarray(~proves[latest(proves | starts(stays.subject))[rows]])


def require_exact_times(cohort: Cohort) -> None:
    if cohort.visits:
        raise field_error(
            "data",
            "panel data do not show when, or whether, a state was entered between visits, so "
            "predictions of entering it cannot be scored. Compare observed and expected prevalence "
            'instead, by fitting with "checks": ["prevalence"].',
        )
    if cohort.untimed:
        raise field_error(
            "data",
            f"the time of {counted(len(cohort.untimed.subject), 'event')} is missing, so it is not "
            "known who had an event by each horizon, and leaving them out would bias the scores. "
            "Validate on data in which every event has a time.",
        )


def _states_ahead(model: FittedModel) -> Bools:
    """Shape (from, to): whether the fit predicts entry, by one or more moves."""
    graph, first_only = model.graph, model.estimates.declaration.subdistribution
    moves = [(one.source, one.target) for one in graph.transitions]
    moves = [move for move in moves if move[0] == 0 or not first_only]
    ahead = np.zeros((len(graph.states),) * 2, dtype=bool)
    for state, row in enumerate(ahead):
        row[list(reached_from(state, moves))] = True
    return ahead


def _while_watched(cohort: Cohort) -> Stays:
    """The stays, censored where a subject could first have entered a state unseen."""
    stays = cohort.stays
    if not cohort.unseen:
        return stays
    until = np.full(cohort.size, np.inf)
    np.minimum.at(until, cohort.unseen.subject, cohort.unseen.start)
    exit = np.minimum(stays.exit, until[stays.subject])
    to = np.where(exit < stays.exit, CENSORED, stays.to)
    return select(replace(stays, exit=exit, to=to), stays.entry < exit)


def _absent(stays: Stays, landmark: float) -> int:
    """The number of subjects who are observed after the landmark, but not at it."""
    follows_on = ~starts(stays.subject) & (
        (previous(stays.exit) > landmark) | (previous(stays.exit) == stays.entry)
    )
    return int(((stays.entry > landmark) & ~follows_on).sum())


def _paths(stays: Stays, rows: Ints, is_open: Bools) -> Paths:
    """The visits that lead to each of these stays; only the last, where cure is ruled out."""
    visits = np.flatnonzero(starts(stays.subject, stays.state, stays.arrival))
    last = np.searchsorted(visits, rows, "right") - 1
    first = np.where(is_open, latest(starts(stays.subject[visits]))[last], last)
    steps = first[:, None] + np.arange((last - first).max() + 1)
    own, is_padding = visits[np.minimum(steps, last[:, None])], steps > last[:, None]
    return Paths(np.where(is_padding, NO_STATE, stays.state[own]), stays.arrival[own], is_open)
