"""Parquet files, through Arrow."""

import pyarrow as pa
import pyarrow.parquet

from curelib.base.limits import Limits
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
    frame = table.to_pandas(ignore_metadata=True, date_as_object=False)
    return Sheet.of_frame(frame, Reading(format="parquet"))
