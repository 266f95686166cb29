"""An answer that is a file."""

from dataclasses import dataclass

MEDIA_TYPES = {
    "json": "application/json",
    "html": "text/html",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "svg": "image/svg+xml",
    "png": "image/png",
    "zip": "application/zip",
    "bytes": "application/octet-stream",
}


@dataclass(frozen=True)
class Download:
    content: bytes
    format: str  # a key of MEDIA_TYPES
    file_name: str | None = None  # None shows it in the browser; a name saves it
