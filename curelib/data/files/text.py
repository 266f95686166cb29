"""Delimited text in any usual encoding, with any usual delimiter and line end."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from curelib.base.arrays import Ints
from curelib.base.errors import InputError, Problem, field_error
from curelib.base.limits import Limits
from curelib.data.cells import trimmed
from curelib.data.files import layout
from curelib.data.numbers import holds, shown_mark
from curelib.data.report import Reading
from curelib.data.sheet import Sheet
from curelib.spec.reading import ReadSettings

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Windows itself reads the five bytes that cp1252 leaves out as the same code points.
_WINDOWS = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_DELIMITERS = ",;\t|"
_HEAD_BYTES = 2**20
_MOST_UNEVEN_ROWS = 200_000  # each is handled in Python
_LISTED_ROWS = 25
NOT_A_TABLE = (
    "The file is not a table in a known format. Save it as CSV, Excel, Stata, SPSS, SAS, Parquet "
    "or an R data frame."
)


def read(content: bytes, settings: ReadSettings, limits: Limits) -> Sheet:
    content, encoding, assumed = _as_utf8(content, settings.encoding)
    if re.match(rb"\s*([\[{]\s*[\"{\[]|<[!?a-zA-Z][^>,;]*>|%PDF|\{\\rtf)", content):
        raise InputError(NOT_A_TABLE)
    if comments := re.match(rb"(#[^\r\n]*[\r\n]+)+", content[:_HEAD_BYTES]):
        # A quote left open in a comment would take in the table.
        lines = comments[0].splitlines(keepends=True)
        closed = (line.replace(b'"', b"") if line.count(b'"') % 2 else line for line in lines)
        content = b"".join(closed) + content[comments.end() :]
    delimiter = settings.delimiter or _delimiter(content)
    if delimiter == " " and _is_aligned(content):
        content = re.sub(rb" +(?![^\r\n])|(?<![^\r\n ]) +", b"", content)
    separator = re.escape(delimiter.encode())
    if re.search(separator + rb' +"[^\r\n' + separator + b"]", content[:_HEAD_BYTES]):
        content = re.sub(b"(" + separator + rb') +"', rb'\1"', content)
    head = _head(content, delimiter, layout.HEAD_ROWS)
    header = layout.find_header(head, settings)
    names = _names(head, header, content)
    _check_size(content, len(names), limits)
    columns, row_numbers = _body(content, delimiter, len(names), header + 1)
    frame = pd.DataFrame({n: pd.array(column, dtype="str") for n, column in enumerate(columns)})
    frame.columns = pd.Index(names)
    reading = Reading(
        format="text",
        encoding=encoding,
        encoding_assumed=assumed,
        delimiter=delimiter,
        decimal=settings.decimal or shown_mark(column[:5000] for column in columns),
        header_row=header + 1,
    )
    return layout.tidy(frame, row_numbers, reading)


def _as_utf8(content: bytes, declared: str | None) -> tuple[bytes, str, bool]:
    """The text, the encoding that it had, and whether that is only assumed."""
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding = marked or declared or _unmarked_utf16(content[:4096])
    assumed = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding and (declared or encoding != "utf-8"):
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise field_error(
                "data.encoding",
                f"line {line} of the file is not valid {encoding}. Name the right encoding, or "
                "save the file again as UTF-8.",
            ) from None
        text, encoding, assumed = _as_windows(content), "cp1252", True
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:4096])) > len(text[:4096]) / 50:
        raise InputError(NOT_A_TABLE)
    text = text.lstrip("\ufeff").rstrip("\x1a\0\r\n") + "\n"
    return text.encode(errors="replace"), encoding or "utf-8", assumed


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and delimiters have a zero byte in UTF-16, always on the same side."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows(content: bytes) -> str:
    """Decode as cp1252. If most of the text is UTF-8, only the other bytes are decoded so."""
    mixed = content.decode("utf-8", "surrogateescape")
    strays = len(mixed) - len(content.decode("utf-8", "ignore"))
    if len(content) - len(mixed) < strays:
        return codecs.charmap_decode(content, "strict", _WINDOWS)[0]
    return re.sub("[\udc80-\udcff]", lambda stray: _WINDOWS[ord(stray[0]) - 0xDC00], mixed)


def _head(content: bytes, delimiter: str, count: int) -> list[list[str]]:
    text = io.StringIO(content[:_HEAD_BYTES].decode("utf-8", "ignore"), newline="")
    rows = []
    try:
        for row in islice(csv.reader(text, delimiter=delimiter), count):
            rows.append([cell.strip(" \t\r\n\0\u00a0\ufeff") for cell in row])
    except csv.Error:  # an endless cell: reported, with its row, when the body is read
        if not rows:
            raise InputError(NOT_A_TABLE) from None
    return rows


def _delimiter(content: bytes) -> str:
    """The delimiter that cuts the most rows into the same number of cells."""
    if declared := re.match(rb'"?sep=([,;\t|])', content):
        return declared[1].decode()

    def merit(delimiter: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _head(content, delimiter, 200) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best = max(_DELIMITERS, key=merit)
    return " " if merit(best)[0] * 2 < merit(" ")[0] else best


def _is_aligned(content: bytes) -> bool:
    """Whether runs of spaces line up the columns. Otherwise two spaces enclose an empty cell."""
    lines = content[:_HEAD_BYTES].splitlines()[:200]
    widths = {len(line.split()) for line in lines} - {0}
    return len(widths) == 1 and any(b"  " in line for line in lines) and b'"' not in content


def _names(head: list[list[str]], header: int, content: bytes) -> list[str]:
    """The header, as wide as the rows below it."""
    names, body = head[header], [row for row in head[header + 1 :] if any(row)]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else len(names)
    has_r_row_names = re.match(rb'"[^\r\n]*[\r\n]+"', content) and any(row[-1] for row in body)
    if width == len(names) + 1 and has_r_row_names:
        return ["", *names]
    if width > len(names) and not any(any(row[len(names) :]) for row in body):
        return names + [""] * (width - len(names))
    return names[:width] if not any(names[width:]) else names


def _check_size(content: bytes, width: int, limits: Limits) -> None:
    """Check the limits before parsing, since even an empty line becomes a row of cells."""
    layout.check_size(_line_ends(content) - layout.HEAD_ROWS, width, limits)


def _line_ends(content: bytes) -> int:
    ends = content.count(b"\n")
    return ends + content.count(b"\r") - content.count(b"\r\n") if b"\r" in content else ends


def _body(
    content: bytes, delimiter: str, width: int, header_row: int
) -> tuple[list[pa.Array], Ints]:
    """The columns below the header, and the number of each row."""
    table, uneven = _parse(content, delimiter, width)
    row_count = len(table) + len(uneven)
    numbers = np.delete(np.arange(row_count + 1), [0, *uneven])
    if uneven := {number: text for number, text in uneven.items() if number > header_row}:
        rows = _evened(uneven, delimiter, width, last_even=_last_filled(table, numbers))
        evened = pa.table(list(zip(*rows, strict=True)), schema=table.schema)
        numbers = np.concatenate([numbers, list(uneven)])
        table, numbers = pa.concat_tables([table, evened]).take(numbers.argsort()), np.sort(numbers)
    first = np.searchsorted(numbers, header_row, side="right")
    columns = [trimmed(column.combine_chunks()) for column in table.slice(first).columns]
    # With a row for every line, no cell holds a line break.
    if b'"' in content and row_count < _line_ends(content) + (content[-1] not in b"\r\n"):
        _check_quotes(columns, numbers[first:], delimiter)
    return columns, numbers[first:]


def _parse(content: bytes, delimiter: str, width: int) -> tuple[pa.Table, dict[int, str]]:
    """The rows that have `width` cells, and by number the text of those that have not."""
    uneven: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        uneven[row.number] = row.text
        return "skip" if len(uneven) <= _MOST_UNEVEN_ROWS else "error"

    schema = pa.schema([(str(position), pa.large_string()) for position in range(width)])
    batches, count = [], 0
    try:
        for batch in pyarrow.csv.open_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=schema),
        ):
            batches.append(batch)
            count += batch.num_rows
    except pa.ArrowInvalid:
        if len(uneven) > _MOST_UNEVEN_ROWS:
            raise InputError(
                f"Over {_MOST_UNEVEN_ROWS:,} rows, such as row {max(uneven)}, do not have the "
                f"header's {width} cells. Export the file again, or set `data.delimiter`."
            ) from None
        raise InputError(
            f"The file cannot be read past row {count + len(uneven)}: a later row opens a quote "
            'that it never closes, or is very long. Look for a stray ".'
        ) from None
    return pa.Table.from_batches(batches, schema), uneven


def _last_filled(table: pa.Table, numbers: Ints) -> int:
    filled = np.zeros(len(numbers), dtype=bool)
    for column in table.columns:
        filled |= holds(pc.not_equal(column, ""))
    return int(numbers[filled].max(initial=0))


def _evened(uneven: dict[int, str], delimiter: str, width: int, last_even: int) -> list[list[str]]:
    """Pad or trim rows to the header's width. Refuse any in which a value may have moved."""
    rows, problems = [], []
    for number, text in uneven.items():
        cells = (_head(text.encode(), delimiter, 1) or [[]])[0]
        is_note = number > last_even and not any(cells[1:]) and layout.is_note("".join(cells))
        if (len(cells) >= width and not any(cells[width:])) or not any(cells) or is_note:
            rows.append((cells + [""] * width)[:width])
            continue
        problems.append(
            Problem(
                f"Row {number} has {len(cells)} cells, but the header has {width}, so its values "
                f"may be in the wrong columns. Look for a missing or extra {delimiter!r} or a "
                "stray quote; or set `data.delimiter` or `data.header_row`.",
                row=number,
            )
        )
        if len(problems) == _LISTED_ROWS:
            break
    if problems:
        raise InputError(problems)
    return rows


def _check_quotes(columns: list[pa.Array], numbers: Ints, delimiter: str) -> None:
    """Refuse a quote left open, which would turn the following rows into one cell."""
    mark = re.escape(delimiter)
    whole_row = rf"[\r\n]([^\r\n{mark}]*{mark}){{{min(max(len(columns) - 1, 1), 50)}}}"
    for column in columns:
        swallowed = holds(pc.match_substring_regex(column, whole_row))
        if swallowed.any():
            number = int(numbers[swallowed][0])
            message = (
                f"Row {number} opens a quote that takes in the rows after it. Close or remove it."
            )
            raise InputError(Problem(message, row=number))
