"""Committing the entries of simultaneous reads together."""

import threading
from collections import deque
from concurrent.futures import Future

from service.audit import chain
from service.db.engine import Database


class Recorder:
    """Records the events that change nothing else, and so have no transaction of their own.

    This is group commit. Commits run one at a time and each waits for the disk, which would cap the
    rate of reads, so the thread that holds the lock commits the entries of all waiting threads.
    Each thread still returns only once its own entry is committed.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._turn = threading.Lock()
        self._waiting: deque[tuple[chain.Event, Future[None]]] = deque()

    def record(self, event: chain.Event) -> None:
        committed: Future[None] = Future()
        self._waiting.append((event, committed))
        with self._turn:
            if not committed.done():
                self._commit_waiting()
        committed.result()

    def _commit_waiting(self) -> None:
        batch = [self._waiting.popleft() for _ in range(len(self._waiting))]
        try:
            with self._database.writing() as session:
                chain.append(session, [event for event, _ in batch])
        except BaseException as error:  # `record` raises it in every thread of the batch
            for _, committed in batch:
                committed.set_exception(error)
        else:
            for _, committed in batch:
                committed.set_result(None)
