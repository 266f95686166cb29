"""Appending to the chain. Each entry's hash covers its content and the hash before it."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import insert, select
from sqlalchemy.orm import Session

from service.audit.tables import AuditEntry
from service.db.base import Sealed, now

GENESIS = "0" * 64
HASHED = (
    "sequence",
    "at",
    "actor",
    "action",
    "study_id",
    "object_id",
    "details",
    "seal",
    "request_id",
    "previous_hash",
)


class Credentials(NamedTuple):
    """How a caller reached the service. Commands and the service itself have none."""

    token_id: str | None = None
    token_issued_by: str | None = None  # only if someone other than its user issued the token
    address: str | None = None


_LAST = select(AuditEntry.sequence, AuditEntry.hash).order_by(AuditEntry.sequence.desc()).limit(1)


class Event(NamedTuple):
    """What an entry says. Details are ids, names and hashes: never patients' values."""

    actor: str
    credentials: Credentials
    request_id: str | None
    action: str
    study_id: str | None
    object_id: str | None
    details: Mapping[str, Any]
    seal: str | None = None


def canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True, separators=(",", ":"), default=_as_text)


def _as_text(value: object) -> str:
    return value.isoformat(timespec="microseconds") if isinstance(value, datetime) else str(value)


def fingerprint(value: Any) -> str:
    return hashlib.sha256(canonical(value).encode()).hexdigest()


def entry_hash(entry: Mapping[Any, Any]) -> str:
    """Hash an entry. Null credentials are left out, so entries of schema 0001 keep their hashes."""
    credentials = [column for column in Credentials._fields if entry[column] is not None]
    return fingerprint({column: entry[column] for column in (*HASHED, *credentials)})


def seal(row: Sealed) -> str:
    columns = ("id", "created_at", "created_by", "study_id", *row.sealed_columns())
    return fingerprint({column: getattr(row, column) for column in columns})


def head(session: Session) -> tuple[int, str]:
    """The number and hash of the last entry."""
    last = session.connection().execute(_LAST).first()
    return (last.sequence, last.hash) if last else (0, GENESIS)


def append(session: Session, events: Iterable[Event]) -> None:
    """Add entries. The session must be a write transaction, so that the chain cannot fork."""
    last, previous_hash = head(session)
    entries = []
    for sequence, event in enumerate(events, start=last + 1):
        entry = {
            **event._asdict(),
            **event.credentials._asdict(),
            "sequence": sequence,
            "at": _as_text(now()),
            "details": canonical(event.details),
            "previous_hash": previous_hash,
        }
        del entry["credentials"]
        entry["hash"] = previous_hash = entry_hash(entry)
        entries.append(entry)
    session.connection().execute(insert(AuditEntry), entries)
