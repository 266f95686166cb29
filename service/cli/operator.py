"""Acting as the operator: whoever has the database's own credentials."""

from collections.abc import Iterator
from contextlib import contextmanager

from curelib.base.errors import InputError
from service.caller import OPERATOR, Caller
from service.errors import OperationError
from service.runtime import open_service


@contextmanager
def operator() -> Iterator[Caller]:
    with open_service() as service:
        try:
            yield Caller(service, OPERATOR, admin=True)
        except OperationError as error:
            raise InputError(str(error)) from None
