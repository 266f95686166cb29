"""Form fields, and reading what was sent. The operations' own schemas do the validating."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Any, get_args
from urllib.parse import quote

from flask import g, request
from flask.typing import ResponseReturnValue

from curelib.base.errors import InputError
from service.audit.chain import fingerprint
from service.errors import Conflict, Erased, NotFound, OutOfMemory, OutOfTime, TooLarge, TooMany
from service.jobs.schemas import Submission
from service.paging import Paging
from service.web.problems import explain

View = Callable[..., ResponseReturnValue]
PAGE_SIZE = 25
_CORRECTABLE = (InputError, Conflict, Erased, NotFound, OutOfMemory, OutOfTime, TooLarge, TooMany)


@dataclass(frozen=True)
class Field:
    """A labelled control: a menu if it has `choices` (value to words), else an <input>."""

    name: str
    label: str
    hint: str = ""
    value: object = ""  # shown until the user has sent their own
    placeholder: object = ""
    type: str = "text"
    choices: Mapping[str, str] | None = None
    required: bool = False
    read: Callable[[str], Any] | None = None  # from the text sent to a document's value

    def sent(self) -> Any:
        """The value that the user sent, or None if the field was left empty."""
        text = request.form.get(self.name, "")
        read = self.read or (number if self.type == "number" else str)
        return read(text) if text else None


def token(*parts: object) -> str:
    """Text that a browser sends back unchanged, which it would not do with a line end."""
    return ".".join(quote(str(part), safe="").replace(".", "%2E") for part in parts)


def values_of(fields: Iterable[Field]) -> dict[str, Any]:
    """Empty fields are left out, so that the document's defaults apply."""
    return {field.name: value for field in fields if (value := field.sent()) is not None}


def choices_of(literal: Any) -> dict[str, str]:
    return {value: value for value in get_args(literal)}


def number(text: str) -> float | str:
    """Text that is not a number is returned unchanged, so the schema can name the field."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def numbers(text: str) -> list[float | str] | None:
    return [number(word) for word in re.findall(r"[^\s,;]+", text)] or None


def submission() -> Submission:
    """The form holds a nonce, so sending it twice queues one job; changing it makes another."""
    sent = [request.path, request.form.to_dict(flat=False)]
    return Submission(idempotency_key=fingerprint(sent))


def paging(limit: int = PAGE_SIZE, newest_first: bool = True) -> Paging:
    offset = min(max(request.args.get("offset", 0, type=int), 0), 2**31)
    return Paging(limit=limit, offset=offset, newest_first=newest_first)


def on_error(form_page: View) -> Callable[[View], View]:
    """After an error that the user can mend, show the form again with all that they typed."""

    def decorate(action: View) -> View:
        @wraps(action)
        def attempt(**path: str) -> ResponseReturnValue:
            try:
                return action(**path)
            except _CORRECTABLE as error:
                g.problem = explain(error)
                return form_page(**path)

        return attempt

    return decorate
