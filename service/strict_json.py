"""Parsing JSON from outside, refusing anything that cannot be stored and written back."""

import re
from typing import Any

from pydantic_core import from_json

from curelib.base.errors import InputError

_NUL_ESCAPE = re.compile(rb"(?<!\\)(?:\\\\)*+\\u0000")
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"


def parse_object(text: bytes) -> dict[str, Any]:
    """Refuses NaN, lone surrogates, NUL characters, deep nesting and all but an object."""
    try:
        content = from_json(text.removeprefix(_BYTE_ORDER_MARK), allow_inf_nan=False)
    except ValueError as error:
        raise InputError(f"This is not valid JSON in UTF-8: {error}.") from None
    if not isinstance(content, dict):
        raise InputError("The JSON must be an object: {...}.")
    if b"\\u0000" in text and _NUL_ESCAPE.search(text):
        raise InputError("The JSON holds a NUL character (\\u0000); remove it.")
    return content
