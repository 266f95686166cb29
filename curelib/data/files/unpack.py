"""Compressed files, unpacked no further than the limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable
from typing import IO, Any

from curelib.base.errors import InputError
from curelib.base.limits import Limits
from curelib.data.report import Compression

ZIP = b"PK\x03\x04"

_STREAMS: dict[bytes, tuple[Compression, Callable[[io.BytesIO], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
    **{b"BZh%d1AY&SY" % level: ("bzip2", bz2.open) for level in range(1, 10)},
}
_CHUNK = 2**20
_ALWAYS_KEPT = 2**24  # bytes
_USUAL_RATIO = 20  # tables seldom compress better than this
_BEST_DEFLATE_RATIO = 1032


def unpack(content: bytes, limits: Limits) -> tuple[bytes, Compression | None]:
    """Remove one layer of compression, if there is one. A workbook stays as it is."""
    for start, (compression, open_stream) in _STREAMS.items():
        if content.startswith(start):
            if compression == "gzip":
                _check_gzip_trailer(content, limits)
            with open_stream(io.BytesIO(content)) as stream:
                return _read_within(stream, len(content), limits), compression
    if not content.startswith(ZIP):
        return content, None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if {"[Content_Types].xml", "mimetype", "xl/workbook.xml", "Index/Document.iwa"} & {*names}:
            return content, None
        files = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
        if len(files) != 1:
            raise InputError(f"The zip archive holds {len(files)} files. Send only the table.")
        return read_member(archive, files[0], limits), "zip"


def read_member(archive: zipfile.ZipFile, name: str, limits: Limits) -> bytes:
    check_unpacked(archive.getinfo(name).file_size, limits)
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        # For the other methods, zipfile cannot stop part of the way through a block.
        raise InputError("The zip archive uses an unusual compression. Use gzip or a plain zip.")
    with archive.open(name) as stream:
        return _read_within(stream, archive.getinfo(name).compress_size, limits)


def _check_gzip_trailer(content: bytes, limits: Limits) -> None:
    """A gzip file ends with its unpacked size, so most that are too large need no unpacking."""
    size = int.from_bytes(content[-4:], "little")
    if limits.unpacked_bytes < size <= _BEST_DEFLATE_RATIO * len(content):
        raise InputError(
            f"The file unpacks to more than the limit of {limits.unpacked_bytes:,} bytes, or else "
            "it was cut short. Remove what the analysis does not need."
        )


def _read_within(stream: IO[bytes], packed_size: int, limits: Limits) -> bytes:
    """Unpack a stream. One that grows unusually large is measured before more of it is kept."""
    unpacked, is_measured = io.BytesIO(), False
    while chunk := stream.read(_CHUNK):
        size = unpacked.tell() + len(chunk)
        check_unpacked(size, limits)
        unpacked.write(chunk)
        if not is_measured and size > max(_ALWAYS_KEPT, _USUAL_RATIO * packed_size):
            while chunk := stream.read(_CHUNK):
                check_unpacked(size := size + len(chunk), limits)
            stream.seek(unpacked.tell())
            is_measured = True
    return unpacked.getvalue()


def check_unpacked(size: int, limits: Limits) -> None:
    if size > limits.unpacked_bytes:
        raise InputError(
            f"The file unpacks to more than the limit of {limits.unpacked_bytes:,} bytes. "
            "Remove what the analysis does not need."
        )
