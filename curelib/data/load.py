"""Turns a table and a model into a checked cohort, for the library, commands and service."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools, Floats, Ints, ends, order_by, previous, select, starts
from curelib.base.errors import InputError, field_error
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.base.listing import counted
from curelib.data import same_time, unequal
from curelib.data.account import Tally
from curelib.data.cohort import Cohort, Stays, UntimedEvents
from curelib.data.covariates import Covariate, read_covariates
from curelib.data.endpoints import one_row_per_subject
from curelib.data.estimable import check_formulas
from curelib.data.few_clusters import ClusteredSubjects, warn_of_confined_estimates
from curelib.data.fields import Fields
from curelib.data.formats import competing, panel, stays, wide
from curelib.data.formula_warnings import warn_of_formulas
from curelib.data.histories import UNTIMED_ADVICE, Histories
from curelib.data.population.calendar import with_age_and_year, within_period
from curelib.data.read import Source, read_table
from curelib.data.rounding import with_ties_spread
from curelib.data.sampling import Sampling, cohort_sampling, read_sampling
from curelib.data.sheet import Sheet
from curelib.spec.data import Format
from curelib.spec.graph import Graph
from curelib.spec.model import ModelSpec

Numbered = TypeVar("Numbered", Stays, UntimedEvents)

_READERS: dict[Format, Callable[[Fields, Graph], Histories]] = {
    "wide": wide.read,
    "stays": stays.read_stays,
    "long": stays.read_long,
    "competing": competing.read,
    "panel": panel.read,
}


def load_cohort(
    source: Source | Sheet,
    model: ModelSpec,
    *,
    extra_columns: Iterable[str] = (),
    method_imputes: bool = True,
    limits: Limits = DEFAULT_LIMITS,
    to_fit: bool = True,
) -> Cohort:
    """Read and check a cohort. `InputError` lists every problem that can be found at once."""
    sheet = source if isinstance(source, Sheet) else read_table(source, model.data, limits=limits)
    fields = Fields(*one_row_per_subject(sheet, model.data), method_imputes, to_fit)
    return build_cohort(fields, model, extra_columns, limits)


def build_cohort(
    fields: Fields, model: ModelSpec, extra_columns: Iterable[str], limits: Limits
) -> Cohort:
    if len(model.states) > limits.states:
        raise field_error("states", f"the limit is {limits.states} states; merge some.")
    graph = model.graph
    histories = _READERS[model.data.format](fields, graph)
    fields.may_impute &= model.data.format != "panel" and not histories.untimed
    covariates = read_covariates(fields, model, extra_columns, limits)
    covariates = with_age_and_year(fields, model, covariates, histories.subjects.of_row)
    _check_across_columns(fields, model, histories, covariates)
    tally = Tally(graph)
    _count_unknown_outcomes(fields, histories, tally)
    sampling = read_sampling(fields, histories.subjects)
    histories = _without_zero_weights(fields, histories, sampling, tally)
    histories = _without_incomplete(fields, histories, covariates, tally)
    fields.stop_if_problems()

    spells, unwatched = unequal.apply_rule(
        fields, graph, histories.stays, histories.watched_until, tally
    )
    spells = same_time.give_length(fields, graph, spells, tally)
    if histories.untimed:
        competing.check_candidates(fields, graph, spells, histories.untimed, histories.untimed_rows)
        fields.stop_if_problems()
    histories = replace(histories, stays=spells, watched_until=unwatched)
    histories = replace(histories, stays=within_period(fields, model, histories, tally))
    cohort = _cohort(fields, model, histories, covariates, sampling, tally, limits)
    return with_ties_spread(cohort, graph) if model.data.spread_ties else cohort


def _check_across_columns(
    fields: Fields, model: ModelSpec, histories: Histories, covariates: dict[str, Covariate]
) -> None:
    if isinstance(fields.spec.missing_values, dict):
        for name in fields.spec.missing_values:
            fields.column("data.missing_values", name)
    if histories.stay_row is not None:
        for covariate in covariates.values():
            fields.reject(
                covariate.differs(np.arange(fields.size), histories.stay_row),
                covariate.cells,
                "the value differs between the rows of one stay. Make them agree; if the column "
                "was expanded by transition, use the plain covariate instead.",
            )
    if model.cure or any(transition.baseline != "cox" for transition in model.graph.transitions):
        fields.reject(histories.untimed_rows, None, UNTIMED_ADVICE)
    warn_of_formulas(fields, model, covariates)
    for note in fields.sheet.reading.notes:
        fields.warn("file_reading", note)


def _count_unknown_outcomes(fields: Fields, histories: Histories, tally: Tally) -> None:
    """Record the subjects that the format's reader left out under `data.missing_outcomes`."""
    if fields.left_out.any():
        tally.missing_outcomes = int(histories.subjects.with_any(fields.left_out).sum())
        tally.subject_left_out += histories.events_left_out
        fields.warn(
            "missing_outcomes",
            f"{tally.missing_outcomes} of {len(histories.subjects)} subjects are left out for an "
            "unknown status or time. The estimates are biased if such subjects fared differently.",
        )


