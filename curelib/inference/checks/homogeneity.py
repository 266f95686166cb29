"""Are the intensities constant in time? Constant against piecewise constant rates (Kay, 1986)."""

import numpy as np

from curelib.base.arrays import Floats
from curelib.data.cohort import Cohort
from curelib.inference.checks.refit import (
    CheckedFit,
    NotApplicableError,
    Outcome,
    added_term_rows,
    allows_ratio_test,
    changed,
    without_sharing,
)
from curelib.result.document import Estimates
from curelib.spec.graph import Transition
from curelib.spec.model import ModelSpec


def homogeneity(checked: CheckedFit) -> Outcome:
    """Test constant against piecewise constant rates.

    A transition keeps its own cuts; one without any is cut at its median event time.
    """
    model = without_sharing(checked.hazards_model)
    transitions = model.graph.transitions
    constant = {"baseline": "exponential", "cuts": ()}
    cuts = {
        transition: transition.cuts or middle_cut(checked.cohort, transition)
        for transition in transitions
    }
    piecewise = {
        transition: {"baseline": "piecewise", "cuts": times} if times else constant
        for transition, times in cuts.items()
    }
    if not any(cuts.values()):
        raise NotApplicableError("No transition has events at enough different times.")
    if checked.cohort.visits:  # panel data allow cuts only on the forward clock
        piecewise = {
            transition: {**settings, "clock": "forward"}
            for transition, settings in piecewise.items()
        }
    larger = checked.fit(changed(model, piecewise))
    smaller = None
    if allows_ratio_test(model):
        smaller = _fit_unless_done(checked, changed(model, dict.fromkeys(transitions, constant)))
    rows = added_term_rows(
        larger,
        lambda coefficient: (
            coefficient.kind == "baseline" and coefficient.term.startswith("after_")
        ),
        smaller,
    )
    return list(rows), (
        "Constant intensities against ones that change at the time in each term's name; an "
        "estimate is the log ratio to the first period. A small p speaks against an exponential "
        "baseline."
    )


def middle_cut(cohort: Cohort, transition: Transition) -> tuple[float, ...]:
    """A round time on the transition's clock with about half its events on each side, if any."""
    times = _event_times(cohort, transition)
    if len(times) < 2:
        return ()
    for digits in (2, 4, 17):
        cut = float(f"{np.median(times):.{digits}g}")
        if cut > 0 and 0.2 < (times <= cut).mean() < 0.8:
            return (cut,)
    return (cut,) if 0 < cut < times.max() else ()


def _event_times(cohort: Cohort, transition: Transition) -> Floats:
    """The transition's event times.

    For panel data they are the midpoints of all intervals in which a subject changed state.
    """
    if visits := cohort.visits:
        moved = (np.diff(visits.subject) == 0) & (np.diff(visits.state) != 0)
        middles: Floats = (visits.time[:-1] + visits.time[1:])[moved] / 2
        return middles
    stays = cohort.stays
    times = stays.exit - stays.arrival if transition.clock == "reset" else stays.exit
    events: Floats = times[(stays.state == transition.source) & (stays.to == transition.target)]
    return events


def _fit_unless_done(checked: CheckedFit, model: ModelSpec) -> Estimates:
    is_the_fit = checked.by_likelihood and model.graph == checked.model.graph
    return checked.document if is_the_fit else checked.fit(model)
