"""Histories as the reader of a format returns them, before they are checked and numbered."""

from dataclasses import dataclass, field

import numpy as np

from curelib.base.arrays import Floats, Ints
from curelib.data.cohort import Stays, UntimedEvents
from curelib.data.subjects import Subjects
from curelib.spec.graph import Graph

UNTIMED_ADVICE = (
    "the event happened but has no time. Fill it in; or, for first events with Cox baselines and "
    "no cure, use the `competing` format with `missing_time_before`, which estimates such times."
)


@dataclass(frozen=True)
class Histories:
    """The stays that a table holds. One may have length zero, and its `record` is a sheet row.

    For panel data a stay is the interval between two visits, and `to` the state seen at the second.
    """

    subjects: Subjects
    stays: Stays
    events_read: Ints  # by state
    off_path: Ints | None = None  # by state: events that no stay ends in
    # By state, then subject: when follow-up for that state alone ended, or infinity.
    watched_until: dict[int, Floats] = field(default_factory=dict)
    untimed: UntimedEvents | None = None
    untimed_rows: Ints = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    # In the long format, a stay has several rows. For each row, this is the first of its stay.
    stay_row: Ints | None = None
    gaps: int = 0
    events_left_out: Ints | int = 0  # by state: those of subjects with an unknown outcome


def count_by_state(states: Ints, graph: Graph) -> Ints:
    """How often each state occurs. Censoring is not counted."""
    return np.bincount(states[states >= 0], minlength=len(graph.states))