def _without_zero_weights(
    fields: Fields, histories: Histories, sampling: Sampling, tally: Tally
) -> Histories:
    """Leave out subjects of weight 0, so that they set no knot, event time or zero tail either."""
    if sampling.weights is None:
        return histories
    weightless = (sampling.weights == 0) & ~histories.subjects.with_any(fields.left_out)
    tally.zero_weight = int(weightless.sum())
    return _without(histories, weightless, tally) if tally.zero_weight else histories


def _without_incomplete(
    fields: Fields, histories: Histories, covariates: dict[str, Covariate], tally: Tally
) -> Histories:
    """Apply `data.missing_covariates`, which looks only at rows that carry time or an event."""
    spells, subjects = histories.stays, histories.subjects
    in_use = np.zeros(fields.size, dtype=bool)
    in_use[spells.record[(spells.entry < spells.exit) | (spells.to >= 0)]] = True
    in_use[histories.untimed_rows] = True
    incomplete = np.zeros(len(subjects), dtype=bool)
    for name, covariate in covariates.items():
        if not (missing := covariate.missing & in_use).any():
            continue
        affected = subjects.with_any(missing)
        incomplete |= affected
        tally.missing_values[name] = int(affected.sum())
        if fields.spec.missing_covariates == "error":
            settings = '"drop" or "impute"' if fields.may_impute else '"drop"'
            advice = f"Fill it in, or set `data.missing_covariates` to {settings}."
            fields.reject(missing, covariate.cells, f"the value is missing. {advice}")
    if fields.spec.missing_covariates != "drop" or not incomplete.any():
        return histories
    tally.missing_covariates = int(incomplete.sum())
    remedy = 'set `data.missing_covariates` to "impute"'
    if not fields.may_impute:
        remedy = "fill it in, or leave that column out"
    fields.warn(
        "missing_covariates",
        f"{tally.missing_covariates} of {len(subjects)} subjects are left out for a missing "
        f"covariate ({_by_column(tally)}). To keep them, {remedy}.",
    )
    return _without(histories, incomplete, tally)


def _without(histories: Histories, left_out: Bools, tally: Tally) -> Histories:
    """The histories of the subjects who are not `left_out`."""
    spells, untimed = histories.stays, histories.untimed
    kept = select(spells, ~left_out[spells.subject])
    stays_untimed = ~left_out[histories.subjects.of_row[histories.untimed_rows]]
    kept_untimed = select(untimed, stays_untimed) if stays_untimed.any() else None
    tally.subject_left_out += tally.events(spells, untimed) - tally.events(kept, kept_untimed)
    return replace(
        histories,
        stays=kept,
        untimed=kept_untimed,
        untimed_rows=histories.untimed_rows[stays_untimed],
    )


def _by_column(tally: Tally) -> str:
    return ", ".join(f"{name!r} in {count}" for name, count in tally.missing_values.items())


def _cohort(
    fields: Fields,
    model: ModelSpec,
    histories: Histories,
    covariates: dict[str, Covariate],
    sampling: Sampling,
    tally: Tally,
    limits: Limits,
) -> Cohort:
    """Number the subjects who are left, and give each the covariates of their rows."""
    first_row = np.full(len(histories.subjects), -1)
    first = np.flatnonzero(starts(histories.stays.subject))
    first_row[histories.stays.subject[first]] = histories.stays.record[first]
    first_row[histories.subjects.of_row[histories.untimed_rows]] = histories.untimed_rows
    used = np.flatnonzero(first_row >= 0)
    _count_never_at_risk(fields, tally, len(histories.subjects), len(used))
    if not histories.subjects.named:
        used = used[_order_by_content(histories, covariates, sampling, used)]
    number = np.full(len(first_row), -1)
    number[used] = np.arange(len(used))

    spells = _renumbered(histories.stays, number)
    untimed = histories.untimed and _renumbered(histories.untimed, number)
    unseen = unequal.unseen_windows(
        tally.graph, spells, {state: own[used] for state, own in histories.watched_until.items()}
    )
    spells, record_rows, first_record = _records(spells, first_row[used], covariates)
    frame = pd.DataFrame(
        {name: covariate.column(record_rows) for name, covariate in covariates.items()},
        index=pd.RangeIndex(len(record_rows)),
        copy=False,
    )
    if fields.to_fit:
        _check_references(fields, covariates, frame)
        check_formulas(frame, spells, model, limits)
    followed_until = _end_of_follow_up(spells, untimed, len(used))
    if unseen:
        hides_cure = np.isin(unseen.state, list(tally.graph.non_cure_states))
        np.minimum.at(followed_until, unseen.subject[hides_cure], unseen.start[hides_cure])
    weights, clusters, tally.sampling = cohort_sampling(fields, sampling, used)
    if fields.to_fit and clusters is not None:
        sample = ClusteredSubjects(weights, clusters)
        warn_of_confined_estimates(fields, model, spells, frame, sample)
    is_panel = model.data.format == "panel"
    return Cohort(
        ids=histories.subjects.ids[used],
        stays=select(spells, np.empty(0, dtype=np.intp)) if is_panel else spells,
        covariates=frame,
        first_record=first_record,
        followed_until=followed_until,
        weights=weights,
        clusters=clusters,
        report=tally.report(fields, histories, spells, untimed, len(used)),
        warnings=tuple(fields.warnings),
        unseen=unseen,
        untimed=untimed,
        visits=panel.visits_of(spells) if is_panel else None,
    )


