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


class EntryOut(Answer):
    sequence: int
    at: str
    actor: str
    action: str
    study_id: str | None
    object_id: str | None
    details: dict[str, Any]
    seal: str | None = Field(description="The hash of the stored object that this entry created.")
    request_id: str | None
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
