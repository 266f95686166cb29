import json

from sqlalchemy import select

from service.audit import chain, verification
from service.audit.schemas import EntryOut, Head, HeadOut, KnownHead, Verification
from service.audit.tables import AuditEntry
from service.caller import Caller
from service.paging import Page, Paging
from service.studies.access import open_study, require_admin
from service.studies.tables import Membership

_ORDER = (AuditEntry.sequence,)


def list_study_entries(caller: Caller, study_id: str, query: Paging) -> Page[EntryOut]:
    """List the audit entries of a study."""
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        entries = select(AuditEntry).filter_by(study_id=study_id)
        return Page[EntryOut].of(work.session, entries, _ORDER, query, _describe)


def list_entries(caller: Caller, query: Paging) -> Page[EntryOut]:
    """List all audit entries (administrators)."""
    with caller.reading() as work:
        require_admin(caller)
        return Page[EntryOut].of(work.session, select(AuditEntry), _ORDER, query, _describe)


def get_head(caller: Caller) -> HeadOut:
    """Export the head of the chain.

    Keep it outside the database, and give it to a later verification: then a cut tail shows too.
    """
    with caller.reading() as work:
        sequence, digest = chain.head(work.session)
    return HeadOut(head=f"{sequence}:{digest}")


def verify(caller: Caller, query: KnownHead) -> Verification:
    """Verify the audit trail.

    Checks the whole chain, and the stored objects of your studies (all, for an administrator).
    """
    known = Head.parse(query.head) if query.head else None
    with caller.service.database.snapshot() as session:
        mine = select(Membership.study_id).filter_by(user=caller.name)
        studies = None if caller.admin else set(session.scalars(mine))
        return verification.verify(session, known, studies)


def _describe(entry: AuditEntry) -> EntryOut:
    try:
        details = dict(json.loads(entry.details))
    except (ValueError, TypeError):  # an altered entry is still shown, as it now stands
        details = {"unreadable": str(entry.details)}
    columns = {column: getattr(entry, column) for column in EntryOut.model_fields}
    return EntryOut.model_validate({**columns, "details": details})
