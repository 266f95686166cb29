"""Checking who may see what against the chain.

Users, tokens, studies, members and withheld results change over time, so they have no seals. The
chain records every change, however, so replaying it gives the state that the tables must be in.
"""

import json
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from service.accounts.tables import Token, User
from service.audit.chain import canonical
from service.audit.schemas import Fault
from service.audit.tables import AuditEntry
from service.results.tables import Withholding
from service.studies.tables import DEFAULT_MINIMUM_GROUP_SIZE, Membership, StudyRecord


class Key(NamedTuple):
    kind: str
    study_id: str | None
    object_id: str | None


State = dict[Key, dict[str, Any]]

# These set fixed values on the object that they name.
_SWITCHES = {
    "user.disabled": {"disabled": True},
    "user.enabled": {"disabled": False},
    "token.revoked": {"revoked": True},
    "study.archived": {"archived": True},
    "study.unarchived": {"archived": False},
}
# These set values from their details. A default serves for details that an entry lacks.
_SETTERS: dict[str, dict[str, Any]] = {
    "user.added": {"admin": False, "disabled": False},
    "token.issued": {"user": None, "expires_at": None, "revoked": False, "can_issue": None},
    "study.created": {"archived": False, "minimum_group_size": DEFAULT_MINIMUM_GROUP_SIZE},
    "study.minimum_set": {"minimum_group_size": None},
    "member.set": {"role": None},
}
_OTHERS = ("member.removed", "result.created", "result.released")
_WORDING = {
    "unrecorded": "has no audit entry: it was put in from outside, or the end of the trail was "
    "cut off",
    "removed": "is in the audit trail, but was removed from outside",
    "altered": "is not as the audit trail left it",
}


def access_faults(session: Session, studies: Collection[str] | None) -> Iterator[Fault]:
    """Differences between the chain and the tables, for all users and `studies` (None for all)."""
    expected = _replay(session, studies)
    try:
        stored = dict(_stored(session, studies))
    except (ValueError, TypeError):  # SQLite lets a column hold what its type cannot read
        yield Fault(problem="altered", message="A user, token or study cannot be read.")
        return
    for key in expected | stored:
        if key not in expected:
            problem = "unrecorded"
        elif key not in stored:
            problem = "removed"
        elif any(value not in (None, stored[key][name]) for name, value in expected[key].items()):
            problem = "altered"
        else:
            continue
        yield _fault(problem, key, is_admin=studies is None)


def _fault(problem: str, key: Key, is_admin: bool) -> Fault:
    # Only administrators may list users and tokens, so others are not told which one it is.
    object_id = key.object_id if is_admin or key.study_id else None
    subject = f"The {key.kind} {object_id}" if object_id else f"A {key.kind}"
    if key.study_id not in (None, key.object_id):
        subject += f" in the study {key.study_id}"
    message = f"{subject} {_WORDING[problem]}."
    return Fault(problem=problem, object_kind=key.kind, object_id=object_id, message=message)


def _replay(session: Session, studies: Collection[str] | None) -> State:
    entries = select(AuditEntry).where(AuditEntry.action.in_([*_SWITCHES, *_SETTERS, *_OTHERS]))
    if studies is not None:
        study_id = AuditEntry.study_id
        entries = entries.where(or_(study_id.is_(None), study_id.in_(studies)))
    state: State = {}
    for entry in session.scalars(entries.order_by(AuditEntry.sequence)):
        action, details = entry.action, json.loads(entry.details)
        key = Key(action.partition(".")[0], entry.study_id, entry.object_id)
        if key.kind == "result":
            key = key._replace(kind="withholding")
        if action in ("member.removed", "result.released"):
            state.pop(key, None)
        elif action != "result.created" or details.get("withheld"):
            given = {
                name: details.get(name, usual) for name, usual in _SETTERS.get(action, {}).items()
            }
            state[key] = state.get(key, {}) | given | _SWITCHES.get(action, {})
        if action == "study.created":
            state[Key("member", entry.study_id, entry.actor)] = {"role": "owner"}
    return state


def _stored(
    session: Session, studies: Collection[str] | None
) -> Iterator[tuple[Key, dict[str, Any]]]:
    def rows(table: Any, study_id: Any) -> Any:
        query = select(table)
        return session.scalars(query if studies is None else query.where(study_id.in_(studies)))

    for user in session.scalars(select(User)):
        yield Key("user", None, user.name), {"admin": user.admin, "disabled": user.disabled}
    for token in session.scalars(select(Token)):
        terms = {"user": token.user, "expires_at": token.expires_at, "can_issue": token.can_issue}
        revoked = {"revoked": token.revoked_at is not None}
        yield Key("token", None, token.id), json.loads(canonical(terms)) | revoked
    for study in rows(StudyRecord, StudyRecord.id):
        values = {"archived": study.archived, "minimum_group_size": study.minimum_group_size}
        yield Key("study", study.id, study.id), values
    for member in rows(Membership, Membership.study_id):
        yield Key("member", member.study_id, member.user), {"role": member.role}
    for withholding in rows(Withholding, Withholding.study_id):
        yield Key("withholding", withholding.study_id, withholding.result_id), {}