def _count_never_at_risk(fields: Fields, tally: Tally, read: int, used: int) -> None:
    left_out = tally.missing_covariates + tally.missing_outcomes
    left_out += tally.outside_period + tally.zero_weight
    tally.no_follow_up = read - used - left_out
    if not used:
        weightless = f"{tally.zero_weight} have a weight of zero, " if tally.zero_weight else ""
        raise InputError(
            f"No subject is left: {weightless}{tally.missing_covariates} lack a covariate "
            f"({_by_column(tally) or 'none'}), {tally.missing_outcomes} lack a status or time, and "
            f"{tally.no_follow_up} have no follow-up. Check the columns that the model names."
        )
    if tally.no_follow_up:
        fields.warn(
            "no_follow_up",
            f"{counted(tally.no_follow_up, 'subject')} had no follow-up after their first time, so "
            "they were never at risk and are left out. Check their times.",
        )


def _order_by_content(
    histories: Histories, covariates: dict[str, Covariate], sampling: Sampling, rows: Ints
) -> Ints:
    """Sort subjects without ids by their data, so that the order of the rows changes nothing."""
    spells, untimed = histories.stays, histories.untimed
    end = _end_of_follow_up(spells, untimed, len(histories.subjects))
    order = np.argsort(end[rows])
    is_first = starts(end[rows][order])
    is_tied = ~(is_first & np.roll(is_first, -1))
    tied = rows[order[is_tied]]
    # Ties are broken by sums over each subject's stays, which sort alike in any unit of time.
    path = [
        np.bincount(spells.subject, weights, len(end))
        for weights in (spells.entry, (spells.to + 1) * np.sqrt(spells.state + 2.0))
    ]
    if untimed:
        path[0][untimed.subject], path[1][untimed.subject] = untimed.after, -untimed.to
    keys = [*histories.watched_until.values(), *path, *(c.values for c in covariates.values()), end]
    keys = [*keys[::-1], *sampling.sort_keys()]
    order[is_tied] = order[is_tied][order_by((key[tied] for key in keys), len(tied))]
    return order


def _renumbered(arrays: Numbered, number: Ints) -> Numbered:
    subject = number[arrays.subject]
    arrays = replace(arrays, subject=subject)
    if (subject[1:] >= subject[:-1]).all():
        return arrays
    return select(arrays, np.argsort(subject, kind="stable"))


def _records(
    spells: Stays, first_row: Ints, covariates: dict[str, Covariate]
) -> tuple[Stays, Ints, Ints]:
    """One record for each subject, and one more wherever a covariate changes.

    Returns the stays, the sheet's row for each record, and each subject's first record.
    """
    is_first = starts(spells.subject)
    changes: Bools = np.zeros(len(spells), dtype=bool)
    later = np.flatnonzero(~is_first & (spells.record != previous(spells.record)))
    for covariate in covariates.values():
        changes[later] |= covariate.differs(spells.record[later], spells.record[later - 1])
    if not changes.any():
        return replace(spells, record=spells.subject), first_row, np.arange(len(first_row))
    record = np.cumsum(is_first | changes) - 1
    return replace(spells, record=record), spells.record[is_first | changes], record[is_first]


def _check_references(
    fields: Fields, covariates: dict[str, Covariate], frame: pd.DataFrame
) -> None:
    for name, covariate in covariates.items():
        if covariate.levels and covariate.reference is not None:
            level = covariate.levels[covariate.reference]
            if level not in frame[name].cat.categories:
                text = f"every subject with the level {level!r} is left out. Choose another."
                fields.refuse(f"data.reference.{name}", text, name)
    fields.stop_if_problems()


def _end_of_follow_up(spells: Stays, untimed: UntimedEvents | None, size: int) -> Floats:
    end, last = np.zeros(size), np.flatnonzero(ends(spells.subject))
    end[spells.subject[last]] = spells.exit[last]
    if untimed:
        end[untimed.subject] = untimed.before
    return end
