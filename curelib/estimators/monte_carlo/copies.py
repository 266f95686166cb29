"""Completed copies of subjects, and the cohort that they make when stacked."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints, select
from curelib.data.cohort import Cohort, Stays
from curelib.estimators.monte_carlo.variables import Variable

NOTHING_UNSEEN = -1


@dataclass(frozen=True)
class CompletedCopies:
    """Copies of subjects with their missing data filled in; each array has an entry per copy."""

    subject: Ints
    coded: Floats  # (copies, incomplete variables)
    state: Ints  # the state entered unseen, or NOTHING_UNSEEN
    time: Floats  # when it was entered
    weight: Floats

    @classmethod
    def as_seen(cls, subjects: Ints, coded: Floats, weight: Floats) -> "CompletedCopies":
        """One copy each, in which no state was entered unseen."""
        count = len(subjects)
        return cls(subjects, coded, np.full(count, NOTHING_UNSEEN), np.full(count, np.nan), weight)


def stacked(cohort: Cohort, variables: list[Variable], copies: CompletedCopies) -> Cohort:
    """A cohort in which each copy is a subject, whose id is its position in `copies`."""
    counts = np.diff(cohort.first_record, append=len(cohort.covariates))[copies.subject]
    first_record = counts.cumsum() - counts
    shift = first_record - cohort.first_record[copies.subject]
    rows = np.arange(counts.sum()) - shift.repeat(counts)
    columns = {
        variable.name: variable.decode(coded.repeat(counts))
        for variable, coded in zip(variables, copies.coded.T, strict=True)
    }
    for name, column in cohort.covariates.items():
        if name not in columns:
            columns[str(name)] = column.array.take(rows)
    stays = _stays(cohort, copies)
    return cohort.of_subjects(
        copies.subject,
        ids=np.arange(len(counts)),
        stays=replace(stays, record=stays.record + shift[stays.subject]),
        covariates=pd.DataFrame(columns, index=pd.RangeIndex(len(rows)), copy=False),
        first_record=first_record,
        unseen=None,
    )


def _stays(cohort: Cohort, copies: CompletedCopies) -> Stays:
    """Each copy's stays. An unseen entry splits the last one in two."""
    by_subject = np.bincount(cohort.stays.subject, minlength=cohort.size)
    entered = copies.state != NOTHING_UNSEEN
    counts = by_subject[copies.subject] + entered
    ends = counts.cumsum()
    shift = ends - entered - by_subject.cumsum()[copies.subject]
    rows = np.arange(counts.sum()) - shift.repeat(counts)
    added = ends[entered] - 1
    rows[added] -= 1
    stays = select(cohort.stays, rows)
    stays.to[added - 1] = stays.state[added] = copies.state[entered]
    stays.exit[added - 1] = stays.entry[added] = stays.arrival[added] = copies.time[entered]
    return replace(stays, subject=np.arange(len(counts)).repeat(counts))
