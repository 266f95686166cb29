"""The times that an untimed event may have had: those seen for its cause, inside its bounds."""

from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, join, select
from curelib.data.cohort import Cohort, Stays
from curelib.data.formats.competing import window

STRANDED = (
    "an event without a time had no candidate left in the resample, and was put at one of its "
    "candidates in the full data. That matters only if the bounds are wide and timed events few"
)


@dataclass(frozen=True)
class CandidateTimes:
    """The untimed events of one cause. Each fell on one of its times[first:last]."""

    cause: int
    subject: Ints
    times: Floats
    first: Ints
    last: Ints


@dataclass(frozen=True)
class Completion:
    """A cohort in which each untimed event has been put at one of its candidate times."""

    cohort: Cohort  # stay i is that of subject i
    placed: Bools  # per subject: counted, and put at a time that is a candidate in this sample
    adjustment: str  # STRANDED if someone counted had candidates only among those left out


def complete(cohort: Cohort, frequency: Floats, quantile: Floats) -> Completion:
    """Put each untimed event at its subject's `quantile`, in [0, 1), of the events in its window.

    Those count `frequency` times each; where that leaves none, once each.
    """
    stays, untimed = cohort.stays, cohort.untimed
    assert untimed
    placed, exit = np.zeros(cohort.size, bool), np.empty(len(untimed.subject))
    for cause in np.unique(untimed.to):
        own, donors = untimed.to == cause, np.flatnonzero(stays.to == cause)
        donors = donors[np.argsort(stays.exit[donors])]
        first, last = window(stays.exit[donors], untimed.after[own], untimed.before[own])
        share = quantile[untimed.subject[own]]
        running = np.append(0.0, frequency[stays.subject[donors]].cumsum())
        count = running[last] - running[first]
        rank = running[first] + np.floor(share * count)
        in_sample = np.searchsorted(running, rank, "right") - 1
        in_cohort = first + (share * (last - first)).astype(np.intp)
        exit[own] = stays.exit[donors[np.where(count > 0, in_sample, in_cohort)]]
        placed[untimed.subject[own]] = count > 0
    start, record = np.zeros(len(exit)), cohort.first_record[untimed.subject]
    added = Stays(untimed.subject, start.astype(np.intp), untimed.to, start, exit, start, record)
    stays = join([stays, added])
    filled = replace(cohort, stays=select(stays, np.argsort(stays.subject)), untimed=None)
    counted = frequency > 0
    stranded = (counted & ~placed)[untimed.subject].any()
    return Completion(filled, placed & counted, STRANDED if stranded else "")


def at_first_candidates(cohort: Cohort) -> Completion:
    """For the engine's rows, which need a time each even where it has no effect on the fit."""
    return complete(cohort, cohort.weights, np.zeros(cohort.size))


def windows_of(cohort: Cohort, completion: Completion, frequency: Floats) -> list[CandidateTimes]:
    """The candidates of the subjects who were placed, cause by cause."""
    assert cohort.untimed
    untimed = select(cohort.untimed, completion.placed[cohort.untimed.subject])
    stays, windows = completion.cohort.stays, []
    for cause in np.unique(untimed.to).tolist():
        own = select(untimed, untimed.to == cause)
        times = np.unique(stays.exit[(stays.to == cause) & (frequency > 0)])
        windows.append(
            CandidateTimes(cause, own.subject, times, *window(times, own.after, own.before))
        )
    return windows
