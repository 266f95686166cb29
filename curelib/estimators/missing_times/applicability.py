"""Refuses the options and groups that a fit with untimed events cannot handle."""

import numpy as np

from curelib.base.arrays import select
from curelib.base.errors import field_error
from curelib.base.listing import plain_listing
from curelib.data.cohort import Cohort
from curelib.data.formats.competing import window
from curelib.spec.graph import Graph
from curelib.spec.options import Options


def require_supported(options: Options) -> None:
    """Refuse Rubin's variance.

    Cure and parametric baselines are refused earlier, as the data are read.
    """
    if options.variance == "rubin":
        raise field_error("variance", 'missing times are not multiply imputed; use "auto".')


def require_candidates(group: Cohort, graph: Graph, label: str | None) -> None:
    """Refuse a group in which an untimed event has no candidate time.

    The whole cohort was checked as it was read, but a group has only its own event times.
    """
    stays, untimed = group.stays, group.untimed
    assert untimed
    for cause in np.unique(untimed.to):
        of_cause = select(untimed, untimed.to == cause)
        first, last = window(
            np.sort(stays.exit[stays.to == cause]), of_cause.after, of_cause.before
        )
        if len(ids := group.ids[of_cause.subject[first >= last]]):
            raise field_error(
                "group",
                f"in the group {label!r}, no {graph.states[cause]} was observed within the bounds "
                f"of these subjects, whose time is missing: {plain_listing(map(str, ids))}. "
                'Merge small groups, or put the column in the formula and use "method": '
                '"likelihood".',
            )
