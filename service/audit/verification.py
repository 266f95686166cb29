"""Finding the first entry or stored object that is not as it was written."""

from collections.abc import Collection, Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from service.audit import chain
from service.audit.schemas import Fault, Head, Verification
from service.audit.tables import AuditEntry
from service.datasets.tables import Dataset
from service.db import blobs
from service.db.base import Sealed
from service.fits.tables import FitRecord
from service.life_tables.tables import LifeTableRecord
from service.models.tables import Model
from service.results.tables import ResultRecord
from service.validations.tables import ValidationRecord

SEALED_TABLES: dict[str, type[Sealed]] = {
    table.KIND: table
    for table in (Dataset, Model, LifeTableRecord, FitRecord, ResultRecord, ValidationRecord)
}
_BATCH = 5000


def verify_chain(session: Session) -> Verification:
    """Rehash every entry. The session must be a snapshot."""
    sequence, last_hash = chain.head(session)
    fault = next(_chain_faults(session), None)
    return Verification(
        valid=fault is None, entries=sequence, head=f"{sequence}:{last_hash}", fault=fault
    )


def _chain_faults(session: Session) -> Iterator[Fault]:
    expected, previous = 1, chain.GENESIS
    ordered = select(AuditEntry.__table__).order_by(AuditEntry.sequence).limit(_BATCH)
    batch = session.execute(ordered).mappings().all()
    while batch:
        for entry in batch:
            number, follows = entry["sequence"], entry["previous_hash"] == previous
            intact = chain.entry_hash(entry) == entry["hash"]
            if number > expected:
                yield _entry_fault("removed", expected, "was removed")
            elif (
                not intact and not follows and _follows_some_entry(session, entry["previous_hash"])
            ):
                yield _entry_fault("reordered", number, "is out of order")
            elif not intact or number < expected:
                yield _entry_fault("altered", number, "was altered")
            elif not follows:
                # This entry is sound, so the one before was rewritten along with its own hash.
                yield _entry_fault("altered", max(number - 1, 1), "was replaced")
            expected, previous = number + 1, entry["hash"]
        batch = session.execute(ordered.where(AuditEntry.sequence >= expected)).mappings().all()


def _follows_some_entry(session: Session, previous_hash: str) -> bool:
    return session.scalar(select(AuditEntry.sequence).filter_by(hash=previous_hash)) is not None


def head_fault(session: Session, known: Head) -> Fault | None:
    """What is wrong, if the chain no longer holds a head that was exported earlier."""
    if known.sequence == 0:
        return None
    found = session.scalar(select(AuditEntry.hash).filter_by(sequence=known.sequence))
    if found is None:
        first_cut = chain.head(session)[0] + 1
        return _entry_fault("removed", first_cut, f"was cut off, with all up to {known.sequence}")
    if found != known.hash:
        return _entry_fault("altered", known.sequence, "or an earlier one was rewritten")
    return None


def _entry_fault(problem: str, sequence: int, what: str) -> Fault:
    return Fault(problem=problem, sequence=sequence, message=f"Audit entry {sequence} {what}.")


def object_faults(session: Session, studies: Collection[str] | None) -> Iterator[Fault]:
    """Compare the stored objects of `studies` (None for all) with their seals."""
    sealing = select(AuditEntry).where(AuditEntry.seal.is_not(None)).order_by(AuditEntry.sequence)
    if studies is not None:
        sealing = sealing.where(AuditEntry.study_id.in_(studies))
    # An erasure seals a dataset again, and the later seal replaces the earlier.
    recorded = {
        (entry.action.partition(".")[0], entry.object_id): entry
        for entry in session.scalars(sealing)
    }
    checked_blobs = set[str]()
    for (kind, _), entry in recorded.items():
        if problem := _object_problem(session, SEALED_TABLES[kind], entry, checked_blobs):
            yield Fault(
                problem=problem,
                sequence=entry.sequence,
                object_kind=kind,
                object_id=entry.object_id,
                message=f"The {kind} {entry.object_id} (entry {entry.sequence}) was {problem}.",
            )
    for kind, table in SEALED_TABLES.items():
        for object_id, study_id in session.execute(select(table.id, table.study_id)).all():
            if (kind, object_id) not in recorded and (studies is None or study_id in studies):
                yield Fault(
                    problem="unrecorded",
                    object_kind=kind,
                    object_id=object_id,
                    message=f"The {kind} {object_id} has no audit entry: it was put in from "
                    "outside, or the end of the trail was cut off.",
                )


def _object_problem(
    session: Session, table: type[Sealed], entry: AuditEntry, checked_blobs: set[str]
) -> str | None:
    try:
        row = session.get(table, entry.object_id)
        if row is None:
            return "removed"
        if chain.seal(row) != entry.seal:
            return "altered"
        if isinstance(row, LifeTableRecord) and not row.is_intact():
            return "altered"
    except (ValueError, TypeError):  # SQLite lets a column hold what its type cannot read
        return "altered"
    if isinstance(row, Dataset) and row.erased_at:
        return None
    if (
        isinstance(row, Dataset | ResultRecord | ValidationRecord)
        and row.sha256 not in checked_blobs
    ):
        checked_blobs.add(row.sha256)
        if not blobs.is_intact(session, row.sha256):
            return "altered"
    return None
