"""Drafts for exports that give a subject several rows, of which one holds the whole outcome."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from curelib.base.arrays import Bools
from curelib.data.draft.table import Draft, DraftTable, Layout, as_code
from curelib.data.draft.wide import wide_layouts
from curelib.data.endpoints import with_baseline

_MOST_EVENTS = 20


def repeated_rows(table: DraftTable) -> Iterator[Layout]:
    """Layouts that read one row of each subject, which a `where` picks."""
    if not (table.id and table.has_repeated_ids):
        return
    subject, varying = table.cells(table.id.name).labels[0], varying_within_subjects(table)
    for where, chosen in _redcap_rows(table) or _marked_rows(table, varying):
        rows = np.flatnonzero(chosen)
        if not len(rows) or len(np.unique(subject[rows])) < len(rows):
            continue
        sheet = with_baseline(table.sheet, table.settings, rows, subject)
        own = DraftTable(sheet, table.settings, whole=table.sheet)
        for layout in wide_layouts(own):
            # Otherwise the other rows hold other outcomes, as a patient's two eyes do.
            if table.find("redcap .*") or varying.isdisjoint(layout.outcomes):
                for keys in layout.model["data"]["events"].values():
                    keys["where"] = where
                marks = " and ".join(f"{name!r} is {code!r}" for name, code in where.items())
                layout.notes.append(f"Subjects have several rows. The one where {marks} is used.")
                layout.outcomes |= varying
                layout.rows = own
                yield layout


def varying_within_subjects(table: DraftTable) -> set[str]:
    """The columns in which some subject has two different values."""
    assert table.id
    ids = table.cells(table.id.name).labels[0]
    codes = pd.DataFrame({name: table.cells(name).labels[0] for name in table.columns})
    varies = (codes.where(codes >= 0).groupby(ids).nunique() > 1).any()
    return set(map(str, varies.index[varies]))


def _redcap_rows(table: DraftTable) -> list[tuple[Draft, Bools]]:
    """The rows of each REDCap event outside repeating instruments, with the last event first."""
    where: Draft = {}
    chosen = np.ones(table.rows, dtype=bool)
    if instrument := table.find("redcap repeat instrument"):
        where, chosen = {instrument.name: ""}, ~table.cells(instrument.name).present
    if not (event := table.find("redcap event name|event name")):
        return [(where, chosen)] if where else []
    events = np.array(table.values(event.name), dtype=object)
    return [
        (where | {event.name: name}, chosen & (events == name))
        for name in list(dict.fromkeys(events))[::-1][:_MOST_EVENTS]
    ]


def _marked_rows(table: DraftTable, varying: set[str]) -> list[tuple[Draft, Bools]]:
    """Rows that one value marks once for each subject, as a type of treatment does in TCGA."""
    assert table.id
    for column in (own for own in table.columns.values() if own.name in varying):
        for level in (own for own in column.levels if own.count == table.id.distinct):
            chosen = np.array(table.values(column.name), dtype=object) == level.value
            if len(np.unique(table.cells(table.id.name).labels[0][chosen])) == level.count:
                return [({column.name: as_code(level.value)}, chosen)]
    return []
