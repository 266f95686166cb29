"""The base of every document that users write: strict keys, and errors that name the field."""

import difflib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from curelib.base.errors import InputError, Problem

DocumentSource = Mapping[str, Any] | str | os.PathLike[str]


class Document(BaseModel):
    """An immutable JSON document in which an unknown key is an error."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, serialize_by_alias=True
    )

    @classmethod
    def parse(cls, source: "Self | DocumentSource") -> Self:
        """Validate a mapping or the JSON file at a path; raise `InputError` with every problem."""
        if isinstance(source, cls):
            return source
        content = read_json(source) if isinstance(source, str | os.PathLike) else source
        try:
            return cls.model_validate(content)
        except ValidationError as error:
            raise InputError(problems_of(error, cls)) from None

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")


def read_json(path: str | os.PathLike[str]) -> Any:
    """The content of a JSON file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        return json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path} is not valid JSON: {error.msg} at line {error.lineno}, column {error.colno}."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} is not a JSON document. Save it as JSON in UTF-8.") from None


def content_of(source: DocumentSource) -> dict[str, Any]:
    """A file's JSON object, or a mapping in which arrays and NumPy numbers are made JSON values."""
    content = read_json(source) if isinstance(source, str | os.PathLike) else _plain(source)
    if not isinstance(content, dict):
        raise InputError("A model, options or a query must be a JSON object, in braces.")
    return content


def _plain(value: Any) -> Any:
    if isinstance(value, pd.Series):  # an integer index marks a column, and any other a row
        value = value.to_numpy() if value.index.dtype.kind == "i" else value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(each) for each in value]
    return value.to_dict() if isinstance(value, Document) else value


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence offering the known name nearest to a wrong one, or nothing."""
    nearest = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def problems_of(error: ValidationError, document: type[BaseModel]) -> list[Problem]:
    """Pydantic's findings as problems, including those that a validator raised as `InputError`."""
    return [problem for details in error.errors() for problem in _problems(details, document)]


def _problems(details: ErrorDetails, document: type[BaseModel]) -> tuple[Problem, ...]:
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, InputError) and all(problem.field for problem in cause.problems):
        return cause.problems
    field = ".".join(str(step) for step in details["loc"])
    if details["type"] == "extra_forbidden":
        hint = suggestion(str(details["loc"][-1]), _keys(document))
        message = f"unknown key; remove it or correct its spelling.{hint}"
    elif details["type"] == "missing":
        message = "this key is required; add it."
    else:
        message = str(cause or details["msg"])
    return (Problem(f"{field}: {message}" if field else message, field=field or None),)


def _keys(document: type[BaseModel]) -> set[str]:
    schema = document.model_json_schema()
    parts = [schema, *schema.get("$defs", {}).values()]
    return {key for part in parts for key in part.get("properties", {})}
