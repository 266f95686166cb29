from typing import Any, NamedTuple, Self

from pydantic import Field

from service.schemas import Answer, RequestParameters

HEAD_PATTERN = r"^[0-9]{1,18}:[0-9a-f]{64}$"


class Head(NamedTuple):
    sequence: int
    hash: str

    @classmethod
    def parse(cls, text: str) -> Self:
        sequence, _, digest = text.partition(":")
        return cls(int(sequence), digest)


class KnownHead(RequestParameters):
    head: str | None = Field(
        None,
        pattern=HEAD_PATTERN,
        description="A head exported earlier, which must still be there.",
    )


class HeadOut(Answer):
    head: str = Field(description="The last entry's number and hash, as NUMBER:HASH.")


def _left_out_if_null(description: str) -> Any:
    return Field(None, description=description, exclude_if=lambda value: value is None)


class EntryOut(Answer):
    """An entry's `hash` covers exactly the other fields that it is listed with."""

    sequence: int
    at: str
    actor: str
    action: str
    study_id: str | None
    object_id: str | None
    details: dict[str, Any]
    seal: str | None = Field(
        description="The hash of the object that this entry created or erased."
    )
    request_id: str | None
    token_id: str | None = _left_out_if_null("The token that the actor used.")
    token_issued_by: str | None = _left_out_if_null("Who issued that token, if not the actor.")
    address: str | None = _left_out_if_null("The client's IP address.")
    previous_hash: str
    hash: str


class Fault(Answer):
    problem: str = Field(description="altered, removed, reordered or unrecorded.")
    message: str
    sequence: int | None = None
    object_kind: str | None = None
    object_id: str | None = None


class Verification(HeadOut):
    valid: bool
    entries: int
    fault: Fault | None = Field(description="The first thing found wrong.")
