from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field, StrictBool

from curelib.spec.base import Document
from service.schemas import Answer, Name, RequestParameters

TOKEN_DAYS = 365


def _fits_in_a_url(name: str) -> str:
    if not name[0].isalnum() or "/" in name:
        raise ValueError("a user's name starts with a letter or digit, and has no '/'.")
    return name


UserName = Annotated[Name, AfterValidator(_fits_in_a_url)]


class NewUser(Document):
    name: UserName
    admin: StrictBool = False


class NewToken(Document):
    name: Name = Field(description="What it is for, such as laptop.")
    expires_in_days: float = Field(TOKEN_DAYS, gt=0, le=3650, strict=True)
    can_issue: StrictBool = Field(True, description="False makes one that cannot issue others.")


class Revocation(RequestParameters):
    descendants: bool = Field(
        False, description="End all that descend from it, even in a rotation. Use it after a leak."
    )


class UserOut(Answer):
    name: str
    admin: bool
    disabled: bool
    created_at: datetime


class TokenOut(Answer):
    id: str
    user: str
    name: str
    created_at: datetime
    expires_at: datetime
    revoked_at: datetime | None
    parent_id: str | None = Field(description="The token that issued it.")
    issued_by: str | None = Field(description="Who issued it or an ancestor, if not its user.")
    can_issue: bool


class IssuedToken(TokenOut):
    token: str = Field(description="The secret. It is shown only this once.", repr=False)


class AddedUser(UserOut):
    token: str = Field(description="Their first token. It is shown only this once.", repr=False)
