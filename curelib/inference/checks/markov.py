"""Does a hazard depend on when its state was entered?"""

import numpy as np

from curelib.inference.checks.refit import (
    CheckedFit,
    NotApplicableError,
    Outcome,
    added_term_rows,
    allows_ratio_test,
    changed,
    extended,
)
from curelib.result.document import JOINER, OF_CURED
from curelib.spec.formula import ENTRY_TIME, variables


def markov(checked: CheckedFit) -> Outcome:
    """Add `entry_time` to every transition out of a state that is entered at varying times."""
    if checked.cohort.visits:
        raise NotApplicableError("Panel data do not show when a state was entered.")
    model, stays = checked.hazards_model, checked.cohort.stays
    entered = {transition.target for transition in model.graph.transitions}
    tested = [
        transition
        for transition in model.graph.transitions
        if transition.source in entered
        and ENTRY_TIME not in variables(transition.formula)
        and len(np.unique(stays.arrival[stays.state == transition.source])) > 1
    ]
    if not tested:
        raise NotApplicableError(
            "It adds entry_time to the transitions out of states that subjects enter at different "
            "times. This model has none, or they have the term already: then read its coefficient."
        )
    changes = {
        transition: {"formula": extended(transition.formula, [ENTRY_TIME])} for transition in tested
    }
    larger = checked.fit(changed(model, changes))
    smaller = None
    if allows_ratio_test(model):
        smaller = checked.document if checked.by_likelihood else checked.fit(model)
    names = {transition.name for transition in tested}
    rows = added_term_rows(
        larger,
        lambda coefficient: (
            coefficient.term.removesuffix(OF_CURED) == ENTRY_TIME
            and coefficient.part.split(JOINER)[0] in names
        ),
        smaller,
    )
    note = (
        "The model was refitted with entry_time, the time at which the current state was entered. "
        "A small p says that the past matters: keep the term, try the other `clock`, or use "
        "landmark_aalen_johansen."
    )
    if any(transition.clock == "reset" for transition in tested):
        note += " On the reset clock it is the semi-Markov assumption that is tested."
    return list(rows), note
