"""Histories drawn one stay at a time, for all subjects at once."""

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints
from curelib.base.errors import field_error
from curelib.data.cohort import CENSORED, Stays
from curelib.simulation.truth import Truth

MAX_STAYS_EACH = 10_000
MAX_STAYS = 50_000_000
ENDLESS = "some subjects never reach an absorbing state; say when follow-up ends."


def draw_paths(truth: Truth, cured: Bools, ends: Floats, rng: np.random.Generator) -> Stays:
    """Everyone's stays, from the initial state at time 0 until absorption or their `ends`."""
    transient = truth.graph.has_way_out()
    if transient.all() and np.isinf(ends).any():
        raise field_error("censoring", ENDLESS)
    subject = np.arange(len(cured))
    state, entry = np.zeros_like(subject), np.zeros(len(subject))
    rounds: list[tuple[Ints, Ints, Ints, Floats, Floats]] = []
    total = 0
    while len(subject):
        total += len(subject)
        if len(rounds) == MAX_STAYS_EACH or total > MAX_STAYS:
            raise field_error(
                "censoring",
                f"the histories pass {MAX_STAYS_EACH:,} stays for a subject or {MAX_STAYS:,} in "
                "all. End follow-up sooner, or lower the rates.",
            )
        to, exit = _next_moves(truth, subject, state, entry, cured[subject], ends[subject], rng)
        rounds.append((subject, state, to, entry, exit))
        goes_on = (to != CENSORED) & transient[to] & (exit < ends[subject])
        subject, state, entry = subject[goes_on], to[goes_on], exit[goes_on]
    columns = [np.concatenate(column) for column in zip(*rounds, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    subject, state, to, entry, exit = (column[order] for column in columns)
    return Stays(subject, state, to, entry, exit, arrival=entry, record=subject)


def _next_moves(
    truth: Truth,
    subject: Ints,
    state: Ints,
    entry: Floats,
    cured: Bools,
    ends: Floats,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    """Where and when each stay ends: the earliest of an independent time for each hazard."""
    to, exit = np.full(len(subject), CENSORED), ends.copy()
    for status, hazards in truth.hazards.items():
        for source in np.unique([hazard.transition.source for hazard in hazards]):
            in_state = np.flatnonzero((state == source) & (cured == status))
            for hazard in (hazard for hazard in hazards if hazard.transition.source == source):
                own = hazard.subjects
                here = in_state if own is None else in_state[own[subject[in_state]]]
                if not len(here):
                    continue
                arrival = entry[here]
                zero = arrival if hazard.transition.clock == "reset" else 0.0
                lp = truth.linear_predictor(hazard, subject[here], arrival)
                exposure = rng.standard_exponential(len(here))
                start = np.maximum(arrival - zero, hazard.period.start)
                time = zero + hazard.times.after(start, lp, exposure)
                sooner = time < np.minimum(exit[here], zero + hazard.period.end)
                to[here[sooner]], exit[here[sooner]] = hazard.transition.target, time[sooner]
    for death in truth.graph.population_transitions:
        assert truth.population
        here = np.flatnonzero(state == death.source)
        exposure = rng.standard_exponential(len(here))
        time = truth.population.take(subject[here]).time_of(entry[here], exposure)
        sooner = time < exit[here]
        to[here[sooner]], exit[here[sooner]] = death.target, time[sooner]
    if np.isinf(exit).any():
        raise field_error("censoring", ENDLESS)
    return to, np.maximum(exit, np.nextafter(entry, np.inf))
