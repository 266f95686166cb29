"""Checked patient histories as arrays. Every estimator starts from these."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from curelib.base.arrays import Floats, Ints
from curelib.data.population.life_table import LifeTable
from curelib.data.report import DataReport
from curelib.data.time_scale import TimeScale
from curelib.spec.notices import Notice

CENSORED = -1
# The columns of a Cohort.
PER_SUBJECT = ("ids", "first_record", "followed_until", "weights", "clusters")


@dataclass(frozen=True)
class Stays:
    """One row for each spell at risk on (entry, exit], sorted by subject, then time.

    Times are on the forward clock and entry < exit. Times closer than the tie tolerance have been
    made equal, so estimators compare them exactly. A visit during which a covariate changes is
    several rows with one `arrival`, all but the last censored.
    """

    subject: Ints  # a position in Cohort.ids
    state: Ints  # a position in the model's states
    to: Ints  # the next state, or CENSORED
    entry: Floats
    exit: Floats
    arrival: Floats  # when the state was entered: `entry_time`, and zero on the reset clock
    record: Ints  # the row of Cohort.covariates in force

    def __len__(self) -> int:
        return len(self.subject)


@dataclass(frozen=True)
class UnseenWindows:
    """Subjects who may have entered `state` unseen in (start, end], as its follow-up had ended.

    Their stays run to `end` as if they had not.
    """

    subject: Ints
    state: Ints
    start: Floats
    end: Floats


@dataclass(frozen=True)
class UntimedEvents:
    """Subjects who left the initial state for `to` at an unknown time in (after, before).

    They have no stays.
    """

    subject: Ints
    to: Ints
    after: Floats
    before: Floats


@dataclass(frozen=True)
class Visits:
    """Panel data: the state seen at each examination, sorted by subject, then time."""

    subject: Ints
    time: Floats
    state: Ints
    record: Ints  # the covariates in force until the next visit


@dataclass(frozen=True)
class Cohort:
    """The subjects in an analysis, in an order that does not depend on the order of the rows."""

    ids: NDArray[np.generic]
    stays: Stays  # empty for panel data
    # The columns that formulas, `population` and `options.group` use, each float64 or categorical
    # with its reference level first. Values are missing only under `missing_covariates: impute`.
    covariates: pd.DataFrame
    first_record: Ints  # per subject, the row of `covariates` at the start of follow-up
    followed_until: Floats  # per subject, the end of follow-up for the non-cure states
    # Per subject, positive and with mean 1. A bootstrap multiplies them by each one's draws.
    weights: Floats
    report: DataReport
    warnings: tuple[Notice, ...] = ()
    unseen: UnseenWindows | None = None  # only under `unequal_follow_up: impute`, if there are any
    untimed: UntimedEvents | None = None  # only if there are any
    visits: Visits | None = None  # only for panel data
    life_table: LifeTable | None = None  # only for a model with `population`
    # Per subject, the cluster by which errors are robust, or None if they are not. With weights
    # alone, each subject is a cluster.
    clusters: Ints | None = None
    time_scale: TimeScale | None = None  # if it is set, tables of curves include its round times

    @property
    def size(self) -> int:
        return len(self.ids)

    @property
    def case_weights(self) -> Floats | None:
        """`weights`, or None if the model names no column of them."""
        return self.weights if self.report.sampling and self.report.sampling.mean_weight else None

    @property
    def mean_weight(self) -> float:
        """`weights` times this are the weights in the file."""
        return (self.report.sampling and self.report.sampling.mean_weight) or 1.0

    def of_subjects(self, subjects: Ints, **changes: Any) -> "Cohort":
        """The cohort with each per-subject column taken at `subjects`, which may repeat.

        The caller gives the renumbered stays, and whatever else it changes, as keywords.
        """
        whole = {name: getattr(self, name) for name in PER_SUBJECT}
        columns = {name: own[subjects] for name, own in whole.items() if own is not None}
        if self.clusters is not None:  # they stay numbered without gaps
            columns["clusters"] = np.unique(columns["clusters"], return_inverse=True)[1]
        return replace(self, **(columns | changes))
