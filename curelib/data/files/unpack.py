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
_CHUNK = 2**22


def unpack(content: bytes, limits: Limits) -> tuple[bytes, Compression | None]:
    """Remove one layer of compression, if there is one. A workbook stays as it is."""
    for start, (compression, open_stream) in _STREAMS.items():
        if content.startswith(start):
            with open_stream(io.BytesIO(content)) as stream:
                return _read_within(stream, limits), compression
    if not content.startswith(ZIP):
        return content, None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "mimetype" in names:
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
        return _read_within(stream, limits)


def _read_within(stream: IO[bytes], limits: Limits) -> bytes:
    unpacked = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        check_unpacked(unpacked.tell() + len(chunk), limits)
        unpacked.write(chunk)
    return unpacked.getvalue()


def check_unpacked(size: int, limits: Limits) -> None:
    if size > limits.unpacked_bytes:
        raise InputError(
            f"The file unpacks to more than the limit of {limits.unpacked_bytes:,} bytes. "
            "Remove what the analysis does not need."
        )
