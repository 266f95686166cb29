"""The permission checks. Every operation reaches a study's contents through these."""

from functools import cache
from typing import Any, TypeVar, get_args

from sqlalchemy import Select, bindparam, select

from service.caller import Caller, Work
from service.db.base import InStudy
from service.errors import Conflict, Forbidden, Hidden, NotFound
from service.studies.tables import Membership, Role, StudyRecord

Row = TypeVar("Row", bound=InStudy)
_RANK = get_args(Role)
_ROLE = select(Membership.role).filter_by(study_id=bindparam("study"), user=bindparam("user"))


def require_admin(caller: Caller) -> None:
    if not caller.admin:
        raise Forbidden("Only an administrator may do this.")


def role_in(work: Work, study_id: str) -> Role | None:
    return work.session.connection().scalar(_ROLE, {"study": study_id, "user": work.caller.name})


def may_see_patients(work: Work, study_id: str) -> bool:
    return role_in(work, study_id) in ("analyst", "owner")


def open_study(work: Work, study_id: str, needs: Role) -> StudyRecord:
    study = work.session.get(StudyRecord, study_id)
    if study is None:
        raise NotFound("study")
    _require(role_in(work, study_id), needs, study_id, "study")
    return study


def open_row(
    work: Work, table: type[Row], row_id: str, needs: Role, *, within: str | None = None
) -> Row:
    """A dataset, model, fit or job. For an id in a body, `within` is the study it must be in."""
    found = work.session.execute(
        _with_role(table), {"id": row_id, "user": work.caller.name}
    ).first()
    if found is None:
        raise NotFound(table.KIND)
    row: Row = found[0]
    if within not in (None, row.study_id):
        raise Hidden(table.KIND, row.study_id)
    _require(found.role, needs, row.study_id, table.KIND)
    return row


def open_study_to_add(work: Work, study_id: str) -> StudyRecord:
    """A study in which the caller may add data, models and jobs."""
    study = open_study(work, study_id, "analyst")
    if study.archived:
        raise Conflict("The study is archived, so nothing can be added. An owner can unarchive it.")
    return study


@cache
def _with_role(table: type[InStudy]) -> Select[Any, Any]:
    is_callers = (Membership.study_id == table.study_id) & (Membership.user == bindparam("user"))
    rows = select(table, Membership.role).outerjoin(Membership, is_callers)
    return rows.where(table.id == bindparam("id"))


def _require(role: Role | None, needs: Role, study_id: str, kind: str) -> None:
    if role is None:
        raise Hidden(kind, study_id)
    if _RANK.index(role) < _RANK.index(needs):
        raise Forbidden(
            f"This needs the role {needs}, and yours is {role}. Ask an owner of the study.",
            study_id,
        )
