"""What the request and answer schemas of all resources share."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def _printable(name: str) -> str:
    # Split on any white space, so that a no-break space pasted from a document is no obstacle.
    if not name.strip() or not "".join(name.split()).isprintable() or name.splitlines() != [name]:
        raise ValueError("give a name on one line, without control characters.")
    return name.strip()


Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]
Id = Annotated[str, Field(max_length=36, pattern=r"^[0-9A-Za-z-]+$")]


class Answer(BaseModel):
    """What an operation returns. `model_validate` fills it from a table row."""

    model_config = ConfigDict(from_attributes=True, frozen=True, serialize_by_alias=True)


class RequestParameters(BaseModel):
    """A query string or headers. Unlike in a body, an unknown key is ignored."""

    model_config = ConfigDict(frozen=True)
