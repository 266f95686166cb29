"""Why an operation was not carried out, other than bad input (`curelib.base.errors.InputError`)."""

from http import HTTPStatus
from typing import Any


class OperationError(Exception):
    """The message is for the caller, and never holds a patient's values."""

    status: HTTPStatus
    code: str

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the finished message, since subclasses build theirs from other arguments."""
        return _with_message, (type(self), str(self)), self.__dict__


def _with_message(kind: type[OperationError], message: str) -> OperationError:
    return kind.__new__(kind, message)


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
            "The request is over the limit: CURELIB_MAX_UPLOAD_BYTES for a file, "
            "CURELIB_MAX_JSON_BYTES for anything else."
        )


class TooMany(OperationError):
    status, code = HTTPStatus.TOO_MANY_REQUESTS, "too_many"


class Erased(OperationError):
    status, code = HTTPStatus.GONE, "erased"

    def __init__(self) -> None:
        super().__init__(
            "This needs the rows of a dataset that has been erased. Results that were already "
            "stored can still be read."
        )


class OutOfMemory(OperationError):
    status, code = HTTPStatus.UNPROCESSABLE_ENTITY, "memory_limit"

    def __init__(self) -> None:
        super().__init__(
            "This needs more memory than one request may use (CURELIB_MAX_HEAVY_MEMORY_BYTES). "
            "Use fewer rows or columns, or ask for a higher limit."
        )


class OutOfTime(OperationError):
    status, code = HTTPStatus.UNPROCESSABLE_ENTITY, "time_limit"

    def __init__(self) -> None:
        super().__init__(
            "This takes longer than one request may (CURELIB_MAX_HEAVY_SECONDS). "
            "Use fewer rows or columns, or ask for a higher limit."
        )


class Unavailable(OperationError):
    status, code = HTTPStatus.SERVICE_UNAVAILABLE, "unavailable"

    def __init__(self, message: str = "The database cannot be reached. Try again shortly.") -> None:
        super().__init__(message)


class Refusal(OperationError):
    """The caller lacks permission. A refusal raised inside a transaction is audited."""

    study_id: str | None = None


class Forbidden(Refusal):
    status, code = HTTPStatus.FORBIDDEN, "forbidden"

    def __init__(self, message: str, study_id: str | None = None) -> None:
        super().__init__(message)
        self.study_id = study_id


class Withheld(Forbidden):
    code = "withheld"


class Hidden(Refusal, NotFound):
    """The object exists, but the caller may not know that, so the answer is that of NotFound."""

    def __init__(self, kind: str, study_id: str | None) -> None:
        super().__init__(kind)
        self.study_id = study_id
