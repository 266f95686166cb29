"""Warnings that a prediction passes through times at which the data had no one at risk."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from curelib.predict.departures import Departures, stay_grid
from curelib.predict.fitted import CovariateProfiles, FittedModel, Scenarios
from curelib.predict.forecast import Forecast
from curelib.predict.history import History
from curelib.predict.occupancy import INTERVAL_RESOLUTION, StartingState, chunks
from curelib.predict.profiles import WeightedProfiles
from curelib.predict.strata import by_strata
from curelib.spec.notices import Notice
from curelib.spec.query import Query

# A gap is ignored unless the patient is this likely to be in the state during it. Every ordinary
# fit has gaps in states that almost no one has reached yet, or that almost everyone has left.
LIKELY = 0.05
# The weight of a gap is the probability that moves during it, or the share of the predicted time
# that is spent in it, whichever is more.
NOTICEABLE, SERIOUS = 0.01, 0.1
NEGLIGIBLE = 1e-4  # a probability that may as well be reported as 0
JUST_BEFORE = 1 - 1e-6


@dataclass(frozen=True)
class RiskSetGap:
    """No one was at risk of `transition` on (start, end], in time since the origin."""

    transition: str
    state: int
    start: float
    end: float
    is_first: bool  # no one had been at risk before
    is_last: bool  # no one was at risk afterwards


def risk_set_notices(
    model: FittedModel, query: Query, history: History, profiles: WeightedProfiles
) -> Iterator[Notice]:
    """The warnings for one history, under whichever of the profiles' averages is worst."""
    horizon, landmark = max(query.times), history.landmark
    if horizon == landmark:
        return
    if gaps := list(_gaps(model, history.start, horizon)):
        probes = [(max(landmark, gap.start * JUST_BEFORE), gap.end) for gap in gaps]
        times, place = np.unique(probes, return_inverse=True)
        forecast = Forecast(model, history, times, INTERVAL_RESOLUTION)
        occupancy = forecast.occupancy(profiles.average(forecast, model.parameters))[:, :, 0]
        for gap, ends in zip(gaps, place.reshape(-1, 2), strict=True):
            before, after = occupancy[gap.state, ends]
            inside = float(np.maximum(before, after).max())
            share = (gap.end - gap.start) / (horizon - landmark)
            weight = max(inside * share, float((before - after).max()))
            is_asked = any(gap.start < time <= gap.end for time in query.times)
            if inside >= LIKELY and (weight >= NOTICEABLE or is_asked):
                yield _gap_notice(model, gap, weight)
    others = range(len(model.graph.states)) if query.transition_probabilities else ()
    starts = [StartingState(state, landmark, landmark) for state in others]
    for start in [history.start, *(one for one in starts if one.state != history.start.state)]:
        for own, rows in by_strata(model, profiles.frame):
            members = WeightedProfiles(profiles.frame.iloc[rows], profiles.weights[rows])
            yield from _emptying_jump(own, start, horizon, members)


def _gaps(model: FittedModel, start: StartingState, horizon: float) -> Iterator[RiskSetGap]:
    """The gaps between the landmark and the horizon. `beyond_follow_up` covers any later time."""
    estimates = model.estimates
    for summary in estimates.transitions:
        transition = model.graph.transition(summary.name)
        reset = transition.clock == "reset" and estimates.declaration.honours_reset_clock
        if summary.at_risk and (
            not summary.at_risk_spans  # panel data, or a result from before spans were stored
            or (reset and transition.source != start.state)  # its clock has not started yet
        ):
            continue
        origin = start.arrival if reset else 0.0
        spans = [(0.0, 0.0), *summary.at_risk_spans, (np.inf, np.inf)]
        for (_, left), (entered, _) in pairwise(spans):
            first = max(origin + left, start.landmark)
            last = min(origin + entered, horizon, estimates.follow_up)
            if first < last:
                is_last = bool(np.isinf(entered))
                yield RiskSetGap(summary.name, transition.source, first, last, left == 0, is_last)


def _gap_notice(model: FittedModel, gap: RiskSetGap, weight: float) -> Notice:
    # Running past the last subject at risk is an extrapolation like `beyond_follow_up`.
    is_serious = weight >= SERIOUS and (gap.is_first or not gap.is_last)
    remedy = f"Set `landmark` to {gap.end:g} or later."
    if gap.is_last or model.estimates.declaration.subdistribution:
        remedy = "Ask for earlier times, or read these with care."
    return Notice(
        code="before_first_entry" if gap.is_first else "empty_risk_set",
        severity="serious" if is_serious else "caution",
        message=f"In the data no one was at risk of {gap.transition} from "
        f"{model.time_text(gap.start)} to {model.time_text(gap.end)}, so that hazard is unknown. A "
        "step baseline takes it as zero and a parametric one extrapolates, and the intervals allow "
        f"for neither. {remedy}",
    )


def _emptying_jump(
    model: FittedModel, start: StartingState, horizon: float, profiles: WeightedProfiles
) -> Iterator[Notice]:
    """Warn if one jump of the step hazards takes everyone out of the starting state."""
    steps = [one for one in model.hazards if one.source == start.state and not one.is_smooth]
    statuses = [
        [one for one in steps if one.stored.cured == cured]
        for cured in model.cure_statuses(start.state)
    ]
    if not all(statuses) or model.estimates.declaration.subdistribution:
        return
    arrival, begin = np.array([start.arrival]), np.array([start.landmark])
    grid = stay_grid(steps, arrival, begin, horizon - begin[:, None], 0)
    staying = np.zeros((grid.size, profiles.weights.shape[1]))
    for rows in chunks(len(profiles), grid.size):
        scenarios = Scenarios(CovariateProfiles(model, profiles.frame.iloc[rows]), model.parameters)
        curves = [Departures(scenarios, own, grid, arrival, begin).staying[0] for own in statuses]
        staying += np.max(curves, axis=0) @ profiles.weights[rows]
    lost = (staying[:-1] * (staying[1:] <= 1e-9 * staying[:-1])).max(axis=1)
    if lost.max() > NEGLIGIBLE:
        time = start.landmark + grid[0, lost.argmax() + 1]
        yield Notice(
            code="empty_risk_set",
            severity="serious" if lost.max() >= SERIOUS else "caution",
            message=f"At {model.time_text(time)} the risk set of {model.graph.states[start.state]} "
            "emptied, or was so small that one jump of the hazard takes everyone out of that "
            "state. The probability of staying is then 0 with no uncertainty, which the data do "
            "not establish. Set `landmark` after that time, or ask for earlier times.",
        )
