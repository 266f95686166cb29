"""Histories as a format gives them, before they are checked and numbered."""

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
    """Here a stay may still have length zero, and its `record` is a row of the sheet.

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
    # By row, the row that stands for its stay, where there are several.
    stay_row: Ints | None = None
    gaps: int = 0


def count_by_state(states: Ints, graph: Graph) -> Ints:
    """Censoring is not counted."""
    return np.bincount(states[states >= 0], minlength=len(graph.states))
