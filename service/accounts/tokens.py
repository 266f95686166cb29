"""Issuing tokens, and deciding which ones end when a token is revoked."""

import secrets
from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import select

from curelib.base.errors import field_error
from service.accounts.authentication import token_hash
from service.accounts.schemas import IssuedToken, NewToken, TokenOut
from service.accounts.tables import Token
from service.caller import Work
from service.db.base import now
from service.errors import Conflict, Forbidden


def callers_token(work: Work) -> Token | None:
    """The token that the caller used, or None for a command, which needs no token."""
    token_id = work.caller.credentials.token_id
    return work.session.get_one(Token, token_id) if token_id else None


def issue(work: Work, user: str, request: NewToken, *, is_session: bool = False) -> IssuedToken:
    """Issue `user` a token that descends from the caller's."""
    parent, caller = callers_token(work), work.caller
    if parent and parent.revoked_at:  # it was revoked after this request was admitted
        raise Conflict("The token that you used has just been revoked.")
    if parent and not parent.can_issue and not is_session:
        raise Forbidden(
            "This token cannot issue others. Use one that can, or ask an administrator."
        )
    secret = f"curelib_{secrets.token_urlsafe(32)}"
    token = Token(
        user=user,
        name=request.name,
        sha256=token_hash(secret),
        expires_at=now() + _lifetime(request, caller.service.settings.max_token_days),
        parent_id=parent.id if parent else None,
        # The issuer is inherited, or they could hide by issuing a second token from the first.
        issued_by=caller.name if caller.name != user else caller.credentials.token_issued_by,
        can_issue=request.can_issue,
        is_session=is_session,
    )
    if parent and is_session:
        token.expires_at = min(token.expires_at, parent.expires_at)
    work.session.add(token)
    work.session.flush()
    terms = {"name": token.name, "expires_at": token.expires_at, "can_issue": token.can_issue}
    work.record("token.issued", None, token.id, user=user, **terms)
    return IssuedToken(**dict(TokenOut.model_validate(token)), token=secret)


def _lifetime(request: NewToken, longest_days: float) -> timedelta:
    if request.expires_in_days > longest_days and "expires_in_days" in request.model_fields_set:
        raise field_error(
            "expires_in_days",
            f"ask for at most {longest_days:g}, the limit (CURELIB_MAX_TOKEN_DAYS).",
        )
    return timedelta(days=min(request.expires_in_days, longest_days))


def revoke(work: Work, token: Token, all_descendants: bool) -> None:
    """Revoke a token and its descendants, except for those that a rotation keeps."""
    used = callers_token(work)
    callers_line = {each.id for each in _ancestry(work, used)}
    is_rotation = token.id in callers_line and work.caller.name == token.user

    def survives(child: Token) -> bool:
        if all_descendants or child.is_session:
            return False
        if child.id in callers_line:
            return True
        # A token that revokes itself does not say which of its children replaces it. Tokens that
        # an administrator issued to other users must outlive the administrator's rotation.
        return is_rotation and (used is token or child.user != token.user)

    _end(work, token)
    pending = [child for child in _children(work, token) if not survives(child)]
    while pending:
        descendant = pending.pop()
        pending += _children(work, descendant)
        if descendant is not used and descendant.expires_at > now():
            _end(work, descendant)


def _ancestry(work: Work, token: Token | None) -> Iterator[Token]:
    while token:
        yield token
        token = work.session.get(Token, token.parent_id) if token.parent_id else None


def _children(work: Work, token: Token) -> list[Token]:
    return list(work.session.scalars(select(Token).filter_by(parent_id=token.id)))


def _end(work: Work, token: Token) -> None:
    if token.revoked_at is None:
        token.revoked_at = now()
        work.record("token.revoked", None, token.id, user=token.user, name=token.name)
