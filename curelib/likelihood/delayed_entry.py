"""Who entered late, and which kinds of delayed entry a cure model can correct for."""

from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, select, starts
from curelib.base.errors import field_error
from curelib.base.listing import counted, plain_listing
from curelib.data.cohort import Cohort, Stays
from curelib.spec.model import ModelSpec

_REMEDY = (
    'Leave them out, or set "defined_at": "entry" in `cure` to describe subjects as they were on '
    "entry, who are cured more often than all who began."
)


@dataclass(frozen=True)
class LateEntries:
    """For each subject: they entered after time 0, with their cure status open or already known."""

    status_open: Bools
    status_known: Bools

    @classmethod
    def of(cls, first: Stays, present: Bools, zero_tails: Floats) -> "LateEntries":
        """`first` holds the late entrants' first stays. Only `present` subjects are marked."""
        is_open = (first.state == 0) & (first.entry <= zero_tails[first.subject])
        return cls(
            _marked(first.subject[is_open], present), _marked(first.subject[~is_open], present)
        )


def _marked(subjects: Ints, present: Bools) -> Bools:
    marked = np.zeros_like(present)
    marked[subjects] = present[subjects]
    return marked


def late_first_stays(cohort: Cohort) -> Stays:
    """The first stay of each subject who came under observation after time 0."""
    stays = cohort.stays
    return select(stays, starts(stays.subject) & (stays.entry > 0))


def is_left_truncated(cohort: Cohort, model: ModelSpec) -> bool:
    """Whether the likelihood must be corrected for who survived to enter."""
    at_origin = model.cure is not None and model.cure.defined_at == "origin"
    return at_origin and len(late_first_stays(cohort)) > 0


def require_correctable_entry(cohort: Cohort, model: ModelSpec) -> None:
    """Refuse delayed entry for which the chance of being in the state at entry is not known."""
    if not is_left_truncated(cohort, model):
        return
    graph, first = model.graph, late_first_stays(cohort)
    entered = np.bincount(first.state, minlength=len(graph.states))
    unseen_path = [state for state in sorted(graph.cured_states - {0}) if entered[state]]
    if unseen_path:
        count = counted(int(entered[unseen_path].sum()), "subject")
        names = plain_listing(graph.states[state] for state in unseen_path)
        finding = (
            f"{count} came under observation after time 0 in {names}, which the cured can reach "
            "too. Their chance of cure depends on when they got there, which was not seen."
        )
    elif entered[0] and any(transition.target == 0 for transition in graph.transitions):
        finding = (
            f"{counted(int(entered[0]), 'subject')} came under observation after time 0 in "
            f"{graph.states[0]}, which can be left and entered again. Their chance of cure depends "
            "on what happened before, which was not seen."
        )
    elif len(first) - entered[0] == cohort.size:
        finding = (
            "every subject came under observation in a state that the cured cannot reach, so the "
            "data say nothing of cure. Remove `cure`."
        )
        raise field_error("cure.defined_at", finding)
    elif cohort.unseen or cohort.covariates.isna().any(axis=None):
        finding = (
            f"{counted(len(first), 'subject')} came under observation after time 0, and imputation "
            'does not correct for that ("missing_covariates": "drop" and '
            '"unequal_follow_up": "censor" need none).'
        )
    else:
        return
    raise field_error("cure.defined_at", f"{finding} {_REMEDY}")
