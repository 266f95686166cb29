"""The times that an untimed event may have had: those seen for its cause, inside its bounds."""

from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, join, select
from curelib.data.cohort import Cohort, Stays
from curelib.data.formats.competing import window

NO_CANDIDATE_LEFT = (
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
class CompletedCohort:
    """A cohort in which each untimed event has been put at one of its candidate times."""

    cohort: Cohort  # stay i is that of subject i
    placed: Bools  # the subjects in the sample whose event was put at a candidate in the sample
    adjustment: str  # NO_CANDIDATE_LEFT if the sample lacks all of some subject's candidates


def complete(cohort: Cohort, weights: Floats, quantile: Floats) -> CompletedCohort:
    """Put each untimed event at its subject's `quantile`, in [0, 1), of the events in its window.

    The timed events count by their `weights`. If all in a window have weight 0, each counts once.
    """
    stays, untimed = cohort.stays, cohort.untimed
    assert untimed
    placed, exit = np.zeros(cohort.size, bool), np.empty(len(untimed.subject))
    for cause in np.unique(untimed.to):
        of_cause, donors = untimed.to == cause, np.flatnonzero(stays.to == cause)
        donors = donors[np.argsort(stays.exit[donors])]
        first, last = window(stays.exit[donors], untimed.after[of_cause], untimed.before[of_cause])
        share = quantile[untimed.subject[of_cause]]
        running = np.append(0.0, weights[stays.subject[donors]].cumsum())
        count = running[last] - running[first]
        rank = running[first] + np.floor(share * count)
        in_sample = np.searchsorted(running, rank, "right") - 1
        in_cohort = first + (share * (last - first)).astype(np.intp)
        exit[of_cause] = stays.exit[donors[np.where(count > 0, in_sample, in_cohort)]]
        placed[untimed.subject[of_cause]] = count > 0
    start, record = np.zeros(len(exit)), cohort.first_record[untimed.subject]
    added = Stays(untimed.subject, start.astype(np.intp), untimed.to, start, exit, start, record)
    stays = join([stays, added])
    filled = replace(cohort, stays=select(stays, np.argsort(stays.subject)), untimed=None)
    sampled = weights > 0
    without_candidate = (sampled & ~placed)[untimed.subject].any()
    return CompletedCohort(filled, placed & sampled, NO_CANDIDATE_LEFT if without_candidate else "")


def at_first_candidates(cohort: Cohort) -> CompletedCohort:
    """Put each untimed event at its earliest candidate time.

    The engine's rows each need a time, although this one has no effect on the fit.
    """
    return complete(cohort, cohort.weights, np.zeros(cohort.size))


def candidate_times(
    cohort: Cohort, completion: CompletedCohort, weights: Floats
) -> list[CandidateTimes]:
    """The candidates of the subjects who were placed, cause by cause."""
    assert cohort.untimed
    untimed = select(cohort.untimed, completion.placed[cohort.untimed.subject])
    stays, windows = completion.cohort.stays, []
    for cause in np.unique(untimed.to).tolist():
        of_cause = select(untimed, untimed.to == cause)
        times = np.unique(stays.exit[(stays.to == cause) & (weights > 0)])
        windows.append(
            CandidateTimes(
                cause, of_cause.subject, times, *window(times, of_cause.after, of_cause.before)
            )
        )
    return windows
