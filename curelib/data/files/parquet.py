"""Parquet files, through Arrow."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from curelib.base.limits import Limits
from curelib.data.epochs import date_column
from curelib.data.files import layout
from curelib.data.files.unpack import check_unpacked
from curelib.data.report import Reading
from curelib.data.sheet import Sheet


def read(content: bytes, limits: Limits) -> Sheet:
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    header = file.metadata
    layout.check_size(header.num_rows, header.num_columns, limits)
    groups = map(header.row_group, range(header.num_row_groups))
    check_unpacked(sum(group.total_byte_size for group in groups), limits)
    # The header's sizes count a repeated value once, so the batches are measured too.
    batches, size = [], 0
    for batch in file.iter_batches(batch_size=1024, use_threads=False):
        size += batch.nbytes
        check_unpacked(size, limits)
        batches.append(batch)
    table = pa.Table.from_batches(batches, file.schema_arrow)
    columns, unreadable = [], {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if (series := _series(column)) is None:
            unreadable[name] = f"has the type {str(column.type)[:60]}, which cannot be read"
            series = pd.Series(np.full(len(table), np.nan))
        columns.append(series.rename(name))
    sheet = Sheet.of_frame(pd.concat(columns, axis="columns"), Reading(format="parquet"))
    return replace(sheet, unreadable=unreadable)


def _series(column: pa.ChunkedArray) -> pd.Series | None:
    if pa.types.is_nested(column.type):
        return None
    try:
        if pa.types.is_date32(column.type):
            return date_column(column.cast(pa.int32()).to_numpy().astype(np.float64), "r")
        series: pd.Series = column.to_pandas(date_as_object=False)
    except (pa.ArrowException, ValueError, OverflowError, KeyError):
        return None
    return series
