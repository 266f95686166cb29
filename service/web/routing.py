"""Turning an operation into a route.

An operation's signature is the route's contract. Its parameters named `body`, `form`, `query` and
`headers` are validated by their annotated schemas, and the others come from the path. Its return
annotation serialises the answer, and its docstring goes into the OpenAPI document.
"""

import inspect
from collections.abc import Callable, Sized
from functools import wraps
from typing import Any, get_type_hints

from apiflask import APIBlueprint, EmptySchema, HTTPError
from flask import Response, g, request
from pydantic import BaseModel, ValidationError
from werkzeug.exceptions import BadRequest

from curelib.base.errors import InputError
from curelib.spec.base import problems_of
from service.download import MEDIA_TYPES, Download
from service.studies.visibility import require_visible
from service.web.gate import API_PREFIX

Operation = Callable[..., Any]
_LOCATIONS = {"body": "json", "form": "form_and_files", "query": "query", "headers": "headers"}
_FORM_FIELDS_BYTES = 2**16  # room for what surrounds the file in an upload


class Routes:
    """The routes of one resource."""

    def __init__(self, name: str) -> None:
        self.blueprint = APIBlueprint(name, __name__, url_prefix=API_PREFIX)

    def add(
        self,
        route: str,
        operation: Operation,
        *,
        status: int = 200,
        formats: tuple[str, ...] = (),
        schema: type[BaseModel] | None = None,
    ) -> None:
        """Add a `route` such as "GET /fits/<fit_id>".

        For an operation that returns a `Download`, give its `formats`, or the `schema` of its JSON.
        """
        method, path = route.split()
        hints = get_type_hints(operation)
        view = _view(operation)
        if not formats:
            answer = schema or (EmptySchema if status == 204 else hints["return"])
            view = self.blueprint.output(answer, status_code=status)(view)
        for name in _LOCATIONS.keys() & hints.keys():
            view = self.blueprint.input(hints[name], _LOCATIONS[name], arg_name=name)(view)
            view = _explaining(view, name, hints[name])
        summary, _, description = (inspect.getdoc(operation) or "").partition("\n\n")
        view = self.blueprint.doc(
            summary=summary,
            description=description,
            operation_id=operation.__name__,
            responses=file_answer(*(MEDIA_TYPES[name] for name in formats)) if formats else None,
            security="token",
        )(view)
        self.blueprint.add_url_rule(path, operation.__name__, view, methods=[method])


def file_answer(*media_types: str) -> Any:
    """For the OpenAPI document: an answer that is not JSON."""
    return {200: {"description": "A file.", "content": {name: {} for name in media_types}}}


def file_response(download: Download) -> Response:
    response = Response(download.content, mimetype=MEDIA_TYPES[download.format])
    if isinstance(download.content, Sized):
        response.content_length = len(download.content)
    if download.file_name:
        response.headers.set("Content-Disposition", "attachment", filename=download.file_name)
    return response


def allow_upload() -> None:
    """Raise this request's size limit to that of a data file. Call it before reading the form."""
    request.max_content_length = g.caller.service.settings.max_upload_bytes + _FORM_FIELDS_BYTES


def _view(operation: Operation) -> Operation:
    def view(**arguments: Any) -> Any:
        answer = operation(g.caller, **arguments)
        if answer is None:
            return Response(status=204)
        return file_response(answer) if isinstance(answer, Download) else answer

    return view


def _explaining(view: Operation, name: str, schema: type[BaseModel]) -> Operation:
    """Word validation errors as the library and the command line do."""

    @wraps(view)
    def explained(**arguments: Any) -> Any:
        if name == "form":
            require_visible(g.caller, arguments)  # before a large file is taken in
            allow_upload()
        try:
            return view(**arguments)
        except (HTTPError, BadRequest) as error:
            require_visible(g.caller, arguments)  # a stranger gets 404, whatever was sent
            if isinstance(error.__cause__, ValidationError):
                raise InputError(problems_of(error.__cause__, schema)) from None
            raise

    return explained
