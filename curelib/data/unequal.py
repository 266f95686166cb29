"""Handles subjects who were followed for one state for less long than for the others."""

from dataclasses import replace

import numpy as np

from curelib.base.arrays import Floats, Ints, ends, join, latest, select, starts
from curelib.base.listing import counted
from curelib.data.account import Tally
from curelib.data.cohort import CENSORED, Stays, UnseenWindows
from curelib.data.fields import Fields
from curelib.spec.graph import Graph

WatchedUntil = dict[int, Floats]  # by state, then subject


def apply_rule(
    fields: Fields, graph: Graph, stays: Stays, watched: WatchedUntil, tally: Tally
) -> tuple[Stays, WatchedUntil]:
    """The stays under `data.unequal_follow_up`, and the follow-up that is left to impute."""
    windows = unseen_windows(graph, stays, watched)
    if windows is None:
        return stays, {}
    first_unseen = np.full(stays.subject.max() + 1, np.inf)
    np.minimum.at(first_unseen, windows.subject, windows.start)
    tally.unequal_follow_up = int(np.isfinite(first_unseen).sum())
    states = ", ".join(graph.states[state] for state in np.unique(windows.state))
    subjects = counted(tally.unequal_follow_up, "subject")
    finding = f"For {subjects}, follow-up for {states} ends before the rest"
    if fields.spec.unequal_follow_up == "assume_none":
        settings = '"impute" or "censor"' if fields.may_impute else '"censor"'
        fields.warn(
            "unequal_follow_up",
            f"{finding}. It is assumed that no such event came unseen; if one may have, set "
            f"`data.unequal_follow_up` to {settings}.",
        )
        return stays, {}
    if fields.spec.unequal_follow_up == "impute":
        affected = np.unique(windows.subject)
        return stays, {state: _only(affected, until) for state, until in watched.items()}
    censored = _censor(graph, stays, watched)
    tally.after_censoring = tally.events(stays) - tally.events(censored)
    advice = '; "unequal_follow_up": "impute" would use them' if fields.may_impute else ""
    fields.warn(
        "unequal_follow_up",
        f"{finding}. They are censored there, which leaves out {tally.after_censoring.sum()} "
        f"later events{advice}.",
    )
    return censored, {}


def unseen_windows(graph: Graph, stays: Stays, watched: WatchedUntil) -> UnseenWindows | None:
    """Where a subject could have entered a state while it was not followed."""
    is_transition, parts = graph.direct_moves(), []
    for state, until in watched.items():
        unwatched = select(
            stays, is_transition[stays.state, state] & (until[stays.subject] < stays.exit)
        )
        first, last = (
            select(unwatched, starts(unwatched.subject)),
            select(unwatched, ends(unwatched.subject)),
        )
        start = np.maximum(first.entry, until[first.subject])
        parts.append(UnseenWindows(first.subject, np.full(len(first), state), start, last.exit))
    if not any(len(part.subject) for part in parts):
        return None
    windows = join(parts)
    return select(windows, np.lexsort((windows.state, windows.subject)))


def _only(subjects: Ints, until: Floats) -> Floats:
    kept = np.full(len(until), np.inf)
    kept[subjects] = until[subjects]
    return kept


def _censor(graph: Graph, stays: Stays, watched: WatchedUntil) -> Stays:
    """End each history in its first stay with a way out that was no longer followed."""
    is_transition, until = graph.direct_moves(), np.full(len(stays), np.inf)
    for state, watched_until in watched.items():
        own = np.where(is_transition[stays.state, state], watched_until[stays.subject], np.inf)
        until = np.minimum(until, own)
    is_cut = until < stays.exit
    cuts_before: Ints = np.cumsum(is_cut) - is_cut
    kept = np.equal(cuts_before, cuts_before[latest(starts(stays.subject))])
    to, exit = np.where(is_cut, CENSORED, stays.to), np.clip(until, stays.entry, stays.exit)
    return select(replace(stays, to=to, exit=exit), kept)
