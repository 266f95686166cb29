"""Tables with a row for each subject and endpoint, such as CDISC's ADTTE, made wide."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from curelib.base.arrays import Bools, Ints
from curelib.base.listing import counted, listing
from curelib.data.cells import Cells
from curelib.data.coded import decode
from curelib.data.fields import Fields
from curelib.data.sampling import read_sampling
from curelib.data.sheet import Sheet
from curelib.data.subjects import several_rows_each
from curelib.spec.codes import spell
from curelib.spec.data import DataSpec
from curelib.spec.reading import Code, ReadSettings


def one_row_per_subject(sheet: Sheet, spec: DataSpec) -> tuple[Sheet, DataSpec]:
    """Apply each event's `where`, and return a wide table with the settings that read it.

    An event's time and status become columns named as in "AVAL (PARAMCD = OS)". The other columns
    come from the subject's row for the first event that has one; see `with_baseline`.
    """
    events = dict(spec.events or {})
    if not any(event.where for event in events.values()):
        return sheet, spec
    fields = Fields(sheet, spec)
    subjects = several_rows_each(fields)
    rows: dict[str, Ints] = {}
    for state, event in events.items():
        for name in filter(None, [event.time, event.status]):
            fields.column(f"data.events.{state}", name)
        chosen = np.flatnonzero(_matching(fields, f"data.events.{state}.where", event.where or {}))
        rows[state] = np.full(len(subjects), -1)
        rows[state][subjects.of_row[chosen[::-1]]] = chosen[::-1]
        fields.reject(
            chosen[rows[state][subjects.of_row[chosen]] != chosen],
            None,
            f"the subject has another row for {state}. Remove one, or add a column to `where`.",
        )
    read_sampling(fields, subjects, may_be_blank=True)  # later, rows cannot be seen to disagree
    fields.stop_if_problems()
    table = np.array(list(rows.values()))
    first = table[(table >= 0).argmax(axis=0), np.arange(len(subjects))]
    wide = with_baseline(sheet, spec, first[first >= 0], subjects.of_row)
    copies: dict[str, str] = {}  # new column -> the column that it was taken from
    for state, event in events.items():
        condition = ", ".join(f"{key} = {spell(code)}" for key, code in (event.where or {}).items())
        own, renamed = rows[state][first >= 0], {}
        for key in ("time", "status"):
            if name := getattr(event, key):
                column = fields.column(key, name)
                renamed[key] = copy = f"{column.name} ({condition})"
                wide.frame[copy] = column.series.iloc[own].reset_index(drop=True).where(own >= 0)
                copies[copy] = column.name
        events[state] = event.model_copy(update={**renamed, "where": None})
    note = f"{len(np.unique(table[table >= 0])):,} of {fields.size:,} rows match a `where`."
    if unmatched := int((first < 0).sum()):
        note += f" That leaves out {counted(unmatched, 'subject')} with no such row."
    return _with_metadata(wide, spec.model_copy(update={"events": events}), copies, note)


def with_baseline(sheet: Sheet, settings: ReadSettings, rows: Ints, subject: Ints) -> Sheet:
    """The given rows, with each empty cell filled from the subject's first row in the file.

    A longitudinal export, such as REDCap's, gives baseline values in the first row only.
    """
    _, first_rows, number = np.unique(subject, return_index=True, return_inverse=True)
    baseline, chosen = first_rows[number[rows]], sheet.of_rows(rows)
    for position in range(len(sheet.names)) if (baseline != rows).any() else ():
        if not (is_filled := Cells.of(chosen, position, settings).present).all():
            column = sheet.frame.iloc[np.where(is_filled, rows, baseline), position]
            chosen.frame.isetitem(position, column.array)
    return chosen


def _matching(fields: Fields, key: str, where: Mapping[str, Code]) -> Bools:
    matches = np.ones(fields.size, dtype=bool)
    for name, code in where.items():
        column = fields.column(key, name)
        matches &= decode(column, [(code, 1)]) == 1
        if column.present.any() and not matches.any():
            known = listing(column.labels[1])
            fields.refuse(key, f"no row matches. The column {name!r} holds {known}.", name)
            break
    return matches


def _with_metadata(
    sheet: Sheet, spec: DataSpec, copies: dict[str, str], note: str
) -> tuple[Sheet, DataSpec]:
    """Give each new column the value labels and missing codes of the one it was taken from."""
    labels = {copy: sheet.value_labels.get(name, {}) for copy, name in copies.items()}
    if isinstance(missing := spec.missing_values, dict):
        inherited = {
            copy: codes
            for copy, name in copies.items()
            for key, codes in missing.items()
            if sheet.positions(key) == sheet.positions(name)
        }
        spec = spec.model_copy(update={"missing_values": missing | inherited})
    reading = sheet.reading.model_copy(update={"notes": [*sheet.reading.notes, note]})
    return replace(sheet, value_labels=sheet.value_labels | labels, reading=reading), spec
