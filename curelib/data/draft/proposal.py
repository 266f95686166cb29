"""Assembles a draft: takes the first layout that the data accept, then adds covariates and cure."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from curelib.base.errors import InputError, Problem
from curelib.base.limits import DEFAULT_LIMITS, Limits
from curelib.base.listing import counted, listing
from curelib.data.cohort import Cohort
from curelib.data.dates import ORDERS
from curelib.data.draft import names
from curelib.data.draft.covariates import choose_covariates, is_category
from curelib.data.draft.layouts import layouts
from curelib.data.draft.levels import level_order
from curelib.data.draft.table import INITIAL, Draft, DraftTable, Layout, model_of
from curelib.data.load import load_cohort
from curelib.data.read import Source, read_table
from curelib.data.sheet import Sheet
from curelib.spec.model import MAX_LABELS, ModelSpec
from curelib.spec.reading import DateOrder, ReadSettings
from curelib.spec.scanner import quoted

_TIME_KEYS = ("time", "entry", "exit", "follow_up", "missing_time_before")
_STATUS_KEYS = ("status", "cause", "to", "state")
_NOTHING_FOUND = (
    "No time and status columns were found, so the draft has no events and no formula. Name them "
    'in `data.events`, as in {"Event": {"time": ..., "status": ...}}. The columns are '
)


@dataclass(frozen=True)
class Proposal:
    """A draft, with sentences that say what was guessed, and what was left out and why.

    The notes may quote cells, so they are only for those who may see the rows.
    """

    model: Draft
    notes: list[str]
    found_events: bool = True


def draft_model(
    source: Source | Sheet, settings: ReadSettings | None = None, *, limits: Limits = DEFAULT_LIMITS
) -> Draft:
    """The model of `propose_model`, without its notes."""
    return propose_model(source, settings, limits=limits).model


def propose_model(
    source: Source | Sheet, settings: ReadSettings | None = None, *, limits: Limits = DEFAULT_LIMITS
) -> Proposal:
    """Guess a model for a table. It names only columns that the table has."""
    settings = settings or ReadSettings()
    sheet = source if isinstance(source, Sheet) else read_table(source, settings, limits=limits)
    table = DraftTable(sheet, settings)
    if (layout := _best_layout(table, limits)) is None:
        data = {"format": "wide", "events": {}, **_given_settings(table)}
        model = model_of([INITIAL, "Event"], [(INITIAL, "Event")], data)
        return Proposal(model, [f"{_NOTHING_FOUND}{listing(sheet.names, 30)}."], found_events=False)
    table = layout.rows or table
    _add_unit(table, layout)
    covariates = _add_covariates(table, layout, limits)
    model, used = layout.model, [*_columns(layout.model), *covariates]
    model["baseline"] = "exponential" if model["data"]["format"] == "panel" else "cox"
    if layout.relapses:
        model["cure"] = {"non_cure_states": layout.relapses}
        model["cure"] |= {"formula": model["formula"]} if covariates else {}
        layout.notes.append(f"The cured are taken never to enter {listing(layout.relapses)}.")
    if labels := _labels(sheet, used):
        model["labels"] = labels
    if coded := [name for name in used if name in table.missing_codes]:
        codes = "; ".join(f"{listing(table.missing_codes[name])} in {name!r}" for name in coded)
        layout.notes.append(f"Read as missing: {codes}.")
    return Proposal(model, layout.notes)


def _best_layout(table: DraftTable, limits: Limits) -> Layout | None:
    """The first layout that loads. If none does, the first, so that `check` can say why."""
    first: Layout | None = None
    refusal = ""
    for layout in layouts(table):
        if not layout.model["transitions"]:
            continue
        _add_shared_keys(layout.rows or table, layout)
        outcome = _load(table, layout.model, limits)
        if isinstance(outcome, Cohort):
            if first:
                layout.outcomes |= first.outcomes | set(_columns(first.model))
                states = listing(first.model["states"][1:])
                layout.notes.append(f"A first draft, with {states}, was refused. {refusal}")
            _keep_dropping_if_needed(layout, outcome.report.subjects.missing_outcomes)
            return layout
        if first is None:
            first, refusal = layout, outcome[0].message
    if first:
        _keep_dropping_if_needed(first, 0)
        first.notes.append(f"The data do not fit this draft yet. {refusal}")
    return first


def _add_shared_keys(table: DraftTable, layout: Layout) -> None:
    data = layout.model["data"]
    has_one_row_each = data["format"] == "competing" or (
        data["format"] == "wide" and not any("where" in own for own in data["events"].values())
    )
    if table.id and has_one_row_each and (table.has_repeated_ids or table.id.missing):
        layout.notes.append(
            f"{table.id.name!r} has repeated or missing values, so each row counts as a subject. "
            "If rows are related, the standard errors will be too small."
        )
    elif table.id:
        data["id"] = table.id.name
    if "origin" in data:
        _add_date_keys(table, layout)
    data |= {"missing_outcomes": "drop", **_given_settings(table)}
    _declare_missing(table, data, _columns(layout.model))


def _add_date_keys(table: DraftTable, layout: Layout) -> None:
    data = layout.model["data"]
    dated = [data["origin"], *_columns(layout.model, _TIME_KEYS)]
    dates = table.dates(dated)
    layout.notes.append(f"Time 0 is the date in {data['origin']!r}.")
    if any(dayless.any() for dayless in dates.dayless):
        data["partial_dates"] = "mid_month"
        layout.notes.append("A date without a day is read as the 15th of its month.")
    if not any(ambiguous.any() for ambiguous in dates.ambiguous):
        return

    def is_possible(order: DateOrder) -> bool:
        days = np.array(table.dates(dated, order).days)
        return bool(
            np.isnan(days).sum() <= np.isnan(dates.days).sum() and not (days < days[0]).any()
        )

    if len(possible := list(filter(is_possible, ORDERS))) == 1:
        data["date_order"] = possible[0]
        layout.notes.append(f"Dates are read as {possible[0]}: other orders give negative times.")


def _keep_dropping_if_needed(layout: Layout, dropped: int) -> None:
    if dropped:
        subjects = counted(dropped, "subject")
        layout.notes.append(f"An unknown status or time leaves out {subjects}.")
    else:
        del layout.model["data"]["missing_outcomes"]


def _add_unit(table: DraftTable, layout: Layout) -> None:
    data, times = layout.model["data"], _columns(layout.model, _TIME_KEYS)
    texts = [*times, *(table.sheet.column_labels.get(name, "") for name in times)]
    if unit_column := table.find("avalu|time units?") or table.find("param"):
        texts += [level.value for level in unit_column.levels]
    named = set(filter(None, map(names.unit, texts)))
    values = np.concatenate([table.times(name) for name in times])
    values = values[np.isfinite(values)]
    # Whole numbers beyond 1,500 would be more than a lifetime in months.
    looks_like_days = values.max(initial=0) > 1500 and (values == np.rint(values)).mean() > 0.9
    if "origin" in data:
        data["unit"] = "days"
    elif len(named) == 1:
        data["unit"] = named.pop()
        layout.notes.append(f"Times are in {data['unit']}, going by the names of the columns.")
    elif looks_like_days and not any("hour" in text.casefold() for text in texts):
        data["unit"] = "days"
        layout.notes.append("Times are in days, going by their size.")
    else:
        layout.notes.append("The unit of time is not clear. Set `data.unit`, to label the output.")


def _add_covariates(table: DraftTable, layout: Layout, limits: Limits) -> list[str]:
    model = layout.model
    times, statuses = _columns(model, _TIME_KEYS), _columns(model, _STATUS_KEYS)
    origin = model["data"].get("origin")
    chosen, reasons = choose_covariates(table, times, statuses, layout.outcomes, origin)
    for name in _columns(model):
        reasons.pop(name, None)
    chosen = [name for name in chosen if name not in _columns(model)]
    while True:
        _set_formula(table, model, chosen)
        outcome = _load(table, model, limits) if chosen else []
        if isinstance(outcome, Cohort) or not (blamed := _blamed(outcome, chosen)):
            break
        chosen = [name for name in chosen if name not in blamed]
        reasons |= dict.fromkeys(blamed, "its effect could not be estimated beside the others")
    if isinstance(outcome, Cohort) and (lost := outcome.report.subjects.missing_covariates):
        layout.notes.append(f"Missing covariates leave out {counted(lost, 'subject')}.")
    by_reason = defaultdict(list)
    for name, reason in reasons.items():
        by_reason[reason].append(name)
    layout.notes += [
        f"Not in the formula, because {reason}: {listing(own, 30)}."
        for reason, own in by_reason.items()
    ]
    return chosen


def _set_formula(table: DraftTable, model: Draft, covariates: list[str]) -> None:
    data = model["data"]
    factors = {name: table.cells(name) for name in covariates if is_category(table, name)}
    data["levels"] = {name: level_order(cells) for name, cells in factors.items()}
    model["formula"] = " + ".join(map(quoted, covariates))
    _declare_missing(table, data, [*_columns(model), *covariates])
    labels = {name: (table.columns[name].label or "").strip()[:200] for name in covariates}
    model["labels"] = {name: label for name, label in labels.items() if label not in ("", name)}
    for document, key in ((data, "levels"), (model, "formula"), (model, "labels")):
        if not document[key]:
            del document[key]


def _blamed(problems: Iterable[Problem], covariates: list[str]) -> set[str]:
    """The covariates that the problems are about. A collinear one is named only by its term."""
    return {
        name
        for problem in problems
        for name in covariates
        if problem.column == name
        or problem.message.startswith((f"The term {name!r}", f"The term '{name}["))
    }


def _declare_missing(table: DraftTable, data: Draft, used: list[str]) -> None:
    if not table.settings.missing_values:
        data.pop("missing_values", None)
        if codes := {name: list(own) for name, own in table.missing_codes.items() if name in used}:
            data["missing_values"] = codes


def _labels(sheet: Sheet, used: Iterable[str]) -> dict[str, str]:
    """The file's labels for its columns. Those of the columns in use come first."""
    labels = {
        name: " ".join("".join(filter(str.isprintable, label)).split())[:200].strip()
        for name in [*used, *sheet.names]
        if (label := sheet.column_labels.get(name))
    }
    return dict([(name, own) for name, own in labels.items() if own and own != name][:MAX_LABELS])


def _columns(model: Draft, keys: tuple[str, ...] | None = None) -> list[str]:
    """The columns that a model's `data` section names under `keys`; by default, under any key."""
    parts = [model["data"], *model["data"].get("events", {}).values()]
    wanted = keys or (*_TIME_KEYS, *_STATUS_KEYS, "from", "id", "origin")
    found = [part[key] for part in parts for key in wanted if key in part]
    markers = [] if keys else [name for part in parts for name in part.get("where", ())]
    return list(dict.fromkeys(found + markers))


def _given_settings(table: DraftTable) -> Draft:
    return table.settings.model_dump(mode="json", exclude_defaults=True)


def _load(table: DraftTable, model: Draft, limits: Limits) -> Cohort | list[Problem]:
    try:
        return load_cohort(table.whole, ModelSpec.parse(model), limits=limits)
    except InputError as error:
        return list(error.problems)
