"""Files and results, stored by their hash in the database, so that workers share no disk."""

import hashlib
import io
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import IO

from sqlalchemy import LargeBinary, cast, delete, func, insert, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from service.db.base import Base, Sha256

PART_BYTES = 4 * 2**20  # both databases cap one value at about a gigabyte


class DamagedBlob(RuntimeError):
    """Stored bytes no longer have their hash: the database was altered or is corrupt."""


class BlobPart(Base):
    __tablename__ = "blob_parts"

    sha256: Mapped[Sha256] = mapped_column(primary_key=True)
    number: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes] = mapped_column(LargeBinary)


def split(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    while part := file.read(PART_BYTES):
        yield part


def put_part(session: Session, sha256: str, number: int, part: bytes) -> None:
    """Store one part, unless it is there. Call it in a write transaction."""
    stored = select(BlobPart.number).filter_by(sha256=sha256, number=number)
    if session.scalar(stored) is None:
        session.execute(insert(BlobPart).values(sha256=sha256, number=number, content=part))


def put(session: Session, content: bytes) -> str:
    """Store the content, and return its hash."""
    sha256 = hashlib.sha256(content).hexdigest()
    for number, part in enumerate(split(io.BytesIO(content))):
        put_part(session, sha256, number, part)
    return sha256


def get(session: Session, sha256: str) -> bytes:
    return b"".join(stream(session, sha256))


def stream(session: Session, sha256: str) -> Iterator[bytes]:
    """The parts in order. After the last, raises `DamagedBlob` if they do not have the hash."""
    digest = hashlib.sha256()
    for part in _parts(session, sha256):
        digest.update(part)
        yield part
    if digest.hexdigest() != sha256:
        raise DamagedBlob(sha256)


def part_count(session: Session, sha256: str) -> int:
    return session.execute(select(func.count()).where(BlobPart.sha256 == sha256)).scalar_one()


def remove(session: Session, sha256: str) -> None:
    """Delete the bytes. A trigger refuses, unless they belong only to erased datasets."""
    session.execute(delete(BlobPart).filter_by(sha256=sha256))


def is_intact(session: Session, sha256: str) -> bool:
    """Whether the stored bytes still have their hash, reading one part at a time."""
    try:
        deque(stream(session, sha256), maxlen=0)
    except DamagedBlob:
        return False
    return True


def _parts(session: Session, sha256: str) -> Iterator[bytes]:
    # The cast is for SQLite, where an edit by hand can leave text in a binary column.
    content = select(cast(BlobPart.content, LargeBinary)).where(BlobPart.sha256 == sha256)
    for number in count():
        part = session.scalar(content.where(BlobPart.number == number)) or b""
        yield part
        if len(part) < PART_BYTES:
            return
