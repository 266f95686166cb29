"""Chooses the groups and times that tables report, from `options.group` and `options.times`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from curelib.base.arrays import Floats, Ints
from curelib.base.errors import field_error
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.data.ties import TIE_TOLERANCE
from curelib.data.time_scale import TimeScale
from curelib.spec.codes import spell
from curelib.spec.data import DataSpec
from curelib.spec.design import Design, typical_values
from curelib.spec.options import Options

MAX_GROUPS = 50
MAX_ROWS = 200_000  # in one table
DEFAULT_TIMES = 100
DEFAULT_ROWS = 10_000  # the default grid thins to keep a table near this


def group_levels(cohort: Cohort, column: str) -> tuple[list[str], Ints]:
    """The levels that occur, and the index of each subject's level at the start of follow-up."""
    values = cohort.covariates[column].iloc[cohort.first_record]
    level_of, levels = pd.factorize(values, sort=True)
    if len(levels) > MAX_GROUPS:
        raise field_error(
            "group",
            f"{column!r} has {len(levels)} different values, and the limit is {MAX_GROUPS}. "
            "Choose a factor, or add a column that cuts this one into classes.",
        )
    return [spell(level) for level in levels], level_of.astype(np.intp)


def profiles(
    cohort: Cohort, designs: Sequence[Design], group: str | None
) -> tuple[Sequence[str | None], pd.DataFrame]:
    """A typical patient for each level of `group`, or just one if the designs do not use it."""
    typical = typical_values(designs)
    if group is None or group not in typical:
        return [None], pd.DataFrame([typical])
    levels = group_levels(cohort, group)[0]
    return levels, pd.DataFrame([typical | {group: level} for level in levels])


def describe_profile(designs: Sequence[Design], group: str | None) -> str:
    """A sentence on the covariates that `profiles` holds fixed, or nothing."""
    fixed = [
        f"{name} = {value if isinstance(value, str) else format(value, 'g')}"
        for name, value in typical_values(designs).items()
        if name != group
    ]
    return f" For a patient with {', '.join(fixed)}." if fixed else ""


def with_time_scale(cohort: Cohort, data: DataSpec) -> Cohort:
    return replace(cohort, time_scale=TimeScale.of(data, cohort.stays.exit.max(initial=0.0)))


def reporting_times(
    stays: Stays, options: Options, landmark: float, curves: int, scale: TimeScale | None
) -> Floats:
    """The times asked for, or else event times from the landmark to the end of follow-up.

    `curves` is how many curves will share a table. The round times of `scale`, which the
    report displays, are added if they have a unit, or if the event times had to be thinned.
    """
    if options.times is None:
        count = max(min(DEFAULT_TIMES, DEFAULT_ROWS // curves), 5)
        times = _default_times(stays, landmark, count)
        if scale and (scale.unit or len(np.unique(stays.exit[stays.to != CENSORED])) > count):
            times = np.union1d(times, scale.report_times(times[-1], landmark))
    else:
        times = np.unique(np.asarray(options.times, dtype=float))
    if times[0] < landmark:
        raise field_error(
            "times", f"{times[0]:g} is before the landmark, {landmark:g}. Remove the earlier times."
        )
    if len(times) * curves > MAX_ROWS:
        raise field_error(
            "times",
            f"{curves} curves at {len(times)} times pass the limit of {MAX_ROWS} rows in a table. "
            "Ask for fewer times or groups.",
        )
    return times


def as_in_data(stays: Stays, times: Floats) -> Floats:
    """Round each time up to a time in the data, if the two differ only by rounding error."""
    known = np.unique(np.concatenate([[0.0], stays.entry, stays.exit]))
    reach = times + TIE_TOLERANCE * np.maximum(times, known[len(known) // 2])
    nearest: Floats = known[np.searchsorted(known, reach, "right") - 1]
    return np.maximum(times, nearest)


def _default_times(stays: Stays, landmark: float, count: int) -> Floats:
    """Every event time if there are few; otherwise a selection even in both rank and time."""
    end = stays.exit.max(initial=landmark)
    times = np.unique(stays.exit[(stays.to != CENSORED) & (stays.exit > landmark)])
    if len(times) > count:
        position = np.linspace(0, 1, len(times)) + (times - times[0]) / (times[-1] - times[0])
        times = times[np.searchsorted(position, np.linspace(0, 2, count))]
    return np.union1d([landmark, end], times)
