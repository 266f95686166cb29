"""An answer that is a file."""

from collections.abc import Iterable
from dataclasses import dataclass

MEDIA_TYPES = {
    "json": "application/json",
    "html": "text/html",
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
    "pdf": "application/pdf",
    "svg": "image/svg+xml",
    "png": "image/png",
    "zip": "application/zip",
    "bytes": "application/octet-stream",
}


@dataclass(frozen=True)
class Download:
    content: bytes | Iterable[bytes]  # whole, or in chunks to be streamed
    format: str  # a key of MEDIA_TYPES
    file_name: str | None = None  # None shows it in the browser; a name saves it

    def chunks(self) -> Iterable[bytes]:
        return [self.content] if isinstance(self.content, bytes) else self.content

    def read(self) -> bytes:
        """The whole content. It can be read only once."""
        content = b"".join(self.chunks())
        if close := getattr(self.content, "close", None):
            close()
        return content
