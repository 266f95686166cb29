from functools import partial

from sqlalchemy import select

from service.accounts.operations import find_user
from service.caller import Caller, Work
from service.errors import Conflict, NotFound
from service.paging import Page, Paging
from service.studies.access import open_study, role_in
from service.studies.schemas import DisclosureRule, MemberOut, NewRole, NewStudy, StudyOut
from service.studies.tables import Membership, Role, StudyRecord


def create_study(caller: Caller, body: NewStudy) -> StudyOut:
    """Create a study, with you as its owner."""
    with caller.writing() as work:
        study = StudyRecord(**dict(body), created_by=caller.name)
        work.session.add(study)
        work.session.flush()
        work.session.add(Membership(study_id=study.id, user=caller.name, role="owner"))
        work.session.flush()
        work.record("study.created", study.id, study.id, **dict(body))
        return _describe(work, study)


def list_studies(caller: Caller, query: Paging) -> Page[StudyOut]:
    """List the studies of which you are a member."""
    with caller.reading() as work:
        mine = select(StudyRecord).join(Membership).where(Membership.user == caller.name)
        order = (StudyRecord.created_at, StudyRecord.id)
        return Page[StudyOut].of(work.session, mine, order, query, partial(_describe, work))


def get_study(caller: Caller, study_id: str) -> StudyOut:
    """Show a study."""
    with caller.reading() as work:
        return _describe(work, open_study(work, study_id, "viewer"))


def archive_study(caller: Caller, study_id: str) -> StudyOut:
    """Archive a study (owners).

    Everything in it can still be read, and nothing can be added. Studies are never deleted.
    """
    return _set_archived(caller, study_id, True)


def unarchive_study(caller: Caller, study_id: str) -> StudyOut:
    """Unarchive a study (owners)."""
    return _set_archived(caller, study_id, False)


def set_disclosure_rule(caller: Caller, study_id: str, body: DisclosureRule) -> StudyOut:
    """Set the smallest level or group that a result may show to viewers (owners).

    It applies to the results that are made from now on.
    """
    with caller.writing() as work:
        study = open_study(work, study_id, "owner")
        if study.minimum_group_size != body.minimum_group_size:
            study.minimum_group_size = body.minimum_group_size
            work.record("study.minimum_set", study.id, study.id, **dict(body))
        return _describe(work, study)


def list_members(caller: Caller, study_id: str, query: Paging) -> Page[MemberOut]:
    """List a study's members, by name."""
    with caller.reading() as work:
        open_study(work, study_id, "viewer")
        members, order = select(Membership).filter_by(study_id=study_id), (Membership.user,)
        return Page[MemberOut].of(work.session, members, order, query, MemberOut.model_validate)


def set_member(caller: Caller, study_id: str, user: str, body: NewRole) -> MemberOut:
    """Give a user a role in a study (owners and administrators)."""
    with caller.writing() as work:
        member = _member_to_change(work, study_id, user, body.role)
        previous = member.role if member else None
        if previous != body.role:
            work.session.merge(Membership(study_id=study_id, user=user, role=body.role))
            work.record("member.set", study_id, user, role=body.role, previous_role=previous)
        return MemberOut(user=user, role=body.role)


def remove_member(caller: Caller, study_id: str, user: str) -> None:
    """Remove a user from a study (owners and administrators)."""
    with caller.writing() as work:
        member = _member_to_change(work, study_id, user, None)
        if member is None:
            raise NotFound("member", "That user is not in the study.")
        work.session.delete(member)
        work.record("member.removed", study_id, user, previous_role=member.role)


def _member_to_change(work: Work, study_id: str, user: str, role: Role | None) -> Membership | None:
    # An administrator can set any study's members, or a study whose owner has left would be lost.
    # To read anything in it they must join it, which its audit trail shows.
    if not work.caller.admin or work.session.get(StudyRecord, study_id) is None:
        open_study(work, study_id, "owner")
    find_user(work, user)
    owners = select(Membership.user).filter_by(study_id=study_id, role="owner")
    if role != "owner" and list(work.session.scalars(owners)) == [user]:
        raise Conflict("A study needs an owner. Make someone else an owner first.")
    return work.session.get(Membership, (study_id, user))


def _set_archived(caller: Caller, study_id: str, archived: bool) -> StudyOut:
    with caller.writing() as work:
        study = open_study(work, study_id, "owner")
        if study.archived != archived:
            study.archived = archived
            work.record("study.archived" if archived else "study.unarchived", study.id, study.id)
        return _describe(work, study)


def _describe(work: Work, study: StudyRecord) -> StudyOut:
    return StudyOut.model_validate(study).model_copy(update={"role": role_in(work, study.id)})
