"""From a token to a caller."""

import hashlib
from dataclasses import replace

from sqlalchemy import bindparam, select

from service.accounts.tables import Token, User
from service.caller import Caller
from service.db.base import now
from service.errors import Unauthenticated

_HOLDER = (
    select(Token.id, Token.expires_at, Token.revoked_at, User.name, User.admin, User.disabled)
    .join(User)
    .where(Token.sha256 == bindparam("sha256"))
)


class BadToken(Unauthenticated):
    """`user` and `token_id` are known if the token was once good."""

    def __init__(self, reason: str, user: str | None = None, token_id: str | None = None) -> None:
        super().__init__(f"{reason} An administrator can issue a token: `curelib user token NAME`.")
        self.reason, self.user, self.token_id = reason, user, token_id


def token_hash(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def authenticate(anonymous: Caller, secret: str) -> Caller:
    """The caller who holds this token, in the same request as `anonymous`."""
    with anonymous.service.database.engine.connect() as connection:
        found = connection.execute(_HOLDER, {"sha256": token_hash(secret)}).first()
    if found is None:
        raise BadToken("The token is not known.")
    if found.revoked_at:
        raise BadToken("The token was revoked.", found.name, found.id)
    if found.expires_at <= now():
        raise BadToken("The token has expired.", found.name, found.id)
    if found.disabled:
        raise BadToken("The token's user is disabled.", found.name, found.id)
    return replace(anonymous, name=found.name, admin=found.admin, token_id=found.id)
