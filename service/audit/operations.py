import json

from sqlalchemy import select

from service.audit import chain, verification
from service.audit.access import access_faults
from service.audit.schemas import EntryOut, Fault, Head, HeadOut, KnownHead, Verification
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

    Checks the whole chain, the users and tokens, and the members and stored objects of your studies
    (of all, for an administrator). Requests that wait at the same time share one check, which is
    always a full one and begins after they were made.
    """
    outcome = caller.run_heavy(_verify_chain, share_key="verify chain")
    with caller.reading() as work:
        mine = select(Membership.study_id).filter_by(user=caller.name)
        studies = None if caller.admin else sorted(work.session.scalars(mine))
        fault = outcome.fault
        if not fault and query.head:
            fault = verification.head_fault(work.session, Head.parse(query.head))
    key = f"verify studies {chain.fingerprint(studies)}"
    fault = fault or caller.run_heavy(_verify_stored, studies, share_key=key)
    return outcome.model_copy(update={"valid": fault is None, "fault": fault})


def _verify_chain(caller: Caller) -> Verification:
    with caller.service.database.snapshot() as session:
        return verification.verify_chain(session)


def _verify_stored(caller: Caller, studies: list[str] | None) -> Fault | None:
    with caller.service.database.snapshot() as session:
        faults = verification.object_faults(session, studies)
        return next(faults, None) or next(access_faults(session, studies), None)


def _describe(entry: AuditEntry) -> EntryOut:
    try:
        details = dict(json.loads(entry.details))
    except (ValueError, TypeError):  # an altered entry is still shown, as it now stands
        details = {"unreadable": str(entry.details)}
    columns = {column: getattr(entry, column) for column in EntryOut.model_fields}
    return EntryOut.model_validate({**columns, "details": details})
