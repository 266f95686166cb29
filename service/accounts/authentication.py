"""Finding the caller who holds a token."""

import hashlib
from dataclasses import replace
from datetime import timedelta

from sqlalchemy import bindparam, select

from service.accounts.tables import Token, User
from service.caller import Caller
from service.db.base import now
from service.errors import Unauthenticated

_HOLDER = (
    select(Token.id, Token.created_at, Token.expires_at, Token.revoked_at, Token.issued_by)
    .add_columns(Token.is_session, User.name, User.admin, User.disabled)
    .join(User)
    .where(Token.sha256 == bindparam("sha256"))
)


class BadToken(Unauthenticated):
    """`caller` is whoever the token was issued to, or is anonymous if the token is unknown."""

    def __init__(self, reason: str, caller: Caller) -> None:
        super().__init__(f"{reason} An administrator can issue a token: `curelib user token NAME`.")
        self.reason, self.caller = reason, caller


def token_hash(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def authenticate(anonymous: Caller, secret: str, *, allow_session: bool) -> Caller:
    """The caller who holds this token, in the same request as `anonymous`."""
    service = anonymous.service
    with service.database.engine.connect() as connection:
        found = connection.execute(_HOLDER, {"sha256": token_hash(secret)}).first()
    if found is None:
        raise BadToken("The token is not known.", anonymous)
    credentials = anonymous.credentials._replace(token_id=found.id, token_issued_by=found.issued_by)
    caller = replace(anonymous, name=found.name, credentials=credentials)
    longest_life = timedelta(days=service.settings.max_token_days)
    if found.revoked_at:
        raise BadToken("The token was revoked.", caller)
    if min(found.expires_at, found.created_at + longest_life) <= now():
        raise BadToken("The token has expired.", caller)
    if found.disabled:
        raise BadToken("The token's user is disabled.", caller)
    if found.is_session and not allow_session:
        raise BadToken("The API does not accept the token of a browser session.", caller)
    return replace(caller, admin=found.admin)
