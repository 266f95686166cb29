"""Delayed entry: the part of each simulated history that a study would see."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from curelib.base.arrays import Floats, select, starts
from curelib.base.errors import field_error
from curelib.data.cohort import Stays
from curelib.spec.formula import ENTRY_TIME, variables
from curelib.spec.model import ModelSpec

EntryState = Literal["initial", "any"]
FORMATS_WITH_ENTRY = ("stays", "long", "panel")


def require_expressible(model: ModelSpec, entry_state: EntryState) -> None:
    """Refuse delayed entry if a table in the model's format would misstate the histories."""
    if entry_state not in get_args(EntryState):
        raise field_error("entry_state", 'give "initial" or "any".')
    if model.data.format not in FORMATS_WITH_ENTRY:
        raise field_error(
            "entry",
            f"{model.data.format} data follow everyone from time 0. "
            'For delayed entry, set `data.format` to "stays", "long" or "panel".',
        )
    entered = {transition.target for transition in model.graph.transitions}
    at_entry = entered if entry_state == "any" else entered & {0}
    for transition in model.graph.transitions:
        is_constant = transition.baseline == "exponential" and not transition.time_varying
        uses_duration = transition.clock == "reset" and not is_constant
        uses_arrival = uses_duration or ENTRY_TIME in variables(transition.formula)
        if uses_arrival and transition.source in at_entry:
            raise field_error(
                "entry_state",
                f"the hazard of {transition.name} depends on when its state was entered, which a "
                "table cannot show for a subject who is already in that state at entry. "
                f"Use the forward clock without {ENTRY_TIME}"
                + (', or "initial".' if transition.source else "."),
            )


def left_truncated(stays: Stays, entry_times: Floats, entry_state: EntryState) -> Stays:
    """The stays from each subject's entry time on. Subjects keep their numbers."""
    seen = select(stays, stays.exit > entry_times[stays.subject])
    seen = replace(seen, entry=np.maximum(seen.entry, entry_times[seen.subject]))
    if entry_state == "initial":
        eligible = seen.subject[starts(seen.subject) & (seen.state == 0)]
        seen = select(seen, np.isin(seen.subject, eligible))
    if not len(seen):
        raise field_error(
            "entry", "no subject is still at risk at their entry time. Let them enter earlier."
        )
    return seen
