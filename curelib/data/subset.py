"""A cohort of some of another cohort's subjects."""

from dataclasses import replace

import numpy as np

from curelib.base.arrays import Bools, select
from curelib.data.cohort import Cohort


def subcohort(cohort: Cohort, chosen: Bools) -> Cohort:
    """The chosen subjects of a cohort with exact times, and only their rows of covariates."""
    stays = select(cohort.stays, chosen[cohort.stays.subject])
    first_record = cohort.first_record[chosen]
    records = np.union1d(stays.record, first_record)
    number = chosen.cumsum() - 1
    unseen = cohort.unseen and select(cohort.unseen, chosen[cohort.unseen.subject])
    if unseen:
        unseen = replace(unseen, subject=number[unseen.subject]) if len(unseen.subject) else None
    return cohort.of_subjects(
        np.flatnonzero(chosen),
        unseen=unseen,
        stays=replace(
            stays, subject=number[stays.subject], record=np.searchsorted(records, stays.record)
        ),
        covariates=cohort.covariates.iloc[records].reset_index(drop=True),
        first_record=np.searchsorted(records, first_record),
    )
