"""The rows of the extended long format that belong to each hazard and to the cure model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from curelib.base.arrays import Bools, Floats, Ints, join, select, starts
from curelib.hazards.columns import DesignSegment
from curelib.likelihood.observations import CureStatuses, Observations
from curelib.likelihood.terms import HazardSpec
from curelib.spec.periods import ROUNDING, Period, after


@dataclass(frozen=True)
class SpellRows:
    """Rows at risk on (entry, exit], each taken from one of a transition's spells."""

    spell: Ints
    subject: Ints
    entry: Floats
    exit: Floats
    event: Bools
    before_entry: Bools  # the row covers the time before a late entrant came under observation


@dataclass(frozen=True)
class HazardRows:
    """The rows of one hazard, with their covariates."""

    spec: HazardSpec
    rows: SpellRows
    segment: DesignSegment


def ignores_cure(specs: Sequence[HazardSpec]) -> bool:
    """Whether the cured and the rest have the same hazards, so that one row serves for both."""
    return all(spec.transition.cure_effect == "none" for spec in specs)


def hazard_rows(
    specs: Sequence[HazardSpec], observations: Observations, statuses: CureStatuses
) -> list[HazardRows]:
    """The rows of each hazard. A baseline without events is zero, and has no rows."""
    one_for_both = ignores_cure(specs)
    selected = []
    for spec in specs:
        if one_for_both and spec.cured:
            continue
        allowed = statuses.allows(spec.cured) | (one_for_both & statuses.may_be_cured)
        rows = observed_rows(spec, observations, allowed)
        # A hazard that both statuses share cancels out of the correction for delayed entry.
        if statuses.late_entries and spec.transition.source == 0 and not one_for_both:
            rows = join([rows, _rows_before_entry(spec, observations, statuses)])
        design = observations.patterns(spec.transition, rows.spell)
        # A Cox baseline absorbs whatever is constant within a period, and a parametric one cannot.
        absorbs = spec.baseline + ("" if spec.baseline_parameters else after(spec.period.start))
        segment = DesignSegment(design, spec.columns, spec.shifts, absorbs)
        selected.append(HazardRows(spec, rows, segment))
    with_events = {each.spec.baseline for each in selected if each.rows.event.any()}
    return [each for each in selected if each.spec.baseline in with_events]


def cure_rows(statuses: CureStatuses) -> tuple[Ints, Bools, Bools]:
    """The subject, the cure status and `before_entry` of each row of the cure model.

    A late entrant whose status was open at entry has a row for both statuses, whatever came later.
    One whose status was already known says nothing of the probability of cure, and has none.
    """
    allowed = [statuses.allows(cured) for cured in (False, True)]
    if late := statuses.late_entries:
        allowed = [(each | late.status_open) & ~late.status_known for each in allowed]
    uncured, cured = map(np.flatnonzero, allowed)
    subject = np.concatenate([uncured, cured])
    before_entry = late.status_open[subject] if late else np.zeros(len(subject), bool)
    return subject, np.arange(len(subject)) >= len(uncured), before_entry


def observed_rows(spec: HazardSpec, observations: Observations, allowed: Bools) -> SpellRows:
    """The time that the `allowed` subjects were seen at risk in a hazard's stratum and period."""
    spells = observations.spells(spec.transition)
    own = observations.strata(spec.transition)[spec.stratum]
    chosen = _positions(own, allowed[spells.subject[own]])
    taken = slice(None) if len(chosen) == len(spells.stay) else chosen  # a slice copies nothing
    rows = SpellRows(
        spell=chosen,
        subject=spells.subject[taken],
        entry=spells.entry[taken],
        exit=spells.exit[taken],
        event=spells.to[taken] == spec.transition.target,
        before_entry=np.zeros(len(chosen), bool),
    )
    return _within(spec.period, rows)


def _rows_before_entry(
    spec: HazardSpec, observations: Observations, statuses: CureStatuses
) -> SpellRows:
    """The time (0, entry] in the initial state, with the covariates that were seen at entry."""
    assert statuses.late_entries
    spells = observations.spells(spec.transition)
    own = observations.strata(spec.transition)[spec.stratum]
    is_first = starts(observations.cohort.stays.subject)[spells.stay[own]]
    is_late = statuses.late_entries.status_open[spells.subject[own]] & (spells.entry[own] > 0)
    chosen = _positions(own, is_first & is_late)
    rows = SpellRows(
        spell=chosen,
        subject=spells.subject[chosen],
        entry=np.zeros(len(chosen)),
        exit=spells.entry[chosen],
        event=np.zeros(len(chosen), bool),
        before_entry=np.ones(len(chosen), bool),
    )
    return _within(spec.period, rows)


def _positions(spells: Ints | slice, kept: Bools) -> Ints:
    return np.flatnonzero(kept) if isinstance(spells, slice) else spells[kept]


def _within(period: Period, rows: SpellRows) -> SpellRows:
    """The part of each row that lies in the period. An event at a cut belongs to the earlier."""
    if period.is_whole:
        return rows
    start, end = period.edges
    # A row that enters at a cut, give or take rounding, has no part in the period before it.
    enters_in_time = rows.entry < period.end * (1 - ROUNDING)
    rows = select(rows, (rows.exit > start) & (enters_in_time | (rows.exit <= end)))
    return replace(
        rows,
        entry=np.maximum(rows.entry, start),
        exit=np.minimum(rows.exit, end),
        event=rows.event & (rows.exit <= end),
    )
