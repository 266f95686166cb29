"""Handles stays of length zero, whose events would be lost because no risk set holds them."""

from dataclasses import replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, latest, previous, select, starts
from curelib.base.listing import counted
from curelib.data.account import Tally
from curelib.data.cohort import CENSORED, Stays
from curelib.data.fields import Fields
from curelib.data.ties import smallest_gap
from curelib.spec.graph import Graph


def give_length(fields: Fields, graph: Graph, stays: Stays, tally: Tally) -> Stays:
    """Stays that all have entry < exit, by the rule in `data.same_time`."""
    if (stays.entry < stays.exit).all():
        return stays
    is_empty = (stays.entry == stays.exit) & (stays.to == CENSORED)
    tally.zero_length_stays = int(is_empty.sum())
    gap = smallest_gap(stays.entry, stays.exit)
    stays = select(stays, ~is_empty)
    ends_its_visit = _has_no_length(stays) & _joined(stays) & (previous(stays.to) == CENSORED)
    stays = _absorb(stays, ends_its_visit)
    if not _has_no_length(stays).any():
        return stays
    if fields.spec.same_time == "error":
        _reject(fields, graph, stays)
    if fields.spec.same_time == "skip":
        stays = _skip(fields, graph, stays, tally)
    return _shift(fields, stays, fields.spec.same_time_shift or gap / 2, tally)


def _has_no_length(stays: Stays) -> Bools:
    return np.equal(stays.entry, stays.exit)


def _joined(stays: Stays) -> Bools:
    """Stays that begin as the subject's previous one ends."""
    return ~starts(stays.subject) & np.equal(stays.entry, previous(stays.exit))


def _absorb(stays: Stays, removed: Bools) -> Stays:
    """Remove runs of stays. The stay before a run then ends in the last event of the run."""
    if not removed.any():
        return stays
    is_last = removed & ~np.append(removed[1:], False)
    to = stays.to.copy()
    to[latest(~removed)[is_last]] = stays.to[is_last]
    return select(replace(stays, to=to), ~removed)


def _runs(stays: Stays) -> tuple[Ints, Ints, Ints, Bools]:
    """Group consecutive stays of length zero into runs.

    Returns, for each such stay: its position in `stays`, its place in its run, the length of the
    run, and whether a longer stay leads into the run.
    """
    instant, joined = _has_no_length(stays), _joined(stays)
    at = np.flatnonzero(instant)
    is_head = ~(joined & previous(instant))[at]
    chain = np.cumsum(is_head) - 1
    head = at[is_head][chain]
    return at, at - head, np.bincount(chain)[chain], joined[head]


def _reject(fields: Fields, graph: Graph, stays: Stays) -> None:
    instant = select(stays, _has_no_length(stays))

    def description(row: int) -> str:
        at = np.flatnonzero(instant.record == row)[0]
        return (
            f"{graph.states[instant.state[at]]} and {graph.states[instant.to[at]]} are entered at "
            f"the same time, {instant.exit[at]:g}. Separate them, or set `data.same_time` to "
            '"shift" or "skip".'
        )

    fields.reject(instant.record, None, description)
    fields.stop_if_problems()


def _skip(fields: Fields, graph: Graph, stays: Stays, tally: Tally) -> Stays:
    """Skip each state that was left as soon as it was entered, unless it is the subject's first."""
    at, _, _, has_lead = _runs(stays)
    removed = np.zeros(len(stays), dtype=bool)
    removed[at[has_lead]] = True
    if not removed.any():
        return stays
    merged = _absorb(stays, removed)
    came_back = merged.to == merged.state
    allowed = graph.reachable() if fields.spec.format == "panel" else graph.direct_moves()
    barred = select(
        merged, (merged.to != CENSORED) & ~came_back & ~allowed[merged.state, merged.to]
    )

    def description(row: int) -> str:
        first = np.flatnonzero(barred.record == row)[0]
        name = graph.move_name(barred.state[first], barred.to[first])
        return (
            f"skipping the state entered at the same time as the next leaves {name}, which the "
            'model lacks. Add that transition, or set `data.same_time` to "shift".'
        )

    fields.reject(barred.record, None, description)
    fields.stop_if_problems()
    merged = replace(merged, to=np.where(came_back, CENSORED, merged.to))
    tally.skipped = tally.events(stays) - tally.events(merged)
    fields.warn(
        "same_time_skipped",
        f"{removed.sum()} states were left at the same time as they were entered, and are "
        'skipped. To keep both events, set `data.same_time` to "shift".',
    )
    goes_on = previous(came_back) & _joined(merged)
    goes_on |= ~starts(merged.subject, merged.state, merged.arrival)
    return replace(merged, arrival=merged.arrival[latest(~goes_on)])


def _shift(fields: Fields, stays: Stays, shift: float, tally: Tally) -> Stays:
    """Spread a run of events over the `shift` before its time.

    A run at the start of follow-up has no room before it, so it moves forward. It moves half as
    far, to stay clear of events shifted back from the next time.
    """
    at, place, length, has_lead = _runs(stays)
    time = stays.exit[at]
    entry, exit = stays.entry.copy(), stays.exit.copy()
    span = np.where(has_lead, shift, shift / 2)
    zero = np.where(has_lead, length, 0)  # the boundary of the run that keeps its time
    entry[at] = time + span * (place - zero) / length
    exit[at] = time + span * (place + 1 - zero) / length
    leads = at[has_lead & (place == 0)] - 1
    exit[leads] = entry[leads + 1]
    followers = at[~has_lead & (place + 1 == length)] + 1
    followers = followers[np.append(_joined(stays), False)[followers]]
    entry[followers] = exit[followers - 1]
    fields.reject(
        stays.record[entry >= exit],
        None,
        f"a shift of {shift:g} cannot separate events at the same time here. Set "
        "`data.same_time_shift` to less than the shortest stay, and more than a rounding error.",
    )
    fields.stop_if_problems()
    tally.shifted_events = len(at)
    _warn_of_shifts(fields, has_lead, shift)
    return replace(stays, entry=entry, exit=exit, arrival=_moved_arrivals(stays, entry))


def _moved_arrivals(stays: Stays, entry: Floats) -> Floats:
    first = latest(starts(stays.subject, stays.state, stays.arrival))
    return np.where(stays.arrival == stays.entry[first], entry[first], stays.arrival)


def _warn_of_shifts(fields: Fields, has_lead: Bools, shift: float) -> None:
    if back := int(np.count_nonzero(has_lead)):
        fields.warn(
            "same_time_shifted",
            f"{counted(back, 'event')} came at the same time as the subject's next event. Each was "
            f"moved back by up to {shift:.3g} so that both count. See `data.same_time`.",
        )
    if forward := int(np.count_nonzero(~has_lead)):
        fields.warn(
            "event_at_time_zero",
            f"{counted(forward, 'event')} came at time 0 or at the very start of follow-up. Each "
            f"was moved forward by up to {shift / 2:.3g} so that it counts. A parametric baseline "
            "is sensitive to this; `data.same_time_shift` sets twice the distance.",
        )
