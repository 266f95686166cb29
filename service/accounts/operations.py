from sqlalchemy import select

from service.accounts import tokens
from service.accounts.schemas import (
    AddedUser,
    IssuedToken,
    NewToken,
    NewUser,
    Revocation,
    TokenOut,
    UserOut,
)
from service.accounts.tables import Token, User
from service.caller import Caller, Work
from service.errors import Conflict, Hidden, NotFound
from service.paging import Page, Paging
from service.studies.access import require_admin

SESSION_DAYS = 0.5


def get_me(caller: Caller) -> UserOut:
    """Show the user whose token this is."""
    with caller.reading() as work:
        return UserOut.model_validate(find_user(work, caller.name))


def list_users(caller: Caller, query: Paging) -> Page[UserOut]:
    """List users (administrators)."""
    with caller.reading() as work:
        require_admin(caller)
        order = (User.created_at, User.name)
        return Page[UserOut].of(work.session, select(User), order, query, UserOut.model_validate)


def add_user(caller: Caller, body: NewUser) -> AddedUser:
    """Add a user, with a first token (administrators)."""
    with caller.writing() as work:
        require_admin(caller)
        if work.session.get(User, body.name):
            raise Conflict(
                f"There is already a user {body.name!r}. "
                "To give them a new token, run `curelib user token NAME`."
            )
        user = User(name=body.name, admin=body.admin)
        work.session.add(user)
        work.session.flush()
        work.record("user.added", None, user.name, admin=user.admin)
        token = tokens.issue(work, user.name, NewToken(name="first"))
        return AddedUser(**dict(UserOut.model_validate(user)), token=token.token)


def disable_user(caller: Caller, user: str) -> UserOut:
    """Disable a user, whose tokens stop working at once (administrators)."""
    return _set_disabled(caller, user, True)


def enable_user(caller: Caller, user: str) -> UserOut:
    """Enable a disabled user (administrators)."""
    return _set_disabled(caller, user, False)


def issue_user_token(caller: Caller, user: str, body: NewToken) -> IssuedToken:
    """Issue a token for any user (administrators)."""
    with caller.writing() as work:
        require_admin(caller)
        return tokens.issue(work, find_user(work, user).name, body)


def list_user_tokens(caller: Caller, user: str, query: Paging) -> Page[TokenOut]:
    """List any user's tokens (administrators)."""
    with caller.reading() as work:
        require_admin(caller)
        return _tokens(work, find_user(work, user).name, query)


def issue_token(caller: Caller, body: NewToken) -> IssuedToken:
    """Issue yourself a token."""
    with caller.writing() as work:
        return tokens.issue(work, caller.name, body)


def open_session(caller: Caller) -> IssuedToken:
    """Issue a browser a short-lived token, which cannot outlive the one that the caller used."""
    with caller.writing() as work:
        parent = tokens.callers_token(work)
        if parent is None or parent.is_session:
            raise Conflict("This token cannot open a session. Sign in with one issued to you.")
        days = min(SESSION_DAYS, caller.service.settings.max_token_days)
        request = NewToken(name="browser session", expires_in_days=days, can_issue=False)
        return tokens.issue(work, caller.name, request, is_session=True)


def list_tokens(caller: Caller, query: Paging) -> Page[TokenOut]:
    """List your tokens."""
    with caller.reading() as work:
        return _tokens(work, caller.name, query)


def revoke_token(caller: Caller, token_id: str, query: Revocation) -> TokenOut:
    """Revoke a token of yours (anyone's, for an administrator).

    The tokens that descend from it end too, except in a rotation. A token that revokes itself ends
    only its browser sessions. One that revokes the token that issued it stays valid.
    """
    with caller.writing() as work:
        token = work.session.get(Token, token_id)
        if token is None:
            raise NotFound("token")
        if token.user != caller.name and not caller.admin:
            raise Hidden("token", None)
        tokens.revoke(work, token, query.descendants)
        return TokenOut.model_validate(token)


def find_user(work: Work, name: str) -> User:
    user = work.session.get(User, name)
    if user is None:
        raise NotFound("user", "Give the name under which an administrator added them.")
    return user


def _set_disabled(caller: Caller, name: str, disabled: bool) -> UserOut:
    with caller.writing() as work:
        require_admin(caller)
        user = find_user(work, name)
        if disabled and user.name == caller.name:
            raise Conflict("You cannot disable yourself. Ask another administrator.")
        if user.disabled != disabled:
            user.disabled = disabled
            work.record("user.disabled" if disabled else "user.enabled", None, user.name)
        return UserOut.model_validate(user)


def _tokens(work: Work, user: str, paging: Paging) -> Page[TokenOut]:
    owned, order = select(Token).filter_by(user=user), (Token.created_at, Token.id)
    return Page[TokenOut].of(work.session, owned, order, paging, TokenOut.model_validate)
