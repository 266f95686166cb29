"""Who is acting, and the transactions in which they act and are audited."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from sqlalchemy.orm import Session

from service.audit import chain
from service.db.base import Sealed
from service.errors import Refusal
from service.runtime import Service

Value = TypeVar("Value")

# Actors that are not users. No user's name can start with a bracket.
OPERATOR = "(operator)"  # whoever runs `curelib` commands with the database's own credentials
ANONYMOUS = "(anonymous)"
SYSTEM = "(system)"


@dataclass(frozen=True)
class Caller:
    """The first argument of every operation."""

    service: Service
    name: str
    admin: bool = False
    credentials: chain.Credentials = field(default_factory=chain.Credentials)
    request_id: str | None = None
    attempt: str | None = None  # the method and route, for the record of a refusal

    def reading(self) -> AbstractContextManager["Work"]:
        return self._work(self.service.database.statements())

    def writing(self) -> AbstractContextManager["Work"]:
        """A write transaction. All other writers wait for it, so compute nothing inside."""
        return self._work(self.service.database.writing())

    def run_heavy(
        self, function: Callable[..., Value], *arguments: Any, share_key: str | None = None
    ) -> Value:
        """Return `function(self, *arguments)`, computed outside the request processes.

        Call it outside any transaction, with a module-level function, and with arguments that can
        be pickled or are open files. Requests that wait with the same `share_key` get the outcome
        of one run, so give a key only to work whose outcome does not depend on the caller.
        """
        if self.service.pool is None:
            return function(self, *arguments)
        value: Value = self.service.pool.run(
            self.service, self.name, function, (self, *arguments), share_key
        )
        return value

    def record(
        self, action: str, study_id: str | None, object_id: str | None, **details: Any
    ) -> None:
        """Audit something that changes nothing else: a read, before it is answered."""
        self.service.recorder.record(self.event(action, study_id, object_id, details))

    def event(
        self, action: str, study_id: str | None, object_id: str | None, details: dict[str, Any]
    ) -> chain.Event:
        return chain.Event(
            self.name, self.credentials, self.request_id, action, study_id, object_id, details
        )

    @contextmanager
    def _work(self, transaction: AbstractContextManager[Session]) -> Iterator["Work"]:
        try:
            with transaction as session:
                work = Work(self, session)
                yield work
        except Refusal as refusal:  # recorded after the rollback, which would otherwise undo it
            self.record(
                "access.refused",
                refusal.study_id,
                None,
                attempt=self.attempt,
                status=refusal.status.value,
            )
            raise
        for callback in work.after_commit:
            callback()


@dataclass(frozen=True)
class Work:
    """A caller's open session."""

    caller: Caller
    session: Session
    after_commit: list[Callable[[], object]] = field(default_factory=list)

    def record(
        self, action: str, study_id: str | None, object_id: str | None, **details: Any
    ) -> None:
        """Audit a change, in the transaction that makes it."""
        chain.append(self.session, [self.caller.event(action, study_id, object_id, details)])

    def create(self, row: Sealed, **details: Any) -> None:
        """Store an immutable row, with the audit entry that seals it."""
        self.session.add(row)
        self.session.flush()
        self.record_sealed(f"{row.KIND}.created", row, **details)

    def record_sealed(self, action: str, row: Sealed, **details: Any) -> None:
        """Audit a change with a seal, against which the row is verified from then on."""
        event = self.caller.event(action, row.study_id, row.id, details)
        chain.append(self.session, [event._replace(seal=chain.seal(row))])
