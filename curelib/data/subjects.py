"""Which subject each row belongs to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from curelib.base.arrays import Bools, Ints
from curelib.data.cells import Cells
from curelib.data.fields import Fields
from curelib.data.numbers import matches


@dataclass(frozen=True)
class Subjects:
    ids: NDArray[np.generic]  # sorted; row numbers where the data have no id
    of_row: Ints  # a position in `ids`
    named: bool

    def __len__(self) -> int:
        return len(self.ids)

    def with_any(self, rows: Bools | Ints) -> Bools:
        """For each subject, whether one of these rows belongs to them."""
        found = np.zeros(len(self), dtype=bool)
        found[self.of_row[rows]] = True
        return found

    def rows_left_out(self, fields: Fields) -> Bools:
        """All the rows of subjects who are dropped for an unknown outcome."""
        return self.with_any(fields.left_out)[self.of_row]

    def sound_rows(self, fields: Fields) -> Ints:
        """The rows of subjects with no problem so far, whose histories can be checked."""
        return np.flatnonzero(~self.with_any(fields.flawed)[self.of_row])


def one_row_each(fields: Fields) -> Subjects:
    if fields.id is None:
        return Subjects(np.arange(1, fields.size + 1), np.arange(fields.size), named=False)
    column = fields.id
    subjects = _identify(fields, column)
    if len(subjects) < fields.size:
        first = np.unique(subjects.of_row, return_index=True)[1][subjects.of_row]
        fields.reject(
            first != np.arange(fields.size),
            column,
            lambda row: (
                f"the id {column.shown(row)} is a duplicate of row {fields.number(first[row])}. "
                f"The {fields.spec.format} format has one row for each subject: remove one, or "
                "use the `stays` format."
            ),
        )
    return subjects


def several_rows_each(fields: Fields) -> Subjects:
    if fields.id is None:
        fields.id = fields.column("data.id", "id")
    return _identify(fields, fields.id)


def _identify(fields: Fields, column: Cells) -> Subjects:
    fields.require(column, "id")
    return identify(column)


def identify(column: Cells) -> Subjects:
    """Whole numbers sort as numbers, whether a data frame or a text file holds them."""
    if (whole := _whole_numbers(column)) is not None:
        if (whole[1:] > whole[:-1]).all():
            return Subjects(whole.copy(), np.arange(len(whole)), named=True)
        return Subjects(*np.unique(whole, return_inverse=True), named=True)
    encoded = pc.fill_null(column.text, "").dictionary_encode()
    order = np.asarray(pc.sort_indices(encoded.dictionary))
    rank = np.empty(len(order), dtype=np.intp)
    rank[order] = np.arange(len(order))
    ids = np.asarray(encoded.dictionary.take(order))
    return Subjects(ids, rank[np.asarray(encoded.indices)], named=True)


def _whole_numbers(column: Cells) -> NDArray[np.int64] | None:
    if not column.present.all():
        return None
    if pd.api.types.is_signed_integer_dtype(column.series.dtype):
        return column.series.to_numpy(dtype=np.int64)
    if column.is_typed_number:
        values = column.numbers
        is_whole = (values == np.rint(values)) & (np.abs(values) < 2**53)
        return values.astype(np.int64) if is_whole.all() else None
    if not matches(column.text, r"^(0|-?[1-9]\d{0,17})(\.0)?$").all():
        return None
    return np.asarray(pc.cast(pc.replace_substring(column.text, ".0", ""), pa.int64()))
