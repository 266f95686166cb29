"""Errors as application/problem+json (RFC 9457)."""

from http import HTTPStatus

from flask import Response, g
from pydantic import Field
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from curelib.base.errors import InputError, Problem
from service.db.blobs import DamagedBlob
from service.db.engine import UNAVAILABLE
from service.errors import OperationError, TooLarge, Unavailable
from service.logs import log_error
from service.schemas import Answer

MEDIA_TYPE = "application/problem+json"


class ProblemDetails(Answer):
    title: str
    status: int
    code: str = Field(description="The kind of error, for programs.")
    detail: str = Field(description="What is wrong and what to do, for people.")
    problems: list[Problem] = Field([], description="Each fault in the input, and where it is.")
    request_id: str | None = None


def explain(error: Exception) -> ProblemDetails:
    """What to tell the caller about any exception. Those that are not the caller's get logged."""
    if isinstance(error, InputError):
        return _details(422, "invalid_input", str(error), list(error.problems))
    if isinstance(error, OperationError):
        return _details(error.status, error.code, str(error))
    if isinstance(error, RequestEntityTooLarge):
        return explain(TooLarge())
    if isinstance(error, HTTPException) and error.code:
        return _details(error.code, error.name.lower().replace(" ", "_"), error.description or "")
    log_error("request failed", error)
    if isinstance(error, UNAVAILABLE):
        return explain(Unavailable())
    if isinstance(error, DamagedBlob):
        return _details(
            500, "damaged", "Stored content fails its hash. Run `curelib audit verify`."
        )
    return _details(500, "internal", "An internal error. The log has it, under this request's id.")


def problem_response(error: Exception) -> Response:
    details = explain(error)
    response = Response(details.model_dump_json(), details.status, mimetype=MEDIA_TYPE)
    if details.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    elif details.status in (429, 503):
        response.headers["Retry-After"] = "5"
    response.allow.update(getattr(error, "valid_methods", None) or ())
    return response


def _details(
    status: int, code: str, detail: str, problems: list[Problem] | None = None
) -> ProblemDetails:
    return ProblemDetails(
        title=HTTPStatus(status).phrase,
        status=status,
        code=code,
        detail=detail,
        problems=problems or [],
        request_id=g.get("request_id"),
    )
