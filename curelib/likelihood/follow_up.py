"""Whether follow-up is long enough to speak of cure: does the incidence curve reach a plateau?

The rule and its error rates are in docs/methods/parametric.md.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from curelib.base.arrays import Bools, Floats, total_before
from curelib.data.cohort import CENSORED, Cohort, Stays
from curelib.data.population.expected import ExpectedMortality
from curelib.likelihood.net_incidence import expected_deaths, mean_cumulative_hazard
from curelib.spec.graph import Graph
from curelib.spec.notices import Notice

LATE = 0.25  # the last part of follow-up, in which the curve should be flat
MAX_LATE_SHARE = 0.05  # of the curve's final height
LAST_AT_RISK = 10  # follow-up is taken to end when so few remain, as the curve is then noise


@dataclass(frozen=True)
class Plateau:
    """The late part of the curve of first entries into a non-cure state."""

    events: int
    share: float  # of the curve's final height that it adds
    # The events, and those that a life table accounts for, as counts of equal precision.
    effective_events: float
    expected: float


def check_follow_up(
    cohort: Cohort, graph: Graph, background: ExpectedMortality | None = None
) -> list[Notice]:
    """A `short_follow_up` warning if the curve is still rising as follow-up ends."""
    plateau = plateau_of(stays_before_proof(cohort, graph), background, cohort.weights)
    if plateau is None or plateau.share <= MAX_LATE_SHARE:
        return []
    states = " or ".join(graph.states[state] for state in sorted(graph.non_cure_states))
    net = f", {plateau.expected:.0f} of them expected by the life table," if background else ""
    curve = "net incidence" if background else "incidence"
    message = (
        f"Follow-up may be too short to speak of cure: the {curve} of {states} "
        "has no plateau. "
        f"The last quarter of follow-up holds {plateau.events} of its events{net} and adds "
        f"{plateau.share:.0%} of the curve's height, where a plateau adds under "
        f"{MAX_LATE_SHARE:.0%}. Late events cannot be told from cure, so the cure fraction rests "
        "on the baseline or the zero tail. Compare several baselines, get longer follow-up, or "
        "report occupancy at fixed times from a model without cure."
    )
    return [Notice(code="short_follow_up", message=message)]


def plateau_of(
    stays: Stays, background: ExpectedMortality | None, weights: Floats
) -> Plateau | None:
    """The late rise of the incidence in stays before proof, net of any population deaths."""

    def expected(start: float) -> tuple[float, float]:
        if background is None:
            return 0.0, 0.0
        early = mean_cumulative_hazard(background, stays, start, weights)
        return early, expected_deaths(background, stays, start, weights)

    event = stays.to != CENSORED
    return measure_plateau(stays.entry, stays.exit, event, expected, weights[stays.subject])


def measure_plateau(
    entry: Floats,
    exit: Floats,
    event: Bools,
    expected: Callable[[float], tuple[float, float]] = lambda _: (0.0, 0.0),
    weights: Floats | None = None,
) -> Plateau | None:
    """The late rise of the incidence, from spells at risk on (entry, exit]; None without events.

    Death counts as censoring: deaths flatten the crude incidence whether or not anyone is cured.
    `expected` gives the population's cumulative hazard up to a time, and its deaths after that.
    """
    if not event.any():
        return None
    end = end_of_follow_up(exit)
    start = end - LATE * (end - entry.min())
    early = np.flatnonzero(event & (exit <= start))
    early, censorings = early[np.argsort(exit[early])], np.flatnonzero(~event)
    weights = np.ones(len(exit)) if weights is None else weights
    entered = total_before(exit[early], entry, weights)
    censored = total_before(exit[early], exit[censorings], weights[censorings])
    at_risk = entered - censored - (weights[early].cumsum() - weights[early])
    # Unlike the product limit, exp(-H) survives a lone early entrant who has the event.
    expected_before, expected_late = expected(start)
    before = max(float(np.sum(weights[early] / at_risk)) - expected_before, 0.0)
    # One pooled rate, because a step of the curve among the last few subjects would be huge.
    late = weights[event & (exit > start)]
    exposure = (weights * np.maximum(exit - np.maximum(entry, start), 0.0)).sum()
    during = max(late.sum() - expected_late, 0.0) / exposure * (end - start)
    share = np.exp(-before) * np.expm1(-during) / np.expm1(-before - during) if during else 0.0
    unit = late @ late / late.sum() if len(late) else 1.0
    return Plateau(len(late), float(share), late.sum() / unit, expected_late / unit)


def end_of_follow_up(exit: Floats) -> float:
    """The time after which too few remain at risk for a curve to mean anything."""
    rank = len(exit) - min(LAST_AT_RISK, len(exit) // 10 + 1)
    return float(np.partition(exit, rank)[rank])


def stays_before_proof(cohort: Cohort, graph: Graph) -> Stays:
    """The stays in which a subject might still be cured, and was watched for a non-cure state.

    They are those of a model with two states, in which state 1 stands for every non-cure state.
    """
    stays = cohort.stays
    open_to_cured = np.isin(np.arange(len(graph.states)), list(graph.cured_states))
    event = (stays.to != CENSORED) & ~open_to_cured[stays.to]
    proved = np.full(cohort.size, np.inf)
    for proves, time in ((event, stays.exit), (~open_to_cured[stays.state], stays.entry)):
        proofs = np.flatnonzero(proves)
        np.minimum.at(proved, stays.subject[proofs], time[proofs])
    watched = np.minimum(stays.exit, cohort.followed_until[stays.subject])
    exit = np.where(event, stays.exit, watched)
    kept = np.flatnonzero((stays.entry < proved[stays.subject]) & (stays.entry < exit))
    return Stays(
        subject=stays.subject[kept],
        state=np.zeros(len(kept), np.intp),
        to=np.where(event[kept], 1, CENSORED),
        entry=stays.entry[kept],
        exit=exit[kept],
        arrival=np.zeros(len(kept)),
        record=stays.record[kept],
    )
