"""Looks inside a workbook before calamine does: its size, its date system and its error cells."""

import io
import re
import zipfile
from collections.abc import Iterator

import numpy as np

from curelib.base.errors import InputError
from curelib.base.limits import Limits
from curelib.base.listing import counted
from curelib.data.files import layout
from curelib.data.files.unpack import ZIP, check_unpacked, read_member
from curelib.data.files.unsupported import not_read
from curelib.spec.reading import DateEpoch

Parts = dict[str, bytes]  # the files in a workbook's zip archive, by name

_BYTES_A_CELL = 32  # in calamine's memory, even for an empty one
_OTHER_ARCHIVES = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "an Apple Numbers or Pages document",
}
# Record types of the binary .xlsb format.
_ROW, _CELLS, _SHARED_CELL, _SHARED_TEXT, _WORKBOOK_PROPERTIES = 0, range(2, 12), 7, 19, 153


def inspect_workbook(content: bytes, limits: Limits) -> tuple[bytes, DateEpoch | None, list[str]]:
    """Enforce the limits. Returns the bytes for calamine, the date system, and notes for users."""
    if not content.startswith(ZIP):
        return content, _inspect_xls(content), []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_unpacked(sum(member.file_size for member in archive.infolist()), limits)
        names = archive.namelist()
        parts = {name.replace("\\", "/"): read_member(archive, name, limits) for name in names}
    if book := _part(parts, "workbook.xml"):
        _check_xlsx(parts, limits)
        is_1904 = bool(re.search(rb"""date1904\s*=\s*["'](1|true)""", book))
    elif book := _part(parts, "workbook.bin"):
        _check_xlsb(parts, limits)
        is_1904 = any(own[0] & 1 for kind, own in _records(book) if kind == _WORKBOOK_PROPERTIES)
    elif b"spreadsheet" in parts.get("mimetype", b""):
        _check_ods(book := parts["content.xml"], limits)
        is_1904 = bool(re.search(rb"""null-date[^>]*date-value=["']1904""", book))
    else:
        known = (kind for name, kind in _OTHER_ARCHIVES.items() if name in parts)
        raise not_read(next(known, "a document without a spreadsheet"))
    errors = sum(part.count(b' t="e"') for part in parts.values() if b"sheetData" in part)
    note = f"Errors such as #VALUE! in {counted(errors, 'cell')} are read as missing."
    return _repacked(parts), "excel_1904" if is_1904 else "excel", [note] if errors else []


def _inspect_xls(content: bytes) -> DateEpoch | None:
    if "EncryptedPackage".encode("utf-16-le") in content:
        raise InputError("The workbook is locked with a password. Save a copy without one.")
    if "WordDocument".encode("utf-16-le") in content:
        raise not_read("a Word document")
    # The record Date1904 has type 0x22 and length 2. The record CalcPrecision, 0x0E, follows it.
    if found := re.search(rb"\x22\x00\x02\x00([\x00\x01])\x00\x0e\x00\x02\x00", content):
        return "excel_1904" if found[1] == b"\x01" else "excel"
    return None


def _part(parts: Parts, ending: str) -> bytes:
    return b"".join(part for name, part in parts.items() if name.lower().endswith(ending))


def _repacked(parts: Parts) -> bytes:
    """A plain archive of the checked parts. calamine refuses harmless quirks in the original."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def _check_extent(height: int, width: int, limits: Limits) -> None:
    """One cell in the far corner would make calamine allocate the whole rectangle."""
    layout.check_size(height - layout.HEAD_ROWS, width, limits)
    check_unpacked(width * height * _BYTES_A_CELL, limits)


def _check_shared_text(lengths: list[int], uses: list[bytes] | list[int], limits: Limits) -> None:
    """A workbook stores a repeated text once, and calamine copies it for each use."""
    sizes = np.array(lengths or [0])
    check_unpacked(int(sizes[np.array(uses, dtype=np.intp).clip(max=len(sizes) - 1)].sum()), limits)


def _check_xlsx(parts: Parts, limits: Limits) -> None:
    shared = b"".join(part for name, part in parts.items() if "sharedstrings" in name.lower())
    lengths = [len(item) for item in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]
    start, has_content = rb"""\sr\s*=\s*["']""", rb"""["'](?![^>]{0,100}/>)"""
    for sheet in (part for part in parts.values() if b"sheetData" in part):
        letters = set(re.findall(start + rb"([A-Za-z]{1,9})\d+" + has_content, sheet))
        rows = set(re.findall(start + rb"[A-Za-z]*0*(\d{1,18})" + has_content, sheet))
        width = max(map(_column_number, letters), default=0)
        _check_extent(max(map(int, rows), default=0), width, limits)
        uses = re.findall(rb"""t=["']s["'][^<]*<(?:\w+:)?v>(\d{1,9})""", sheet)
        _check_shared_text(lengths, uses, limits)


def _column_number(letters: bytes) -> int:
    return sum((byte - 64) * 26**place for place, byte in enumerate(reversed(letters.upper())))


def _check_xlsb(parts: Parts, limits: Limits) -> None:
    shared = _records(_part(parts, "sharedstrings.bin"))
    lengths = [len(record) for kind, record in shared if kind == _SHARED_TEXT]
    for name, sheet in parts.items():
        if re.search(r"(?i)sheets/(?!binaryindex)[^/]*\.bin$", name):
            row, height, width, uses = 0, 0, 0, []
            for kind, record in _records(sheet):
                position = int.from_bytes(record[:4], "little") + 1
                if kind == _ROW:
                    row = position
                elif kind in _CELLS:
                    height, width = max(height, row), max(width, position)
                if kind == _SHARED_CELL:
                    uses.append(int.from_bytes(record[8:12], "little"))
            _check_extent(height, width, limits)
            _check_shared_text(lengths, uses, limits)


def _records(part: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and content of each record. Type and length are written in 7 bits to the byte."""
    at = 0
    while at < len(part):
        header = [0, 0]
        for field in range(2):
            for shift in range(0, 28, 7):
                header[field] |= (part[at] & 0x7F) << shift
                at += 1
                if part[at - 1] < 0x80:
                    break
        yield header[0], part[at : at + header[1]]
        at += header[1]


def _check_ods(content: bytes, limits: Limits) -> None:
    """A row or cell may say that it is repeated, any number of times."""
    row = rows = column = height = width = size = 0
    tags = list(re.finditer(rb"<table:(?:covered-)?table(-row|-cell|)(\s[^>]*)?/?>", content))
    for tag, end in zip(tags, [*(own.start() for own in tags[1:]), len(content)], strict=False):
        attributes = tag[2] or b""
        repeated = re.search(rb"""-repeated\s*=\s*["'](\d{1,18})""", attributes)
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"-row":
            row, rows, column = row + count, count, 0
        elif tag[1] == b"-cell":
            column += count
            if b"value" in attributes:
                height, width = max(height, row), max(width, column)
                size += rows * count * (end - tag.start())
        else:
            row = 0
    _check_extent(height, width, limits)
    check_unpacked(size, limits)
