"""Why an operation was not carried out, other than bad input (`curelib.base.errors.InputError`)."""

from http import HTTPStatus


class OperationError(Exception):
    """The message is for the caller, and never holds a patient's values."""

    status: HTTPStatus
    code: str


class Unauthenticated(OperationError):
    status, code = HTTPStatus.UNAUTHORIZED, "unauthenticated"


class NotFound(OperationError):
    status, code = HTTPStatus.NOT_FOUND, "not_found"

    def __init__(self, kind: str, hint: str = "Check the id, and that it is open to you.") -> None:
        super().__init__(f"There is no such {kind}. {hint}")


class Conflict(OperationError):
    status, code = HTTPStatus.CONFLICT, "conflict"


class TooLarge(OperationError):
    status, code = HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "too_large"

    def __init__(self) -> None:
        super().__init__(
            "The request is over the limit: CURELIB_MAX_UPLOAD_BYTES for a file (try gzip), "
            "CURELIB_MAX_JSON_BYTES for anything else."
        )


class TooMany(OperationError):
    status, code = HTTPStatus.TOO_MANY_REQUESTS, "too_many"


class Refusal(OperationError):
    """The caller lacks the right. Raised inside a transaction, it is written to the audit trail."""

    study_id: str | None = None


class Forbidden(Refusal):
    status, code = HTTPStatus.FORBIDDEN, "forbidden"

    def __init__(self, message: str, study_id: str | None = None) -> None:
        super().__init__(message)
        self.study_id = study_id


class Hidden(Refusal, NotFound):
    """It exists but is closed to the caller, who is told just what NotFound tells."""

    def __init__(self, kind: str, study_id: str | None) -> None:
        super().__init__(kind)
        self.study_id = study_id
